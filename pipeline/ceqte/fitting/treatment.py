"""Which rows are treated."""

import numpy as np
import pandas as pd

from ceqte.arrays import Bools
from ceqte.columns.numbers import spell
from ceqte.errors import InputError, listing

# Codings that say by themselves which value is the treated one: (treated, control).
_EVIDENT = [("1", "0"), ("true", "false"), ("yes", "no")]


def treated_rows(column: pd.Series, name: str, treated: object) -> Bools:
    """Read a complete float or text column as treated or not. Letter case is ignored."""
    codes, distinct = pd.factorize(column)
    spellings = [spell(value) for value in distinct[:1000]]
    folded = [spelling.casefold() for spelling in spellings]
    values = sorted(dict(zip(folded, spellings, strict=True)).values())
    if len(values) != 2:
        raise InputError(
            f"The treatment {name!r} must have two values, but has "
            f"{'only ' if len(values) == 1 else ''}{listing(values)} in the rows used. Filter to "
            "two groups, declare missing codes with `missing`, or derive a 0/1 column."
        )
    chosen = _treated_value(name, values, treated)
    return np.array([value == chosen for value in folded])[codes]


def _treated_value(name: str, values: list[str], treated: object) -> str:
    folded = {value.casefold() for value in values}
    evident = next((pair for pair in _EVIDENT if set(pair) == folded), None)
    if treated is None:
        if evident:
            return evident[0]
        raise InputError(
            f"The treatment {name!r} has the values {listing(values)}. Which one is treated? "
            f"Say so with `treated`: in Python or the study file, or as -p treated {values[0]} "
            "(ceqte estimate and init also take --treated)."
        )
    wanted = spell(treated).strip().casefold()
    if wanted.endswith(".0") and wanted not in folded:
        wanted = wanted.removesuffix(".0")
    if wanted in folded:
        return wanted
    for pair in _EVIDENT:
        if evident and wanted in pair:
            return evident[pair.index(wanted)]
    raise InputError(
        f"`treated` is {treated!r}, but the treatment {name!r} has the values {listing(values)}. "
        "Choose one of them."
    )
