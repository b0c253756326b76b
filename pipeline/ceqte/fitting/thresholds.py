"""Settle each arm's ``k``, and refuse one that leaves no usable tail."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ceqte.arrays import Floats
from ceqte.errors import InputError, listing
from ceqte.estimators.arm import Arm
from ceqte.estimators.stability import MIN_EXCEEDANCES, stable_k
from ceqte.estimators.tail_index import marginal_hill
from ceqte.fitting.diagnostic import Diagnostic
from ceqte.fitting.options import ARMS, whole_number
from ceqte.fitting.sample import Sample
from ceqte.fitting.variables import Variable, columns_of
from ceqte.warnings import ThresholdWarning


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
        _check_exceedances(arms[-1], ARMS[side], sample)
    return arms[0], arms[1]


def _thresholds(arm: Arm, name: str, sample: Sample) -> Iterator[tuple[str, float, int]]:
    """For ``k`` and ``k_quantile``: the threshold in words and as a number, and its exceedances."""
    hill = arm.hill
    for option, k, threshold, count in zip(
        ("k", "k_quantile"), hill.k, hill.threshold, hill.exceedances, strict=True
    ):
        where = f"At {option} = {k:,} the {name} arm's threshold of {sample.roles.outcome!r}"
        yield f"{where} is {sample.sign * threshold:z.6g}", threshold, count


def _check_exceedances(arm: Arm, name: str, sample: Sample) -> None:
    for words, threshold, count in _thresholds(arm, name, sample):
        if count < MIN_EXCEEDANCES:
            tied = int((arm.y == threshold).sum())
            cause = f" The value is shared by {tied:,} rows, as if top-coded." if tied > 2 else ""
            raise InputError(
                f"{words}, with too few exceedances: {count}, where {MIN_EXCEEDANCES} are the "
                f"least.{cause} {_remedy(arm)}"
            )


def check_signs(arms: tuple[Arm, Arm], sample: Sample) -> Iterator[Diagnostic]:
    """The arms in which Hill's estimator is undefined. QR and adaptive do not mind."""
    side = "positive" if sample.sign > 0 else "negative"
    for name, arm in zip(ARMS, arms, strict=True):
        for words, threshold, _ in _thresholds(arm, name, sample):
            if threshold <= 0:
                yield Diagnostic(
                    ThresholdWarning,
                    sample.sign * threshold,
                    f"{words}, and Hill's tail index needs a {side} one.",
                    "HM, HC and MM have no estimate; the methods QR and adaptive still do.",
                    _remedy(arm),
                )
                break


def _remedy(arm: Arm) -> str:
    curve = marginal_hill(arm.y, arm.weights, arm.n, np.arange(arm.m + 1, max(arm.n, arm.m + 2)))
    usable = curve.k[(curve.threshold > 0) & (curve.exceedances >= MIN_EXCEEDANCES)]
    if len(usable):
        return f"The usable range for this arm is {usable[0]:,} to {usable[-1]:,}: choose k in it."
    return (
        f"No k gives a tail index in this arm of {len(arm.y):,} rows. Check `tail` and "
        "`treated`, use an outcome measured from its natural zero, or bring more rows."
    )
