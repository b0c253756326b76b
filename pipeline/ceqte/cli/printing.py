"""What ``ceqte estimate`` prints."""

import pandas as pd

from ceqte.display.effect_table import effect_table
from ceqte.display.summary import arms_table, facts_text
from ceqte.display.text import to_csv
from ceqte.study.analysis import Analysis


def effects_text(analysis: Analysis, effects: pd.DataFrame, form: str) -> str:
    if form == "csv":
        return to_csv(effects)
    marginal = analysis.query("MM", analysis.study.bootstrap).marginal()
    tables = [
        effect_table(rows, marginal, analysis.table_note)
        for _, rows in effects.groupby("method", sort=False)
    ]
    if form == "latex":
        return "\n".join(table.latex() for table in tables)
    tables.insert(0, arms_table(analysis.fit.arms, analysis.arm_names))
    return "\n\n".join([facts_text(analysis.model.facts()), *(t.text() for t in tables)]) + "\n"
