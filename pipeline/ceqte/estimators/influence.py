"""Each row's first-order effect on an arm's estimates, under a Pareto tail.

There the density at the quantile ``Q`` of level ``1 - a`` is ``a / (gamma Q)``. The scores of
quantiles below leave out the factor ``gamma``; ``gradient`` puts it back.
"""

import numpy as np

from ceqte.arrays import Floats, Ints
from ceqte.estimators.arm import Arm
from ceqte.estimators.extrapolation import ArmQuantiles
from ceqte.estimators.linear import gram
from ceqte.estimators.tail_index import conditional_normaliser

# A fitted quantile near or below zero would claim an infinite density for its row.
_QUANTILE_FLOOR = 0.25
_MAX_PATH_LEVELS = 200


def scores(arm: Arm, method: str) -> Floats:
    """Influence of each row on the method's parameters, (n_j, r). Columns match ``gradient``."""
    if method == "MM":
        above = _above(arm, arm.X[:, :1], np.array([arm.marginal_quantile]), arm.k_quantile)
        return np.column_stack([_share_score(arm, above, arm.k_quantile), _index_score(arm)])
    above = _above(arm, arm.X, arm.coefficients, arm.k_quantile)
    start = _coefficient_scores(arm, arm.coefficients, _share_score(arm, above, arm.k_quantile))
    if method == "HM":
        return np.column_stack([start, _index_score(arm)])
    return np.column_stack([start, _coefficient_scores(arm, arm.path[-1], _path_score(arm))])


def gradient(arm: Arm, method: str, profiles: Floats, fitted: ArmQuantiles) -> Floats:
    """Derivative of each extreme quantile in the parameters of ``scores``, (L, P, r)."""
    gamma, ones = np.abs(fitted.gamma)[:, None], np.ones((len(profiles), 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        start = gamma if method == "MM" else gamma * profiles / fitted.start[:, None]
        index = gamma * profiles / (profiles @ arm.path[-1])[:, None] if method == "HC" else ones
    log_reach = np.log(fitted.reach)[:, :, None]
    of_log = np.concatenate([np.ones_like(log_reach) * start, log_reach * index], axis=2)
    return fitted.quantile[:, :, None] * of_log


def hill_score(arm: Arm, threshold: float, gamma: float, k: int) -> tuple[Ints, Floats]:
    """The rows above the threshold ``q`` and their effect on HM, ``w (log(y/q) - gamma) / k``."""
    rows = np.flatnonzero(arm.y > threshold)
    return rows, arm.weights[rows] * (np.log(arm.y[rows] / threshold) - gamma) / k


def cluster_totals(row_scores: Floats, clusters: Ints, count: int) -> Floats:
    """Scores (rows, r) summed within clusters and scaled by ``sqrt(C / (C - 1))``, (C, r)."""
    totals = np.column_stack([np.bincount(clusters, column, count) for column in row_scores.T])
    return totals * np.sqrt(count / (count - 1))


def _index_score(arm: Arm) -> Floats:
    rows, values = hill_score(arm, arm.hill.threshold[0], arm.gamma, arm.k)
    score = np.zeros(len(arm.y))
    score[rows] = values
    return score


def _above(arm: Arm, X: Floats, coefficients: Floats, k: int) -> Floats:
    """1 for rows above the fit at level ``1 - k/n`` and 0 for rows below it.

    A row on the fit counts as an exceedance with the probability that balances the first-order
    condition (its rank score). The root of that adds the right amount to a sum of squares.
    """
    fitted = X @ coefficients
    on_fit = np.abs(arm.y - fitted) <= 1e-9 * np.abs(fitted).max()
    above = ((arm.y > fitted) & ~on_fit).astype(float)
    unit = np.abs(X).max(axis=0)
    shortfall = (arm.weights * (k / arm.n - above)) @ X / unit
    pull = X[on_fit] * arm.weights[on_fit, None] / unit
    above[on_fit] = np.sqrt(np.linalg.lstsq(pull.T, shortfall)[0].clip(0, 1))
    return above


def _share_score(arm: Arm, above: Floats, k: int) -> Floats:
    """Influence on the weighted share of exceedances, relative to its target ``k/n``."""
    return arm.weights * (above * (arm.n / k) - 1) / arm.weights.sum()


def _path_score(arm: Arm) -> Floats:
    """HC's analogue of ``_share_score``: the sum over ``i = m..k`` of level i's minus level k's.

    Summing from ``m`` rather than 0 is what makes HC's variance exceed the paper's limit.
    """
    at_k = _above(arm, arm.X, arm.path[-1], arm.k)
    near = np.flatnonzero(at_k)
    X, y = arm.X[near], arm.y[near]
    ranks = np.arange(arm.m, arm.k + 1)
    blocks = np.unique(np.geomspace(arm.m, arm.k + 1, _MAX_PATH_LEVELS).round().astype(int) - arm.m)
    harmonic = np.zeros(len(arm.y))
    for first, weight in zip(blocks[:-1], np.add.reduceat(1 / ranks, blocks[:-1]), strict=True):
        harmonic[near] += weight * (y >= X @ arm.path[first] - 1e-9 * np.abs(y))
    relative = arm.n * at_k * (harmonic - len(ranks) / arm.k)
    return arm.weights * relative / (arm.weights.sum() * conditional_normaliser(arm.k, arm.m))


def _coefficient_scores(arm: Arm, coefficients: Floats, share_score: Floats) -> Floats:
    """``M^-1 x`` times the row's score, with ``M`` the weighted mean of ``x x' / Q(x)``."""
    shares = arm.weights / arm.weights.sum()
    fitted = arm.X @ coefficients
    fitted = fitted.clip(min=_QUANTILE_FLOOR * (shares @ np.abs(fitted)))
    # Centred columns keep M well conditioned for a modifier such as a calendar year.
    centring = np.eye(len(coefficients))
    centring[0, 1:] = -(shares @ arm.X)[1:]
    centred = arm.X @ centring
    leverage = centred @ np.linalg.solve(gram(centred, shares / fitted), centring.T)
    leverage *= share_score[:, None]
    return leverage
