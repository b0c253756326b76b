"""One replication: draw a sample, weight it, and record every estimate."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple
from zlib import crc32

import numpy as np

from ceqte.arrays import Bools, Floats
from ceqte.errors import InputError
from ceqte.estimators.arm import Arm
from ceqte.estimators.effects import Effects, paper_effects
from ceqte.estimators.extrapolation import PAPER_METHODS
from ceqte.estimators.propensity import from_scores, multiply_robust, parametric_scores
from ceqte.estimators.tail_index import conditional_hill
from ceqte.fitting.heterogeneity import Contrasts, paired_contrasts, wald_test
from ceqte.simulation import design as plan
from ceqte.simulation.models import Model, model

Arms = tuple[Arm, Arm]


class Record(NamedTuple):
    """One estimate, NaN if there is none.

    ``quantity`` is "effect", "slope" (of the confounder ``of``), "index" (of the arm ``of``),
    "test" (its p-value under the design ``of``) or "failure" (for the reason ``of``).
    ``truth`` is what the method aims at: for MM, the marginal effect.
    """

    quantity: str
    of: str
    method: str = ""
    k: int = 0
    r: float = np.nan
    estimate: float = np.nan
    truth: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan


@dataclass(frozen=True)
class _ArmOnPath(Arm):
    """An arm whose path is known to beyond ``k``, so that every ``k`` shares one solve."""

    long_path: Floats = field(kw_only=True)

    def path_to(self, k: int) -> Floats:
        return self.long_path[: k - self.m + 1]


def sample_seed(seed: int, name: str, n: int, number: int) -> list[int]:
    """A stream for each sample, so that it is the same whatever else is run, and wherever."""
    return [seed, crc32(name.encode()), n, number]


def replicate(name: str, n: int, propensity: str, seed: int, number: int) -> list[Record]:
    """Every record of replication ``number``, or one that says why there are none."""
    try:
        random = np.random.default_rng(sample_seed(seed, name, n, number))
        return list(_records(model(name), n, propensity, random))
    except InputError as error:
        return [Record("failure", str(error))]


def inverse_probabilities(propensity: str, X: Floats, treated: Bools, known: Floats) -> Floats:
    equal = np.ones(len(X))
    if propensity == "multiply_robust":
        return multiply_robust(X, treated, equal).inverse
    score = known if propensity == "true" else parametric_scores(X, treated, equal, propensity)
    return from_scores(score, treated).inverse


def build_arms(X: Floats, treated: Bools, y: Floats, inverse: Floats, k: int) -> Arms:
    one, zero = (
        Arm(with_intercept(X[rows]), y[rows], inverse[rows], len(y), k, k, plan.M)
        for rows in (treated, ~treated)
    )
    return one, zero


def with_intercept(X: Floats) -> Floats:
    return np.column_stack([np.ones(len(X)), X])


@cache
def true_effects(name: str, n: int, marginal: bool) -> tuple[float, ...]:
    """The effect at each level: at the paper's profile, or of the marginal quantiles."""
    effect = model(name).marginal_effect if marginal else model(name).effect
    return tuple(effect(level) for level in plan.levels_at(n))


@cache
def true_slopes(name: str, n: int) -> Floats:
    """The effect's slope per level and confounder, (L, d)."""
    pairs, distances = plan.contrast_pairs(model(name))
    effects = np.array([[model(name).effect(p, x) for x in pairs] for p in plan.levels_at(n)])
    return (effects[:, 0::2] - effects[:, 1::2]) / distances


def _records(
    design: Model, n: int, propensity: str, random: np.random.Generator
) -> Iterator[Record]:
    X, treated, y, known = design.arrays(n, random)
    inverse, k = inverse_probabilities(propensity, X, treated, known), plan.index_k(design, n)
    one, zero = (_on_path(arm) for arm in build_arms(X, treated, y, inverse, k))
    yield from _indices(design, "treated", one, design.gamma1)
    yield from _indices(design, "control", zero, design.gamma0)
    yield from _paper_k(design, (one, zero))
    for other in sorted(set(plan.QUANTILE_KS[n]) - {k}):
        yield from _other_k(
            design, (replace(one, k_quantile=other), replace(zero, k_quantile=other))
        )
    noise = random.standard_t(3, n)
    for null in plan.NULL_DESIGNS:
        arms = build_arms(X, treated, plan.null_outcome(null, X, treated, noise), inverse, k)
        for method in ("HM", "HC"):
            yield from _tests(null, method, k, _slopes(design, arms, method))


def _on_path(arm: Arm) -> _ArmOnPath:
    path = arm.path_to(plan.curve_ks(arm.n)[-1])
    return _ArmOnPath(arm.X, arm.y, arm.weights, arm.n, arm.k, arm.k, arm.m, long_path=path)


def _profile(design: Model) -> Floats:
    return with_intercept(np.array([design.profile]))


def _indices(design: Model, name: str, arm: Arm, truth: float) -> Iterator[Record]:
    ks = plan.curve_ks(arm.n)
    conditional = conditional_hill(arm.path_to(ks[-1]) @ _profile(design).T, arm.m)[ks - arm.m, 0]
    for method, curve in (("HM", arm.hill_at(ks).gamma), ("HC", conditional)):
        for k, gamma in zip(ks, curve, strict=True):
            yield Record("index", name, method, k, estimate=gamma, truth=truth)


def _paper_k(design: Model, arms: Arms) -> Iterator[Record]:
    n, k = arms[0].n, arms[0].k
    for method in PAPER_METHODS:
        yield from _effects(design, arms, method)
    for method in ("HM", "HC"):
        slopes = _slopes(design, arms, method)
        yield from _tests("model", method, k, slopes)
        for column, term in enumerate(design.confounders):
            truths = true_slopes(design.name, n)[:, column]
            yield from _per_level(Record("slope", term, method, k), slopes, column, truths)


def _other_k(design: Model, arms: Arms) -> Iterator[Record]:
    for method in ("HM", "HC", "MM"):
        yield from _effects(design, arms, method)


def _effects(design: Model, arms: Arms, method: str) -> Iterator[Record]:
    n = arms[0].n
    effects = paper_effects(arms, method, _profile(design), plan.levels_at(n), plan.CONFIDENCE)
    truths = np.array(true_effects(design.name, n, method == "MM"))
    return _per_level(Record("effect", "", method, arms[0].k_quantile), effects, 0, truths)


def _slopes(design: Model, arms: Arms, method: str) -> Contrasts:
    pairs, distances = plan.contrast_pairs(design)
    levels = plan.levels_at(arms[0].n)
    effects = paper_effects(arms, method, with_intercept(pairs), levels, plan.CONFIDENCE)
    return paired_contrasts(effects, distances, plan.CONFIDENCE)


def _per_level(
    label: Record, cells: Effects | Contrasts, column: int, truths: Floats
) -> Iterator[Record]:
    values = (cells.estimate[:, column], truths, cells.ci_low[:, column], cells.ci_high[:, column])
    for row in zip(plan.EXPECTED_BEYOND, *values, strict=True):
        yield Record(label.quantity, label.of, label.method, label.k, *row)


def _tests(name: str, method: str, k: int, slopes: Contrasts) -> Iterator[Record]:
    for r, p_value in zip(plan.EXPECTED_BEYOND, wald_test(slopes)[1], strict=True):
        yield Record("test", name, method, k, r, p_value)
