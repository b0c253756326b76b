"""A missing or broken R is reported, with the install command, and harms nobody."""

import os
import subprocess

import pytest

from ceqte import InputError
from ceqte.rbridge import RUnavailable, cross_check, process
from r_studies import LEVELS, wage_fit


def assert_unavailable(reason):
    fit = wage_fit(propensity="logit")
    with pytest.raises(RUnavailable, match=f"{reason}.*apt-get install.*pip install") as raised:
        cross_check(fit._model, None, fit.profiles, LEVELS)
    assert isinstance(raised.value, InputError)


@pytest.fixture
def hollow_r(monkeypatch, tmp_path):
    """An R_HOME that passes the first look, and holds nothing."""
    (tmp_path / "library" / "base").mkdir(parents=True)
    monkeypatch.setenv("R_HOME", str(tmp_path))


def test_no_r(monkeypatch, tmp_path):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert_unavailable("R was not found")


def test_wrong_r_home(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert_unavailable("R_HOME is")


def test_no_rpy2(monkeypatch, hollow_r):
    monkeypatch.setattr(process, "find_spec", lambda name: None)
    assert_unavailable("rpy2 is not installed")


@pytest.mark.r
def test_an_r_that_dies_on_starting(hollow_r):
    assert_unavailable("could not start R")


@pytest.mark.r
def test_an_r_that_hangs_on_starting(monkeypatch, tmp_path):
    (tmp_path / "rpy2.py").write_text("import time; time.sleep(600)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(process, "START_SECONDS", 0.3)
    assert_unavailable("ran out of time")


@pytest.mark.r
def test_no_quantreg(monkeypatch, tmp_path):
    # quantreg may sit in R's own library, which cannot be hidden, so an empty copy goes before it.
    (tmp_path / "quantreg").mkdir()
    (tmp_path / "quantreg" / "DESCRIPTION").write_text("Package: quantreg\nVersion: 1.0\n")
    monkeypatch.setenv("R_LIBS", str(tmp_path))
    assert subprocess.run(["Rscript", "-e", "library(quantreg)"], capture_output=True).returncode
    assert_unavailable("cannot load the package quantreg")
