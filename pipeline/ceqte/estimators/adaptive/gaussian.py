"""Linear Gaussian models, averaged over several priors by their evidence."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dpotrs

from ceqte.arrays import Floats

_PAIRS, _BLOCK = 1000, 250


@dataclass(frozen=True)
class Candidate:
    """A normal prior, its prior probability, and the variance it adds to each observation."""

    probability: float
    mean: Floats
    covariance: Floats
    nugget: float = 0.0


class _Update:
    """One candidate after seeing the data."""

    def __init__(self, observed: Floats, design: Floats, noise: Floats, prior: Candidate) -> None:
        self._prior, self._shared = prior.covariance, design @ prior.covariance
        total = self._shared @ design.T + noise
        total.flat[:: len(total) + 1] += prior.nugget
        self._lower = np.linalg.cholesky(total)
        surprise = observed - design @ prior.mean
        pull = self._solve(surprise)
        self.mean = prior.mean + pull @ self._shared
        spread = np.log(self._lower.diagonal()).sum()
        self.evidence = math.log(prior.probability) - surprise @ pull / 2 - spread

    @cached_property
    def gain(self) -> Floats:
        return self._solve(self._shared).T

    def covariance(self) -> Floats:
        return self._prior - self.gain @ self._shared

    def _solve(self, right: Floats) -> Floats:
        # LAPACK is called directly: at this size, cho_solve's checks take most of the time.
        return dpotrs(self._lower, right, lower=True)[0] if right.size else right


class Posterior:
    """The posterior of ``b`` in ``observed = design @ b + N(0, noise)``, over all candidates.

    Attributes
    ----------
    mean : (r,) array
    evidence : float
        The log density of the observations, up to a constant.
    """

    def __init__(
        self, observed: Floats, design: Floats, noise: Floats, candidates: Iterable[Candidate]
    ) -> None:
        self._parts = [_Update(observed, design, noise, candidate) for candidate in candidates]
        evidences = np.array([part.evidence for part in self._parts])
        self.evidence = float(np.logaddexp.reduce(evidences))
        self._shares = np.exp(evidences - self.evidence)
        self.mean: Floats = self._shares @ np.array([part.mean for part in self._parts])

    def gain(self) -> Floats:
        """How the mean moves with the observations while the candidates keep their shares."""
        return np.tensordot(self._shares, np.array([part.gain for part in self._parts]), 1)

    def covariance(self) -> Floats:
        covariance = np.zeros((len(self.mean), len(self.mean)))
        for share, part in zip(self._shares, self._parts, strict=True):
            gap = part.mean - self.mean
            covariance += share * (part.covariance() + np.outer(gap, gap))
        return covariance


def symmetric_root(covariance: Floats) -> Floats:
    """Unlike other roots, this one moves smoothly with the data even if it is singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def block_diagonal(first: Floats, second: Floats) -> Floats:
    rows, columns = first.shape
    joined = np.zeros((rows + second.shape[0], columns + second.shape[1]))
    joined[:rows, :columns], joined[rows:, columns:] = first, second
    return joined


def fixed_normals(columns: int) -> Floats:
    """The same 2,000 standard normal rows on every call, in opposite pairs."""
    starts = range(0, columns, _BLOCK)
    return np.hstack([_normal_block(start)[:, : columns - start] for start in starts])


@cache
def _normal_block(seed: int) -> Floats:
    """Draws with exactly unit covariance, which removes most of the Monte Carlo error."""
    draws = np.random.default_rng(seed).standard_normal((_PAIRS, _BLOCK))
    half = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / _PAIRS)).T
    return np.vstack([half, -half])
