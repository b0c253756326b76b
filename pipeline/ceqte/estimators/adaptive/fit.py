"""Fit both arms, and turn the fit into effects with intervals."""

from dataclasses import dataclass

import numpy as np

from ceqte.arrays import Bools, Floats, Ints
from ceqte.estimators.adaptive import shape
from ceqte.estimators.adaptive.gaussian import fixed_normals
from ceqte.estimators.adaptive.tail import Tail, fit_tail
from ceqte.estimators.adaptive.weights import stabilised
from ceqte.estimators.effects import Effects
from ceqte.estimators.linear import standardised_design

_NUDGE = 0.01
_CHUNK_PROFILES = 500


@dataclass(frozen=True)
class AdaptiveFit:
    """Both arms' tails, the treated first.

    The estimates use ``pooled``, the shapes that borrow from the other arm. The uncertainty does
    not: a gap between the arms that is too small to detect is still large enough to matter.
    """

    tails: tuple[Tail, ...]
    pooled: tuple[Floats, ...]
    means: Floats
    sds: Floats

    @property
    def lowest_level(self) -> float:
        """The level at which the tail model starts."""
        return 1 - min(tail.share for tail in self.tails)

    def effects(self, profiles: Floats, levels: Floats, confidence: float | None) -> Effects:
        """Effects at ``levels`` (L,) and ``profiles`` (P, d), intercept first.

        An arm's quantile is NaN where it falls below its value at the start of the tail, as it
        can for a profile far from the data. A ``confidence`` of None skips the intervals.
        """
        design = np.column_stack([profiles[:, 0], (profiles[:, 1:] - self.means) / self.sds])
        q1, q0 = (self._quantiles(arm, design, levels) for arm in range(2))
        gamma1, gamma0 = (np.full(q1.shape, pooled[shape.INDEX]) for pooled in self.pooled)
        estimate = q1 - q0
        if confidence is None:
            unknown = np.full(q1.shape, np.nan)
            return Effects(q1, q0, gamma1, gamma0, unknown[..., None], unknown, unknown)
        spread = design @ self._spread(levels)
        spread[np.isnan(estimate)] = np.nan
        low, high = self._interval(design, levels, confidence)
        low, high = np.minimum(low, estimate), np.maximum(high, estimate)
        return Effects(q1, q0, gamma1, gamma0, spread, low, high)

    def _quantiles(self, arm: int, design: Floats, levels: Floats) -> Floats:
        tail = self.tails[arm]
        unknowns = self.pooled[arm][None], tail.slopes.posterior.mean[None]
        fits = [tail.coefficients(*unknowns, level)[0] for level in (1 - tail.share, *levels)]
        quantiles = np.array(fits) @ design.T
        crossed = (quantiles[1:] < quantiles[0]) & (levels[:, None] > 1 - tail.share)
        return np.where(crossed, np.nan, quantiles[1:])

    def _effect_coefficients(self, normals: Floats, levels: Floats, cautious: bool) -> Floats:
        """Treated minus control coefficients (L, d, N), at N points of the unpooled posterior."""
        parts = np.split(normals, [self.tails[0].unknowns], axis=1)
        arms = []
        for tail, part in zip(self.tails, parts, strict=True):
            unknowns = tail.perturbed(part, cautious)
            arms.append(np.array([tail.coefficients(*unknowns, level).T for level in levels]))
        return arms[0] - arms[1]

    def _spread(self, levels: Floats) -> Floats:
        """The delta method by central differences, (L, d, r)."""
        nudges = _NUDGE * np.eye(sum(tail.unknowns for tail in self.tails))
        moved = self._effect_coefficients(np.vstack([nudges, -nudges]), levels, cautious=True)
        up, down = np.split(moved, 2, axis=-1)
        return (up - down) / (2 * _NUDGE)

    def _interval(self, design: Floats, levels: Floats, confidence: float) -> Floats:
        """Equal-tailed posterior limits, (2, L, P)."""
        normals = fixed_normals(sum(tail.unknowns for tail in self.tails))
        ends = (1 - confidence) / 2, (1 + confidence) / 2
        limits = np.empty((2, len(levels), len(design)))
        for level, draws in enumerate(self._effect_coefficients(normals, levels, cautious=False)):
            for start in range(0, len(design), _CHUNK_PROFILES):
                chunk = slice(start, start + _CHUNK_PROFILES)
                limits[:, level, chunk] = np.quantile(design[chunk] @ draws, ends, axis=1)
        return limits


def fit_adaptive(
    X: Floats,
    y: Floats,
    treated: Bools,
    inverse_propensity: Floats,
    sampling_weights: Floats | None = None,
    clusters: Ints | None = None,
) -> AdaptiveFit:
    """Fit the upper tail of both potential outcomes, given the modifiers.

    Parameters
    ----------
    X : (n, d) array
        An intercept and the modifiers, of full rank in each arm.
    y : (n,) array
    treated : (n,) bool array
    inverse_propensity : (n,) array
        Stands for one over the probability of the row's own arm, given all confounders.
    sampling_weights : (n,) array, optional
    clusters : (n,) int array, optional

    Raises
    ------
    InputError
        If an arm has too few rows, or too few distinct values in its tail.
    """
    if sampling_weights is not None and not sampling_weights.all():
        kept = sampling_weights > 0
        X, y, treated = X[kept], y[kept], treated[kept]
        inverse_propensity, sampling_weights = inverse_propensity[kept], sampling_weights[kept]
        clusters = None if clusters is None else clusters[kept]
    design = standardised_design(X[:, 1:])
    weights = stabilised(design, treated, inverse_propensity)
    if sampling_weights is not None:
        weights *= sampling_weights
    tails = tuple(
        fit_tail(
            name, design[rows], y[rows], weights[rows], None if clusters is None else clusters[rows]
        )
        for name, rows in (("treated", treated), ("control", ~treated))
    )
    pooled = shape.pooled_shapes(
        [tail.spacings for tail in tails], [tail.own_shape for tail in tails]
    )
    return AdaptiveFit(tails, tuple(pooled), X[:, 1:].mean(axis=0), X[:, 1:].std(axis=0))
