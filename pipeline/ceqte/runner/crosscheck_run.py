"""Recompute a study in R, without notebooks, and save the comparison."""

from pathlib import Path

from ceqte.display.model_plots import agreement_figure
from ceqte.display.report_tables import stages_table
from ceqte.display.text import to_csv
from ceqte.runner import folder
from ceqte.runner.manifest import new_manifest
from ceqte.runner.study_run import Finished
from ceqte.study.analysis import Analysis
from ceqte.study.settings import Study
from ceqte.study.validation import check_in_r, manifest_entry, verdict


def run_crosscheck(study: Study, out: Path) -> tuple[Finished, bool]:
    """The comparison, and whether R and Python agree."""
    folder.check_destination(out, "crosscheck")
    analysis = Analysis(study)
    check = check_in_r(analysis)
    with folder.staging(out) as scratch:
        to_csv(check.stages, scratch / "r_stages.csv")
        to_csv(check.coefficients, scratch / "r_coefficients.csv")
        if len(check.coefficients):
            figure = agreement_figure(check.coefficients, analysis.arm_names)
            figure.savefig(scratch / "r_agreement.pdf")
        set_aside = folder.publish(
            scratch, new_manifest("crosscheck", study.model_dump(), r_check=manifest_entry(check))
        )
    text = f"{stages_table(check.stages, check.notes).text()}\n\n{verdict(check)}"
    return Finished(out, text, "", set_aside), check.agrees
