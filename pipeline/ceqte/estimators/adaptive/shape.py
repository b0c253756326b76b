"""How fast an arm's quantile grows with depth: the curve ``g(t) = log dQ/dt``.

A generalised Pareto tail makes ``g`` a straight line whose slope is the tail index. Real tails
bend near the body, so ``g`` also has terms that fade with depth. How large they are is left to
the data, by averaging over priors. That average does the work of choosing k.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import digamma, expit, zeta

from ceqte.arrays import Floats
from ceqte.estimators.adaptive.gaussian import Candidate, Posterior, block_diagonal
from ceqte.estimators.adaptive.knots import Knots, stretch_variances

_FADING_RATES = np.array([1.0, 2.0, 0.5, 0.25])
_STEPS = np.arange(0.5, 10.1, 0.5)
TERMS = 2 + len(_FADING_RATES) + len(_STEPS)
INDEX = 1
_INDEX_MEAN, _INDEX_SD = 0.4, 0.3


@dataclass(frozen=True)
class _Kind:
    """A prior for the fading terms. Each size is a standard deviation."""

    probability: float
    bend_mean: float = 0.9
    bend: float = 0.7
    slow: float = 0.05
    steps: float = 0.025
    free_below: float = 0.0
    nugget: float = 0.0


_KINDS = (
    _Kind(0.44, bend_mean=0.0, bend=0.03, slow=0.001, steps=0.001),  # generalised Pareto
    _Kind(0.24, slow=0.09),  # smooth, as Student, Frechet and Burr are
    _Kind(0.09, slow=0.3, steps=0.12, nugget=0.03),  # rough
    _Kind(0.07, free_below=1.5),  # smooth only past a threshold
    _Kind(0.07, free_below=2.5),
    _Kind(0.07, free_below=3.5),
    _Kind(0.02, slow=0.3, steps=0.12, nugget=0.4),  # heaped on round numbers
)
# Prior probability, then the correlation between the arms' indices and between their other terms.
_LIKENESSES = ((0.2, 1.0, 1.0), (0.2, 0.9, 0.9), (0.1, 1.0, 0.0))
_UNRELATED = 0.5


def terms(depth: Floats) -> Floats:
    """The functions of depth (...,) that ``g`` combines, (..., TERMS)."""
    t = depth[..., None]
    fading = -np.log(-np.expm1(-t * _FADING_RATES))
    return np.concatenate([np.ones_like(t), t, fading, expit((_STEPS - t) / 0.15)], axis=-1)


@dataclass(frozen=True)
class Spacings:
    """The log gaps between knots as a linear model.

    The unknowns are the TERMS coefficients of ``g`` and then each knot's error in depth.
    """

    observed: Floats
    design: Floats
    noise: Floats
    depth_covariance: Floats


def spacings(knots: Knots) -> Spacings:
    """Linearise about a pilot fit, since the errors in depth act through the slope of ``g``."""
    width = np.diff(knots.depth)
    pilot = own_shape(_linearised(knots, np.full(len(width), _INDEX_MEAN))).mean[:TERMS]
    return _linearised(knots, (np.diff(terms(knots.depth) @ pilot) / width).clip(-10, 2))


def _linearised(knots: Knots, slope: Floats) -> Spacings:
    width = np.diff(knots.depth)
    # The true width is nearly a gamma variable, whose log has a known bias and variance.
    count = width**2 / stretch_variances(knots.covariance)
    bias = digamma(count) - np.log(count) + (slope * width) ** 2 / 24
    nodes = knots.depth[:-1, None] + width[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))
    each = np.eye(len(knots.depth))
    errors = (each[1:] - each[:-1]) / width[:, None] + slope[:, None] * (each[1:] + each[:-1]) / 2
    return Spacings(
        np.log(np.diff(knots.value) / width) - bias,
        np.hstack([terms(nodes).mean(axis=1), errors]),
        np.diag(zeta(2, count) - 1 / count),
        knots.covariance,
    )


@cache
def _moments(kind: _Kind) -> tuple[Floats, Floats]:
    """Prior means and variances of the coefficients."""
    steps = np.where(kind.free_below >= _STEPS, 0.2, kind.steps * np.exp((1 - _STEPS) / 4))
    mean = np.zeros(TERMS)
    mean[INDEX : INDEX + 2] = _INDEX_MEAN, kind.bend_mean
    sizes = [4.0, _INDEX_SD, kind.bend, 2 * kind.slow, kind.slow, kind.slow]
    return mean, np.concatenate([sizes, steps]) ** 2


def _candidate(kind: _Kind, arm: Spacings) -> Candidate:
    mean, variances = _moments(kind)
    return Candidate(
        kind.probability,
        np.concatenate([mean, np.zeros(len(arm.depth_covariance))]),
        block_diagonal(np.diag(variances), arm.depth_covariance),
        kind.nugget**2,
    )


def own_shape(arm: Spacings) -> Posterior:
    """The posterior from one arm's rows alone."""
    return Posterior(
        arm.observed, arm.design, arm.noise, (_candidate(kind, arm) for kind in _KINDS)
    )


def shape_covariance(arm: Spacings, own: Posterior, knots: Knots) -> Floats:
    """The posterior's covariance, and the error that follows from the knots' excess."""
    if knots.excess is None:
        return own.covariance()
    miss = (own.gain() @ arm.design - np.eye(len(own.mean)))[:, TERMS:]
    return own.covariance() + miss @ knots.excess @ miss.T


def pooled_shapes(arms: list[Spacings], own: list[Posterior]) -> list[Floats]:
    """Both arms' posterior means when their shapes may be alike."""
    one, zero = arms
    alike = Posterior(
        np.concatenate([one.observed, zero.observed]),
        block_diagonal(one.design, zero.design),
        block_diagonal(one.noise, zero.noise),
        (_linked(kind, one, zero, *likeness) for kind in _KINDS for likeness in _LIKENESSES),
    )
    share = expit(alike.evidence - own[0].evidence - own[1].evidence - np.log(_UNRELATED))
    means = np.split(alike.mean, [len(own[0].mean)])
    return [share * mean + (1 - share) * arm.mean for mean, arm in zip(means, own, strict=True)]


def _linked(
    kind: _Kind, one: Spacings, zero: Spacings, probability: float, index: float, rest: float
) -> Candidate:
    first, second = _candidate(kind, one), _candidate(kind, zero)
    covariance = block_diagonal(first.covariance, second.covariance)
    # The constant is the arm's scale, which is never shared.
    shared = np.concatenate([[0.0, index], np.full(TERMS - 2, rest)]) * _moments(kind)[1]
    here, there = np.arange(TERMS), len(first.mean) + np.arange(TERMS)
    covariance[here, there] = covariance[there, here] = shared
    mean = np.concatenate([first.mean, second.mean])
    return Candidate(probability * kind.probability, mean, covariance, first.nugget)


_NODES, _MASSES = np.polynomial.legendre.leggauss(12)
_ANCHOR_ROWS = 30


def quantile(knots: Knots, unknowns: Floats, depth: float) -> Floats:
    """The quantile at ``depth`` for each row of ``unknowns`` (N, TERMS + K).

    It integrates ``exp(g)`` from the nearest knots, or from the last that has many rows above.
    """
    anchors = int((knots.rank >= min(_ANCHOR_ROWS, knots.rank[0] / 2)).sum())
    place = float(np.interp(depth, knots.depth[:anchors], np.arange(anchors)))
    below, part = int(place), place % 1
    value = _from_knot(knots, unknowns, below, depth)
    if part:
        value += part * (_from_knot(knots, unknowns, below + 1, depth) - value)
    return value


def _from_knot(knots: Knots, unknowns: Floats, knot: int, depth: float) -> Floats:
    start = knots.depth[knot]
    points = np.append(start + (depth - start) * (_NODES + 1) / 2, start)
    growth = np.exp(unknowns[:, :TERMS] @ terms(points).T)
    climb = (depth - start) / 2 * (growth[:, :-1] @ _MASSES)
    return knots.value[knot] - growth[:, -1] * unknowns[:, TERMS + knot] + climb
