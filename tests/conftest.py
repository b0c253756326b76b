"""Skip tests whose tools are missing, except in CI, where that is a failure."""

import functools
import importlib.util
import os
import shutil
import subprocess

import pytest

# Test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


def succeeds(*command):
    found = shutil.which(command[0])
    return bool(found) and subprocess.run(command, capture_output=True).returncode == 0


@functools.cache
def available(marker):
    if marker == "r":
        has_rpy2 = importlib.util.find_spec("rpy2") is not None
        return has_rpy2 and succeeds("Rscript", "-e", "stopifnot(requireNamespace('quantreg'))")
    if marker == "latex":
        return succeeds("kpsewhich", "booktabs.sty") and bool(shutil.which("pdflatex"))
    return find_chromium() is not None


def find_chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


def pytest_runtest_setup(item):
    for marker in ("r", "browser", "latex"):
        if item.get_closest_marker(marker) and not available(marker):
            outcome = pytest.fail if os.environ.get("CI") else pytest.skip
            outcome(f"The tools for the {marker!r} tests are not installed.")


@pytest.fixture
def chromium():
    return find_chromium()
