"""L1-penalised quantile regression along a sequence of penalties."""

from collections.abc import Iterable, Iterator

import numpy as np

from ceqte.arrays import Floats
from ceqte.solver.geometry import Design
from ceqte.solver.levels import upper_share
from ceqte.solver.simplex import Simplex
from ceqte.solver.state import VACANT


def penalised_fits(
    X: Floats, y: Floats, weights: Floats, level: float, free: int, penalties: Iterable[Floats]
) -> Iterator[Floats]:
    """Minimise ``weights @ check_loss + penalty @ |b[free:]|`` for each penalty in turn.

    Each fit starts from the basis of the one before, so the penalties should fall gradually.

    Parameters
    ----------
    X : (n, p)
        Columns of about unit size. The first `free` must be independent.
    y, weights : (n,)
        Finite outcomes and positive weights.
    penalties
        Positive vectors of length ``p - free``.

    Yields
    ------
    (p,) coefficients, exactly 0 where the penalty removes a column.
    """
    n, p = X.shape
    # penalty * |b| = 2 * penalty * max(0 - b, 0) + penalty * b: one more row, and a linear cost.
    rows = np.empty((n + p - free, p))
    rows[:n], rows[n:] = X, np.eye(p)[free:]
    outcome, mass = np.r_[y, np.zeros(p - free)], np.r_[weights, np.zeros(p - free)]
    design = Design(rows, mass)
    basis = np.r_[np.full(free, VACANT), np.arange(n, len(rows))]
    for penalty in penalties:
        mass[n:] = 2 * penalty  # the design holds a view of it
        costs = upper_share(np.array([[level]])) * design.total
        costs[0, free:p] += penalty
        costs[0, p] += penalty @ design.norms[n:]
        yield Simplex(design, outcome, 1.0, basis).minimise(costs)[0]  # updates the basis
