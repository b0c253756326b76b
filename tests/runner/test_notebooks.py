"""The notebooks on their own, under plain papermill."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from papermill import inspect_notebook

from ceqte import bundled
from ceqte.runner.manifest import new_manifest
from ceqte.runner.report import report_page
from ceqte.study.analysis import Analysis
from ceqte.study.loading import load_study
from ceqte.study.step import open_step


def papermill(name, cwd, *parameters):
    command = [sys.executable, "-m", "papermill", bundled.NOTEBOOKS / name, "done.ipynb"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [*command, *parameters], cwd=cwd, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()[-2000:]
    return nbformat.read(cwd / "done.ipynb", 4)


@pytest.mark.parametrize("path", sorted(bundled.NOTEBOOKS.glob("*.ipynb")), ids=lambda p: p.stem)
def test_committed_without_outputs_and_with_one_parameters_cell(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    assert sum("parameters" in cell.metadata.get("tags", []) for cell in code) == 1
    # papermill skips a line that it cannot parse, and then calls the parameter unknown.
    assert list(inspect_notebook(path)) == re.findall(r"^(\w+) =", code[0].source, re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("01_data", "outcome_tails"),
        ("02_selection", "lasso_paths"),
        ("03_propensity", "overlap"),
        ("05_hill_plots", "hill"),
    ],
)
def test_a_notebook_runs_alone_with_its_defaults(tmp_path, name, figure):
    papermill(f"{name}.ipynb", tmp_path)
    assert (tmp_path / f"reports/notebooks/figures/{figure}.pdf").exists()


def test_the_last_notebook_runs_alone_and_matches_the_reference(tmp_path):
    settings = {"k": "65", "propensity": "logit", "levels": "0.99,0.999"}
    settings["modifiers"] = "ne18,fatheduc,abil"
    papermill("06_ceqte_table.ipynb", tmp_path, *(w for s in settings.items() for w in ("-p", *s)))
    table = pd.read_csv(tmp_path / "reports/notebooks/tables/ceqte.csv")
    assert table["level"].unique().tolist() == [0.99, 0.999]
    assert table["estimate"][0] == pytest.approx(23.8862096645041, rel=1e-6)


def test_a_change_reaches_later_steps_and_stale_results_are_not_reused(tmp_path):
    def weights(number, **settings):
        return open_step(number, "nlsy79", tmp_path, **settings)[0].weighting.inverse.tolist()

    default, logit = weights(3), weights(3, propensity="logit")
    assert default != logit
    assert weights(6, propensity=None) == logit
    assert weights(2) == default
    assert weights(3, propensity=None) == weights(6) == default


@pytest.mark.r
def test_a_planted_wrong_weight_stands_at_the_top_of_the_report(tmp_path):
    handover = tmp_path / "reports/notebooks/steps"
    _ = Analysis(load_study("nlsy79"), handover).weighting
    weights = pd.read_parquet(handover / "weights.parquet")
    weights.loc[100, "inverse"] *= 1.001
    weights.to_parquet(handover / "weights.parquet")
    notebook = papermill("04_quantile_fits.ipynb", tmp_path, "-p", "r_check", "true")
    about = {"title": "T", "description": "", "source": "", "manifest": new_manifest("study", {})}
    page = report_page([notebook], **about)
    assert page.index("<h1>") < page.index("R and Python disagree") < page.index("<section")
