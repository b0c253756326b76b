"""Settle each arm's ``k``, and refuse one that leaves no usable tail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ceqte.arrays import Floats
from ceqte.errors import InputError, listing
from ceqte.estimators.arm import Arm
from ceqte.estimators.stability import MIN_EXCEEDANCES, stable_k
from ceqte.estimators.tail_index import marginal_hill
from ceqte.fitting.options import ARMS, whole_number
from ceqte.fitting.sample import Sample
from ceqte.fitting.variables import Variable, columns_of


@dataclass(frozen=True)
class Thresholds:
    """``k`` and ``k_quantile`` for (treated, control). None: automatic, and the same as ``k``."""

    k: tuple[int | None, ...]
    k_quantile: tuple[int | None, ...]
    m: int


def checked_thresholds(k: Any, k_quantile: Any, m: Any, n: int) -> Thresholds:
    m = whole_number("m", m, 2, max(n - 2, 2))
    return Thresholds(
        _per_arm(f"k (above m = {m} and below n = {n:,}; or 'auto')", k, "auto", m + 1, n),
        _per_arm(f"k_quantile (below n = {n:,})", k_quantile, None, 1, n),
        m,
    )


def _per_arm(what: str, value: Any, unset: Any, lowest: int, n: int) -> tuple[int | None, ...]:
    if isinstance(value, Mapping) and set(value) != set(ARMS):
        raise InputError(f"{what} has the keys {listing(value)}. Give {listing(ARMS)}.")
    values = [value[arm] for arm in ARMS] if isinstance(value, Mapping) else [value, value]
    return tuple(
        None
        if isinstance(each, type(unset)) and each == unset
        else whole_number(what, each, lowest, n - 1)
        for each in values
    )


def design_of(sample: Sample, modifiers: Sequence[Variable], rows: Any = slice(None)) -> Floats:
    """An intercept and the modifiers' columns."""
    columns = columns_of(modifiers)
    design = np.ones((len(sample.y[rows]), len(columns) + 1))
    for position, column in enumerate(columns, start=1):
        design[:, position] = sample.X[:, column][rows]
    return design


def build_arms(
    sample: Sample, modifiers: Sequence[Variable], inverse: Floats, thresholds: Thresholds
) -> tuple[Arm, Arm]:
    """The treated and the control arm, each with a tail that the estimators can use."""
    arms = []
    for side, in_arm in enumerate(sample.arm_rows):
        rows = np.flatnonzero(in_arm)
        X, y = design_of(sample, modifiers, rows), sample.y[rows]
        weights = inverse[rows] * sample.sampling[rows]
        k = thresholds.k[side] or stable_k(y, weights, sample.n, thresholds.m, X.shape[1])
        k = k or max(sample.n // 2, thresholds.m + 1)
        clusters = None if sample.clusters is None else sample.clusters[rows]
        k_quantile = thresholds.k_quantile[side] or k
        arms.append(Arm(X, y, weights, sample.n, k, k_quantile, thresholds.m, clusters))
        _check_tail(arms[-1], ARMS[side], sample)
    return arms[0], arms[1]


def _check_tail(arm: Arm, name: str, sample: Sample) -> None:
    for option, k, threshold, count in zip(
        ("k", "k_quantile"), arm.hill.k, arm.hill.threshold, arm.hill.exceedances, strict=True
    ):
        value = f"{sample.sign * threshold + 0:.6g}"
        at = (
            f"At {option} = {k:,} the {name} arm's threshold of {sample.roles.outcome!r} is {value}"
        )
        if threshold <= 0:
            side = "positive" if sample.sign > 0 else "negative"
            raise InputError(f"{at}, and the tail index needs a {side} one. {_remedy(arm)}")
        if count < MIN_EXCEEDANCES:
            tied = int((arm.y == threshold).sum())
            cause = f" The value is shared by {tied:,} rows, as if top-coded." if tied > 2 else ""
            raise InputError(
                f"{at}, with too few exceedances: {count}, where {MIN_EXCEEDANCES} are the least."
                f"{cause} {_remedy(arm)}"
            )


def _remedy(arm: Arm) -> str:
    curve = marginal_hill(arm.y, arm.weights, arm.n, np.arange(arm.m + 1, max(arm.n, arm.m + 2)))
    usable = curve.k[(curve.threshold > 0) & (curve.exceedances >= MIN_EXCEEDANCES)]
    if len(usable):
        return f"The usable range for this arm is {usable[0]:,} to {usable[-1]:,}: choose k in it."
    return (
        f"No k works for this arm of {len(arm.y):,} rows. Check `tail` and `treated`, use an "
        "outcome measured from its natural zero, or bring more rows."
    )
