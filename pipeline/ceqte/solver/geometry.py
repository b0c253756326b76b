"""Measure the columns and rows, and straighten columns that are close to collinear."""

import numpy as np

from ceqte.arrays import Floats
from ceqte.errors import InputError, listing
from ceqte.solver.compiling import compiled, entry_point
from ceqte.solver.state import accumulate

# The share of a column's length left once the earlier columns are projected out.
_STRAIGHT, _COLLINEAR = 0.02, 1e-11


@entry_point
def measure(
    X: Floats, weights: Floats, metric: Floats, scales: Floats, norms: Floats, total: Floats
) -> float:
    """Fill in the `metric`, `scales` and `norms` of a `Problem` and an `Objective`'s `total`.

    On entry `metric` holds ``X.T @ X``. Returns the least share of any column that the earlier
    ones do not explain; if that is 0, nothing was filled in.
    """
    n, p = X.shape
    least = _factorise(metric, scales, n)
    if least == 0:
        return least
    sums, whitened, reciprocals = np.empty((2, p + 1)), np.empty(p), np.empty(p)
    for k in range(p + 1):
        sums[0, k] = sums[1, k] = 0.0
    for k in range(p):
        reciprocals[k] = 1 / metric[k, k]
    for row in range(n):
        square = 0.0
        for k in range(p):
            rest = X[row, k]
            accumulate(sums, k, weights[row] * rest)
            for j in range(k):
                rest -= metric[j, k] * whitened[j]
            whitened[k] = rest * reciprocals[k]
            square += whitened[k] ** 2
        norms[row] = np.sqrt(square)
        sums[0, p] += weights[row] * norms[row]
    for k in range(p + 1):
        total[k] = sums[0, k] + sums[1, k]
    return least


@compiled
def _factorise(gram: Floats, scales: Floats, n: int) -> float:
    """Overwrite ``X.T @ X`` with the upper Cholesky factor of ``X.T @ X / n``."""
    least = 1.0
    for k in range(len(gram)):
        scales[k] = np.sqrt(gram[k, k] / n)
        for column in range(k, len(gram)):
            rest = gram[k, column] / n
            for j in range(k):
                rest -= gram[j, k] * gram[j, column]
            if column == k and not rest > 0:
                return 0.0
            gram[column, k] = 0.0
            gram[k, column] = np.sqrt(rest) if column == k else rest / gram[k, k]
        least = min(least, gram[k, k] / scales[k])
    return least


class Design:
    """A matrix and weights, with what the simplex needs to know about them."""

    def __init__(self, X: Floats, weights: Floats) -> None:
        n, p = X.shape
        self.X, self.weights = X, weights
        self.metric, self.scales = X.T @ X, np.empty(p)
        self.norms, self.total = np.empty(n), np.empty(p + 1)
        self.independence = measure(X, weights, self.metric, self.scales, self.norms, self.total)

    @property
    def is_straight(self) -> bool:
        return self.independence > _STRAIGHT


def straighten(X: Floats, names: list[object]) -> tuple[Floats, Floats]:
    """Orthogonal columns ``X @ T``, and T.

    T is upper triangular with a unit diagonal, which leaves the tie-breaking rule as it was.
    """
    blocks = [np.linalg.qr(X[at : at + 8192], mode="r") for at in range(0, len(X), 8192)]
    triangle = np.linalg.qr(np.vstack(blocks), mode="r")
    _require_full_rank(triangle, names)
    transform = np.triu(np.linalg.inv(triangle / np.diag(triangle)[:, None]))
    straight = np.empty_like(X)
    for at in range(0, len(X), 8192):
        straight[at : at + 8192] = _precise_product(X[at : at + 8192], transform)
    return straight, transform


def _require_full_rank(triangle: Floats, names: list[object]) -> None:
    lengths = np.linalg.norm(triangle, axis=0)
    for k, name in enumerate(names):
        if lengths[k] == 0:
            raise InputError(
                f"Column {listing([name])} of X is 0 in every row with a positive weight. Drop it."
            )
        if abs(triangle[k, k]) <= _COLLINEAR * lengths[k]:
            shares = np.linalg.solve(triangle[:k, :k], triangle[:k, k]) * lengths[:k] / lengths[k]
            involved = [names[j] for j in np.flatnonzero(np.abs(shares) > 1e-7)]
            raise InputError(
                f"Columns {listing([*involved, name])} of X are collinear in the rows with a "
                f"positive weight, so their coefficients cannot be told apart. Drop one of them, "
                f"such as {listing([name])}."
            )


def _precise_product(X: Floats, transform: Floats) -> Floats:
    """``X @ transform`` in twice the precision, so that cancellation does not break ties.

    This is Dot2 of Ogita, Rump and Oishi: each product and sum keeps its own rounding error.
    """
    columns = np.ascontiguousarray(X.T)
    total, lost = columns.copy(), np.zeros_like(columns)
    for k in range(len(transform) - 1):
        factors, before = transform[k, k + 1 :, None], total[k + 1 :]
        (a, b), (c, d) = _halves(columns[k]), _halves(factors)
        term = columns[k] * factors
        after = before + term
        taken = after - before
        lost[k + 1 :] += (((a * c - term) + a * d) + b * c) + b * d
        lost[k + 1 :] += (before - (after - taken)) + (term - taken)
        total[k + 1 :] = after
    return (total + lost).T


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Split into leading and trailing bits, whose products are exact."""
    stretched = values * (2.0**27 + 1)
    leading = stretched - (stretched - values)
    return leading, values - leading
