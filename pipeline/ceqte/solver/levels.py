"""Quantile regression at many levels."""

import numpy as np
from numpy.typing import ArrayLike

from ceqte.arrays import Floats, Ints
from ceqte.errors import InputError
from ceqte.solver.geometry import Design, straighten
from ceqte.solver.inputs import checked_levels, checked_rows
from ceqte.solver.simplex import minimise
from ceqte.solver.state import VACANT

# With more rows than this, a fit on every few rows gives the starting point.
_PILOT_ROWS, _PILOT_STRIDE = 4000, 7


def quantile_path(
    X: ArrayLike, y: ArrayLike, taus: ArrayLike, weights: ArrayLike | None = None
) -> Floats:
    """Exact weighted quantile regression at each of many levels.

    For each level tau, minimises ``sum_i weights[i] * rho(y[i] - X[i] @ b)`` over b, where
    ``rho(r) = r * (tau - (r < 0))``.

    Parameters
    ----------
    X : array_like, shape (n, p)
        Regressors. No intercept is added.
    y : array_like, shape (n,)
        Outcome.
    taus : float or array_like, shape (L,)
        Levels strictly between 0 and 1, in any order.
    weights : array_like, shape (n,), optional
        Non-negative weights. Rows with weight 0 are ignored.

    Returns
    -------
    ndarray, shape (L, p)
        One row of coefficients for each level, in the order given.

    Raises
    ------
    InputError
        If a value is missing or out of range, the shapes disagree, or columns are collinear.
    ArithmeticError
        If rounding prevents a proof that a fit is optimal. No unproved fit is returned.

    Notes
    -----
    Where several fits are optimal, the one that is lowest at the weighted mean row is returned
    (the limit from levels just below), then the one with the least last coefficient, and so on
    backwards. So the answer does not depend on the order of the rows or on the other levels, and
    with only an intercept it is the smallest y whose weighted distribution function reaches tau.

    Examples
    --------
    >>> quantile_path([[1], [1], [1], [1]], [10, 20, 30, 40], [0.5, 0.9])
    array([[20.],
           [40.]])
    """
    levels = checked_levels(taus)
    matrix, outcome, mass = checked_rows(X, y, weights)
    n, p = matrix.shape
    if n < p:
        raise InputError(
            f"X has {p} columns but only {n} rows with a positive weight. Use fewer columns."
        )
    design = Design(matrix, mass)
    if design.is_straight:
        return _both_tails(design, outcome, levels)
    matrix, transform = straighten(matrix, list(getattr(X, "columns", range(p))))
    return _both_tails(Design(matrix, mass), outcome, levels) @ transform.T


def _both_tails(design: Design, y: Floats, levels: Floats) -> Floats:
    """Walk from the middle outwards, mirroring the lower half to keep tiny levels precise."""
    order = levels.argsort()
    ordered = levels[order]
    middle = ordered.searchsorted(0.5)
    path = np.empty((len(levels), len(design.scales)))
    if middle < len(levels):
        path[order[middle:]] = _upper_tail(design, y, upper_share(ordered[middle:]), 1.0)
    if middle > 0:
        lower = ordered[:middle][::-1]
        shares = np.maximum(lower - np.minimum(2.0**-52, 1e-6 * lower), 1e-150)
        path[order[:middle][::-1]] = 0.0 - _upper_tail(design, -y, shares, -1.0)
    return path


def upper_share(levels: Floats) -> Floats:
    """``1 - tau``, erring so that a level such as ``1 - k/n`` is not rounded past its step."""
    return (1 - levels) + 2.0**-52


def _upper_tail(design: Design, y: Floats, shares: Floats, lean: float) -> Floats:
    start = pilot_fit(design, y, shares[0])
    return solve(design, y, shares[:, None] * design.total, lean, vacant_basis(design), start)


def vacant_basis(design: Design) -> Ints:
    return np.full(len(design.scales), VACANT, dtype=np.int64)


def pilot_fit(design: Design, y: Floats, share: float) -> Floats:
    """A rough fit with `share` of the weight above it. It affects only the running time."""
    if len(y) > _PILOT_ROWS:
        X, weights = design.X[::_PILOT_STRIDE].copy(), design.weights[::_PILOT_STRIDE].copy()
        sample, y = Design(X, weights), y[::_PILOT_STRIDE].copy()
        if sample.independence > 1e-4:
            return _upper_tail(sample, y, np.array([share]), 0.0)[0]
    return np.zeros(len(design.scales))


def solve(
    design: Design, y: Floats, costs: Floats, lean: float, basis: Ints, start: Floats
) -> Floats:
    """The minimiser for each of `costs`; see `minimise`. Updates `basis` and `start`."""
    solutions = np.empty((len(costs), len(basis)))
    arrays = design.X, y, design.weights, design.norms, design.metric, design.scales
    if not minimise(*arrays, costs, design.total, lean, basis, start, solutions):
        raise ArithmeticError(
            "Rounding kept the quantile regression from reaching a proved optimum. Look for "
            "nearly collinear columns, or weights or values of wildly different sizes."
        )
    return solutions
