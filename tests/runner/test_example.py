"""The committed example is a format-1 run. It must stay readable, and stay true."""

import shutil

import pandas as pd

from ceqte.runner import folder
from ceqte.study.analysis import Analysis
from ceqte.study.loading import load_study
from htv import ROOT

EXAMPLE = ROOT / "reports" / "example"


def test_its_saved_study_still_gives_its_table():
    analysis = Analysis(load_study(EXAMPLE / "study.yml"))
    assert analysis.notices == []
    stored = pd.read_csv(EXAMPLE / "tables" / "ceqte.csv")
    pd.testing.assert_frame_equal(analysis.query().effects(analysis.profiles), stored, rtol=1e-8)


def test_a_new_run_knows_its_files(tmp_path):
    out = shutil.copytree(EXAMPLE, tmp_path / "run")
    folder.check_destination(out, "study")
    with folder.staging(out) as scratch:
        (scratch / "report.html").write_text("new")
        set_aside = folder.publish(scratch, {})
    assert "report" not in {path.name.split(".")[0] for path in set_aside}
    assert not (out / "study.yml").exists()
