"""Sentences that state what a table of effects shows."""

import pandas as pd

from ceqte.display.profile_labels import settings_of
from ceqte.display.text import MISSING, format_level, format_numbers, format_p_value, in_words


def headline(effects: pd.DataFrame, marginal: pd.DataFrame, confidence: float) -> str:
    """The range of effects at the first level, the marginal effect, and how many are clear."""
    level = effects["level"].iloc[0]
    cells, overall = effects[effects["level"] == level], marginal.iloc[0]
    cells = cells[:1] if cells["method"].iloc[0] == "MM" else cells
    known = cells["estimate"].dropna()
    if known.empty:
        return f"No profile has an estimate at level {format_level(level)}; see the warnings."
    least, most, mean, low, high = format_numbers(
        [known.min(), known.max(), *overall[["estimate", "ci_low", "ci_high"]]], effects["estimate"]
    )
    span = f"is {least}" if least == most else f"runs from {least} to {most}"
    where = f" across {len(known)} profiles" if len(known) > 1 else ""
    share = f"{100 * confidence:g}%"
    interval = f" ({share} interval {low} to {high})" if low != MISSING else ""
    text = f"At the {format_level(level)} quantile the effect {span}{where}."
    if mean != MISSING:
        text += f" The marginal effect, over all rows, is {mean}{interval}."
    if len(known) > 1 and cells["ci_low"].notna().any():
        clear = ((cells["ci_low"] > 0) | (cells["ci_high"] < 0)).sum()
        text += f" The {share} interval excludes zero for {clear} of the {len(known)} profiles."
    return text


def other_methods(methods: pd.DataFrame, method: str, reference: str) -> str:
    """What the other conditional estimators give at the reference profile and the first level."""
    level = methods["level"].iloc[0]
    first = methods[methods["level"] == level].set_index("method")["estimate"]
    texts = dict(zip(first.index, format_numbers(first), strict=True))
    names = {"adaptive": "adaptive (this project's own extension)"}
    others = [f"{names.get(m, m)} {text}" for m, text in texts.items() if m not in (method, "MM")]
    return (
        f"At the reference profile ({reference}) and the same level, {names.get(method, method)} "
        f"gives {texts[method]}. Other estimators: {'; '.join(others)}."
    )


def name_profile(profiles: pd.DataFrame, row: int = 0) -> str:
    return ", ".join(settings_of(profiles).iloc[row]) or "all rows"


def heterogeneity(slopes: pd.DataFrame, tests: pd.DataFrame, confidence: float) -> str:
    test = tests.iloc[0]
    level = format_level(test["level"])
    if pd.isna(test["p_value"]):
        return f"At level {level} there are too few standard errors for a joint test."
    verdict = "rejects" if test["p_value"] < 1 - confidence else "does not reject"
    p_value = format_p_value(test["p_value"])
    first = slopes[slopes["level"] == test["level"]]
    clear = first.loc[(first["ci_low"] > 0) | (first["ci_high"] < 0), "term"]
    return (
        f"At level {level} the joint test {verdict} equal effects for all profiles at the "
        f"{100 * (1 - confidence):.3g}% level (p {'' if '<' in p_value else '= '}{p_value}). "
        f"Slopes whose interval excludes zero: {in_words(clear)}."
    )


def spread_of(effects: pd.DataFrame, across: str) -> str:
    """How far the estimate at the first level moves ``across`` the rows' alternatives."""
    level = effects["level"].iloc[0]
    known = effects.loc[effects["level"] == level, "estimate"].dropna()
    if known.empty:
        return f"There is no estimate at level {format_level(level)} across {across}."
    least, most = format_numbers([known.min(), known.max()])
    return (
        f"Across {across}, the effect at level {format_level(level)} runs from {least} to {most}."
    )


def agreement(facts: pd.DataFrame, cells: pd.DataFrame, source: str) -> str:
    """How much of what was published this run reproduces."""
    parts = [f"Published: {source.rstrip('.')}."]
    if len(cells):
        parts.append(f"{cells['agrees'].sum()} of {len(cells)} published effects are reproduced.")
        if cells["this_run"].isna().any():
            parts.append(f"{cells['this_run'].isna().sum()} have no counterpart in this run.")
    if len(facts):
        differing = facts.loc[~facts["agrees"], "quantity"]
        parts.append(f"Other values that differ: {'; '.join(differing) or 'none'}.")
    return " ".join(parts)
