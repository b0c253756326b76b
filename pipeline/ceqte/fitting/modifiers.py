"""Which confounders the effect may vary with."""

from collections.abc import Sequence

import numpy as np

from ceqte.columns.names import matching_columns
from ceqte.errors import InputError, suggest
from ceqte.estimators.selection import Selection, select_columns
from ceqte.fitting.options import as_list
from ceqte.fitting.sample import Sample
from ceqte.fitting.variables import Variable


def select(sample: Sample, level: float) -> Selection:
    """The two-stage LASSO, with each category's dummies kept or dropped together."""
    sizes = [len(variable.columns) for variable in sample.variables]
    groups = np.repeat(np.arange(len(sizes)), sizes).astype(np.int64)
    return select_columns(sample.X, sample.y, sample.treated, groups, sample.sampling, level)


def kept_by(sample: Sample, selection: Selection) -> tuple[Variable, ...]:
    return tuple(sample.variables[group] for group in selection.kept)


def named(sample: Sample, names: str | Sequence[str]) -> tuple[Variable, ...]:
    """The confounders with these names, in the order given."""
    by_name = {variable.name: variable for variable in sample.variables}
    chosen = []
    for name in as_list(names):
        matches = matching_columns(name, list(by_name))
        if len(matches) != 1:
            raise InputError(
                f"The modifier {name!r} is not among the confounders. Add it to them, or "
                f"correct the name. {suggest(name, [*by_name, 'lasso'])}"
            )
        chosen.append(by_name[matches[0]])
    return tuple(dict.fromkeys(chosen))
