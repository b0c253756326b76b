"""How an arm's quantile depends on the modifiers, from quantile regressions at several levels.

With ``c`` the quantile at the centre of the data and ``u`` the whitened modifiers,
``Q(u) = c + u'S(c)``, where ``S`` is continuous and linear between the fitted levels. In a
location-scale model it is one straight line. The prior allows bends, which fade with depth.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ceqte.arrays import Floats, Ints
from ceqte.estimators.adaptive.gaussian import Candidate, Posterior
from ceqte.estimators.adaptive.weights import clustered
from ceqte.estimators.linear import gram

# Prior probability and standard deviation: of the change in relative scale for one standard
# deviation of a modifier, and of that change's own variation with depth.
_SIZES = ((0.3, 0.03), (0.4, 0.12), (0.3, 0.3))
_BENDS = ((0.7, 0.0), (0.18, 0.045), (0.12, 0.15))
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
    centre : (d,) array
    whiten : (d, k) array
        ``u = x @ whiten`` for a row ``x`` that has its intercept.
    corners : (M,) array
        The values of ``c`` at which ``S`` may bend.
    posterior : Posterior
        Of ``S`` at the first corner and then its gradient past each corner: (M + 1, k), flat.
    """

    centre: Floats
    whiten: Floats
    corners: Floats
    posterior: Posterior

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
    if clusters is not None and noise.size:
        noise = clustered(noise, lambda rows: _scores(planes, whiten, growth, rows), clusters)
    corners = np.maximum.accumulate(planes.coefficients @ centre)
    each = np.eye(len(lower))
    posterior = Posterior(
        (planes.coefficients[:, 1:] @ lower).ravel(),
        _kron(_climbs(corners), each),
        noise,
        _candidates(planes.depths, each),
    )
    return Slopes(centre, whiten, corners, posterior)


def _kron(outer: Floats, inner: Floats) -> Floats:
    """``np.kron`` for two matrices, without its overhead."""
    rows, columns = len(outer) * len(inner), outer.shape[1] * inner.shape[1]
    return (outer[:, None, :, None] * inner[:, None, :]).reshape(rows, columns)


def _climbs(corners: Floats) -> Floats:
    """The matrix (M, M + 1) that turns the pieces of ``S`` into its values at the corners."""
    passed = np.tri(len(corners), k=-1) * np.append(np.diff(corners), 0.0)
    return np.column_stack([np.ones(len(corners)), passed])


def _candidates(depths: Floats, each: Floats) -> Iterator[Candidate]:
    middles = np.append((depths[1:] + depths[:-1]) / 2, depths[-1] + 1.5)
    fading = np.exp((1 - middles) / 4)
    bends = np.outer(fading, fading) * np.exp(-np.abs(middles[:, None] - middles) / 2)
    pieces = np.zeros((len(depths) + 1, len(depths) + 1))
    pieces[0, 0] = 100.0**2  # the location slopes are left free
    for size_probability, size in _SIZES:
        for bend_probability, bend in _BENDS:
            pieces[1:, 1:] = size**2 + bend**2 * bends
            covariance = _kron(pieces, each)
            probability = size_probability * bend_probability
            yield Candidate(probability, np.zeros(len(covariance)), covariance)


def _scores(planes: Planes, whiten: Floats, growth: Floats, rows: Ints) -> Floats:
    """Influence of the rows on the whitened slopes at every level, (len(rows), M * k)."""
    design = planes.design[rows]
    above = planes.y[rows, None] > design @ planes.coefficients.T + 1e-7
    by_level = growth * (above * np.exp(planes.depths) - 1)
    pull = planes.weights[rows] / planes.scale[rows] / planes.weights.sum()
    return (by_level[:, :, None] * (design @ whiten * pull[:, None])[:, None]).reshape(
        len(rows), -1
    )
