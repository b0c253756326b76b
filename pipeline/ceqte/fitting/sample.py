"""The analysis sample: complete rows of a data frame, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ceqte import limits
from ceqte.arrays import Bools, Floats, Ints
from ceqte.columns.names import find_column
from ceqte.columns.numbers import as_numbers, as_text
from ceqte.errors import InputError, listing
from ceqte.fitting.treatment import treated_rows
from ceqte.fitting.variables import Variable, encode

_SCORES = "propensity scores"


@dataclass(frozen=True)
class Roles:
    """Which column does what. See ``ceqte.fit``."""

    outcome: str
    treatment: str
    confounders: Sequence[str]
    treated: object = None
    categorical: Sequence[str] = ()
    weights: str | None = None
    cluster: str | None = None
    tail: str = "upper"


@dataclass(frozen=True)
class Sample:
    """The rows used, n of them.

    Attributes
    ----------
    roles : Roles
        With the names as the data spell them.
    y : (n,) array
        The outcome, negated for the lower tail.
    X : (n, p) array
        The columns of ``variables``.
    sampling : (n,) array
        Sampling weights of mean 1.
    dropped : mapping
        For each reason to drop a row, how many rows had it. A row may have several.
    """

    roles: Roles
    variables: tuple[Variable, ...]
    y: Floats
    treated: Bools
    X: Floats
    sampling: Floats
    clusters: Ints | None
    scores: Floats | None
    index: pd.Index
    rows_given: int
    dropped: Mapping[str, int]
    labels: Mapping[str, str]

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def sign(self) -> float:
        """Turns ``y`` back into the outcome."""
        return 1.0 if self.roles.tail == "upper" else -1.0

    @property
    def arm_rows(self) -> tuple[Bools, Bools]:
        return self.treated, ~self.treated

    @cached_property
    def cluster_count(self) -> int:
        """The number of independent units: clusters, or else rows."""
        return self.n if self.clusters is None else int(self.clusters.max()) + 1

    def label(self, name: str) -> str:
        return self.labels.get(name) or name


def build_sample(data: pd.DataFrame, roles: Roles, scores: Any = None) -> Sample:
    """Parse the columns that have a role and keep the rows that are complete in all of them."""
    roles, columns = _parse(data, roles)
    if scores is not None:
        columns[_SCORES] = _numbers(_aligned(scores, data), _SCORES)
    keep, dropped = _complete_rows(columns, roles.weights)
    if not keep.all():
        columns = {name: column[keep] for name, column in columns.items()}
    n = int(keep.sum())
    treated = treated_rows(columns[roles.treatment], roles.treatment, roles.treated)
    variables, X = encode({name: columns[name] for name in roles.confounders}, n)
    sampling = columns[roles.weights].to_numpy() if roles.weights else np.ones(n)
    return Sample(
        roles=roles,
        variables=variables,
        y=columns[roles.outcome].to_numpy() * (1.0 if roles.tail == "upper" else -1.0),
        treated=treated,
        X=X,
        sampling=sampling / sampling.mean(),
        clusters=pd.factorize(columns[roles.cluster], sort=True)[0] if roles.cluster else None,
        scores=None if scores is None else columns[_SCORES].to_numpy(copy=True),
        index=data.index if keep.all() else data.index[keep],
        rows_given=len(data),
        dropped=dropped,
        labels=dict(data.attrs.get("labels", {})),
    )


def _parse(data: pd.DataFrame, roles: Roles) -> tuple[Roles, dict[str, pd.Series]]:
    _check_frame(data)
    sources: dict[str, pd.Series] = {}

    def found(name: str) -> str:
        label = find_column(name, data.columns)
        sources[str(label)] = data[label]
        return str(label)

    roles = Roles(
        found(roles.outcome),
        found(roles.treatment),
        tuple(found(name) for name in roles.confounders),
        roles.treated,
        tuple(found(name) for name in roles.categorical),
        None if roles.weights is None else found(roles.weights),
        None if roles.cluster is None else found(roles.cluster),
        roles.tail,
    )
    _check_roles(roles)
    columns = {roles.outcome: _numbers(sources[roles.outcome], roles.outcome)}
    for name in (roles.treatment, *roles.confounders):
        source = sources[name]
        # A factor's codes are categories even when they are spelled as numbers.
        is_factor = name != roles.treatment and isinstance(source.dtype, pd.CategoricalDtype)
        numbers = None if name in roles.categorical or is_factor else as_numbers(source, name)
        columns[name] = as_text(source) if numbers is None else _finite(numbers, name)
    if roles.weights:
        columns[roles.weights] = _numbers(sources[roles.weights], roles.weights)
    if roles.cluster and roles.cluster not in columns:
        source = sources[roles.cluster]
        columns[roles.cluster] = source if source.dtype.kind in "iuf" else as_text(source)
    return roles, columns


def _check_frame(data: pd.DataFrame) -> None:
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame, not {type(data).__name__}. "
            "ceqte.read_data reads one from a file."
        )
    if not 0 < len(data) <= limits.MAX_ROWS:
        raise InputError(f"The data have {len(data):,} rows. Give 1 to {limits.MAX_ROWS:,}.")


def _check_roles(roles: Roles) -> None:
    held = {roles.outcome: "the outcome"}
    others = [(roles.treatment, "the treatment")]
    for name, role in others + [(name, "a confounder") for name in roles.confounders]:
        if name in held:
            twice = "twice as a confounder" if held[name] == role else f"as {held[name]} and {role}"
            raise InputError(f"The column {name!r} is listed {twice}. List it once.")
        held[name] = role


def _numbers(column: pd.Series, name: str) -> pd.Series:
    numbers = as_numbers(column, name)
    if numbers is None:
        raise InputError(
            f"The column {name!r} must hold numbers, but holds text such as "
            f"{listing(as_text(column).dropna().unique()[:3])}. Choose a numeric column."
        )
    return _finite(numbers, name)


def _finite(numbers: pd.Series, name: str) -> pd.Series:
    infinite = np.isinf(numbers.to_numpy())
    if infinite.any():
        raise InputError(
            f"The column {name!r} is infinite in row {numbers.index[infinite.argmax()]}. "
            "Correct the value or make it missing."
        )
    return numbers


def _aligned(scores: Any, data: pd.DataFrame) -> pd.Series:
    """Supplied scores in the data's order: a Series by its index, anything else by position."""
    if np.ndim(scores) != 1 or len(scores) != len(data):
        raise InputError(
            f"Supplied propensity scores have shape {np.shape(scores)}. Give one probability of "
            f"treatment for each of the {len(data):,} rows, or the name of a model."
        )
    if not isinstance(scores, pd.Series):
        return pd.Series(np.asarray(scores), index=data.index)
    if scores.index.equals(data.index):
        return scores
    if scores.index.is_unique and data.index.is_unique and data.index.isin(scores.index).all():
        return scores.reindex(data.index)
    raise InputError(
        "The index of the supplied propensity scores does not match the data's. Give them the "
        "same index, or pass scores.to_numpy() to match by position."
    )


def _complete_rows(
    columns: dict[str, pd.Series], weights: str | None
) -> tuple[Bools, dict[str, int]]:
    reasons = {f"{name} missing": column.isna().to_numpy() for name, column in columns.items()}
    if weights:
        values = columns[weights]
        if (values < 0).any():
            raise InputError(
                f"The weight {weights!r} is {values.min():g} in row {values.idxmin()}. Weights "
                "cannot be negative: if this is a missing code, declare it with `missing`."
            )
        reasons[f"{weights} zero"] = values.to_numpy() == 0
    dropped = {reason: int(rows.sum()) for reason, rows in reasons.items() if rows.any()}
    keep = ~np.logical_or.reduce(list(reasons.values()))
    if not keep.any():
        counts = ", ".join(f"{reason} in {count:,}" for reason, count in dropped.items())
        raise InputError(f"No row is complete ({counts}). Leave out the emptiest columns.")
    return keep, dropped
