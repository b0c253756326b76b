"""How an arm's quantile depends on the modifiers, from quantile regressions at several levels.

With ``c`` the quantile at the centre of the data and ``u`` the whitened modifiers,
``Q(u) = c + u'S(c)``, where ``S`` is continuous and linear between the fitted levels. In a
location-scale model it is one straight line. The priors also let it bend.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ceqte.arrays import Floats, Ints
from ceqte.estimators.adaptive.gaussian import Candidate, Posterior, block_diagonal
from ceqte.estimators.adaptive.weights import cluster_excess
from ceqte.estimators.linear import gram

# Prior probability and standard deviation of the change in relative scale that goes with one
# standard deviation of a modifier.
_SIZES = ((0.3, 0.03), (0.4, 0.12), (0.3, 0.3))
# How that change varies with depth: not at all, by a drift, or by a jump at some threshold.
_STEADY, _DRIFTING, _JUMPING = 0.3, 0.1, 0.6
_DRIFT, _JUMP, _THRESHOLDS = 0.15, 0.22, (1.5, 2.25, 3.0)
_CAUTIOUS_SIZE = 0.25
_LEAST_SCALE = 0.3


@dataclass(frozen=True)
class Planes:
    """Quantile regressions at M levels, on an arm's ``design`` (n, d) and ``y`` (n,).

    Row i has the weight ``weights[i] / scale[i]``, which is efficient if ``scale`` is right.
    """

    design: Floats
    y: Floats
    weights: Floats
    scale: Floats
    depths: Floats
    coefficients: Floats


@dataclass(frozen=True)
class Slopes:
    """The fitted ``S``, for k = d - 1 modifiers.

    Attributes
    ----------
    whiten : (d, k) array
        ``u = x @ whiten`` for a row ``x`` that has its intercept.
    corners : (M,) array
        The values of ``c`` at which ``S`` may bend.
    posterior : Posterior
        Of ``S`` at the first corner and then its gradient past each corner: (M + 1, k), flat.
    cautious : Posterior
        The same under a prior that hardly shrinks. Differences between profiles rest on the
        slopes alone, and its wider covariance allows for what shrinkage takes from them.
    excess : (M k, M k) array or None
        What clusters add to the covariance of the planes' slopes.
    """

    whiten: Floats
    corners: Floats
    posterior: Posterior
    cautious: Posterior
    excess: Floats | None

    def covariance(self, cautious: bool) -> Floats:
        posterior = self.cautious if cautious else self.posterior
        if self.excess is None:
            return posterior.covariance()
        gain = posterior.gain()
        return posterior.covariance() + gain @ self.excess @ gain.T

    def coefficients(self, central: Floats, unknowns: Floats) -> Floats:
        """Regression coefficients (N, d), given ``c`` (N,) and N rows like the posterior mean."""
        climbed = (central[:, None] - self.corners).clip(*self._bounds())
        pieces = unknowns.reshape(len(central), len(self.corners) + 1, self.whiten.shape[1])
        slopes = pieces[:, 0] + np.einsum("nm,nmk->nk", climbed, pieces[:, 1:])
        coefficients = slopes @ self.whiten.T
        coefficients[:, 0] += central
        return coefficients

    def to_centre(self, design: Floats, y: Floats) -> Floats:
        """The outcome that each row would have had, at the same level, at the centre."""
        left = y - self.corners[0] - design @ self._piece(0)
        moved = np.full(len(y), self.corners[0])
        for corner, (low, high) in enumerate(zip(*self._bounds(), strict=True)):
            scale = self.scale(design, corner)
            climbed = (left / scale).clip(low, high)
            moved += climbed
            left -= climbed * scale
        return moved

    def scale(self, design: Floats, corner: int) -> Floats:
        """Each row's scale past a corner, relative to the centre's."""
        return np.maximum(1 + design @ self._piece(corner + 1), _LEAST_SCALE)

    def _piece(self, index: int) -> Floats:
        k = self.whiten.shape[1]
        return self.whiten @ self.posterior.mean[index * k : (index + 1) * k]

    def _bounds(self) -> tuple[Floats, Floats]:
        low = np.zeros(len(self.corners))
        low[0] = -np.inf
        return low, np.append(np.diff(self.corners), np.inf)


def fit_slopes(planes: Planes, growth: Floats, variance: Floats, clusters: Ints | None) -> Slopes:
    """Smooth the planes' slopes across levels.

    Parameters
    ----------
    growth, variance : (M,) arrays
        At each level, ``dQ/dt`` at the centre and the variance of an estimated depth.
    """
    design, weights, scale = planes.design, planes.weights, planes.scale
    # About this centre, the errors of the slopes and of the central quantile are uncorrelated.
    centre = (weights / scale) @ design / (weights / scale).sum()
    centring = np.vstack([-centre[1:], np.eye(len(centre) - 1)])
    lower = np.linalg.cholesky(centring.T @ gram(design, weights / scale**2) @ centring)
    lower /= np.sqrt(weights.sum())
    whiten = centring @ np.linalg.inv(lower).T
    sandwich = whiten.T @ gram(design, (weights / scale) ** 2) @ whiten / (weights @ weights)
    noise = _kron(np.outer(growth, growth) * np.minimum.outer(variance, variance), sandwich)
    excess = None
    if clusters is not None and noise.size:
        excess = cluster_excess(noise, lambda rows: _scores(planes, whiten, growth, rows), clusters)
    corners, k = np.maximum.accumulate(planes.coefficients @ centre), len(lower)
    model = (planes.coefficients[:, 1:] @ lower).ravel(), _kron(_climbs(corners), np.eye(k)), noise
    posterior = Posterior(*model, _candidates(planes.depths, k))
    cautious = Posterior(*model, [_cautious(planes.depths, k)])
    return Slopes(whiten, corners, posterior, cautious, excess)


def _kron(outer: Floats, inner: Floats) -> Floats:
    """``np.kron`` for two matrices, without its overhead."""
    rows, columns = len(outer) * len(inner), outer.shape[1] * inner.shape[1]
    return (outer[:, None, :, None] * inner[:, None, :]).reshape(rows, columns)


def _climbs(corners: Floats) -> Floats:
    """The matrix (M, M + 1) that turns the pieces of ``S`` into its values at the corners."""
    passed = np.tri(len(corners), k=-1) * np.append(np.diff(corners), 0.0)
    return np.column_stack([np.ones(len(corners)), passed])


def _middles(depths: Floats) -> Floats:
    """A typical depth within each piece of ``S``."""
    return np.append((depths[1:] + depths[:-1]) / 2, depths[-1] + 1.5)


def _candidates(depths: Floats, k: int) -> Iterator[Candidate]:
    middles = _middles(depths)
    fading = _DRIFT * np.exp((1 - middles) / 4)
    drift = np.outer(fading, fading) * np.exp(-np.abs(middles[:, None] - middles) / 2)
    bends = [(_STEADY, 0 * drift), (_DRIFTING, drift)]
    bends += [(_JUMPING / len(_THRESHOLDS), _JUMP**2 * _jump(middles, at)) for at in _THRESHOLDS]
    # The modifiers share the bend between them: more of them do not make a larger one likelier.
    each = 1 / max(k, 1)
    for size_probability, size in _SIZES:
        for bend_probability, bend in bends:
            yield _candidate(size_probability * bend_probability, size**2 + each * bend, k)


def _cautious(depths: Floats, k: int) -> Candidate:
    """A prior under which the body says little about the slopes in the top tenth."""
    return _candidate(1.0, _CAUTIOUS_SIZE**2 * (1 + _jump(_middles(depths), np.log(10))), k)


def _jump(middles: Floats, threshold: float) -> Floats:
    past = expit((middles - threshold) / 0.2)
    return np.outer(past, past)


def _candidate(probability: float, gradients: Floats, k: int) -> Candidate:
    location = np.full((1, 1), 100.0**2)  # left free
    covariance = _kron(block_diagonal(location, gradients), np.eye(k))
    return Candidate(probability, np.zeros(len(covariance)), covariance)


def _scores(planes: Planes, whiten: Floats, growth: Floats, rows: Ints) -> Floats:
    """Influence of the rows on the whitened slopes at every level, (len(rows), M * k)."""
    design = planes.design[rows]
    above = planes.y[rows, None] > design @ planes.coefficients.T + 1e-7
    by_level = growth * (above * np.exp(planes.depths) - 1)
    pull = planes.weights[rows] / planes.scale[rows] / planes.weights.sum()
    return (by_level[:, :, None] * (design @ whiten * pull[:, None])[:, None]).reshape(
        len(rows), -1
    )
