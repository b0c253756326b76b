"""The simplex itself: from one vertex to the optimum, and on to the next objective."""

from typing import NamedTuple

import numpy as np

from ceqte.arrays import Floats, Ints
from ceqte.solver.basis import find_edges, find_plane
from ceqte.solver.compiling import compiled, entry_point
from ceqte.solver.crossings import search_edge
from ceqte.solver.pricing import Objective, choose_edge
from ceqte.solver.screening import MOST_TIERS, check_sides, narrow, room_left
from ceqte.solver.state import (
    ABOVE,
    BELOW,
    ON,
    VACANT,
    Crossings,
    Problem,
    Sides,
    Tiers,
    Vertex,
    add_into,
    copy_into,
    place,
)

# How a descent ended: without a pivot, after pivots among tied rows only, or at another plane.
_STILL, _SHUFFLED, _MOVED, _FAILED = 0, 1, 2, 3
# A tier is rebuilt once the fit has less than this share of its radius left.
_MARGIN = 0.3


class _Work(NamedTuple):
    found: Crossings
    table: Floats  # (p, 2p)
    edge: Floats  # (p,)
    depth: Ints  # (1,) the tier in use


@entry_point
def minimise(
    X: Floats,
    y: Floats,
    weights: Floats,
    norms: Floats,
    metric: Floats,
    scales: Floats,
    costs: Floats,
    total: Floats,
    lean: float,
    basis: Ints,
    start: Floats,
    solutions: Floats,
) -> bool:
    """Minimise for each of several costs, which must lie in order along a line.

    Parameters
    ----------
    X, y, weights, norms, metric, scales
        See `Problem`.
    costs : (L, p + 1)
        Each row is an `Objective`'s cost followed by its size.
    total, lean
        See `Objective`.
    basis, start : (p,)
        The rows to start from, and coefficients for its vacant places. Both are updated.
    solutions : (L, p)
        Receives the minimisers.

    Returns
    -------
    bool
        Whether every solution was proved optimal.
    """
    n, p = X.shape
    problem = Problem(X, y, weights, norms, metric, scales)
    vertex = Vertex(basis, start, np.empty(p), np.empty((p, p)), np.empty(p))
    sides = Sides(np.empty(n, np.int8), np.empty(n, np.int8), np.empty((2, p + 2)))
    # Most of the long arrays' pages are never touched, and so cost no memory.
    tiers = Tiers(
        np.empty(3 * n, np.uint32),
        np.empty(MOST_TIERS + 1, np.int64),
        np.empty((MOST_TIERS, p)),
        np.empty(MOST_TIERS),
        np.empty(n),
    )
    found = Crossings(np.empty(n), np.empty(n), np.empty(n, np.uint32))
    work = _Work(found, np.empty((p, 2 * p)), np.empty(p), np.empty(1, np.int64))
    _begin(problem, vertex, sides, tiers, work)
    return _walk(problem, vertex, sides, tiers, work, costs, total, lean, solutions)


@compiled
def _begin(problem: Problem, vertex: Vertex, sides: Sides, tiers: Tiers, work: _Work) -> None:
    n, p = problem.X.shape
    for row in range(n):
        tiers.rows[row], sides.side[row], sides.arrival[row] = row, BELOW, BELOW
    for k in range(p + 2):
        sides.above[0, k] = sides.above[1, k] = 0.0
    for k in range(p):
        tiers.centres[0, k] = 0.0
        if vertex.basis[k] != VACANT:
            sides.side[vertex.basis[k]] = ON
    tiers.bounds[0], tiers.bounds[1], tiers.radii[0], work.depth[0] = 0, n, np.inf, 0
    find_edges(problem, vertex, work.table)
    _arrive(problem, vertex, sides, tiers, work)


@compiled
def _walk(
    problem: Problem,
    vertex: Vertex,
    sides: Sides,
    tiers: Tiers,
    work: _Work,
    costs: Floats,
    total: Floats,
    lean: float,
    solutions: Floats,
) -> bool:
    """Solve for each cost in turn.

    A plane that is optimal for two costs is optimal between them. So on a plane that holds
    tied rows, where pivots are dear, gallop ahead and bisect to find the last cost it serves.
    """
    p = len(vertex.coef)
    done, stride, beyond = 0, 1, len(costs)
    while done < len(costs):
        trial = min(done + stride - 1, (done + beyond) // 2)
        objective = Objective(costs[trial][:p], costs[trial, p], total, lean)
        outcome = _descend(problem, vertex, sides, tiers, work, objective, trial > done)
        if outcome == _FAILED:
            return False
        if outcome == _MOVED and trial > done:
            beyond = trial
            continue
        for index in range(done, trial + 1):
            for k in range(p):
                coef = vertex.coef[k]
                solutions[index, k] = coef if abs(coef) > vertex.error[k] else 0.0
        done = trial + 1
        if outcome == _MOVED or done > beyond:
            stride, beyond = 1, len(costs)
        elif outcome == _SHUFFLED:
            stride = min(2 * stride, len(costs))
    return True


@compiled
def _descend(
    problem: Problem,
    vertex: Vertex,
    sides: Sides,
    tiers: Tiers,
    work: _Work,
    objective: Objective,
    stay: bool,
) -> int:
    """Pivot to the optimum. With `stay`, stop short of any step that would move the plane.

    Ties follow Wolfe's method. The plane is held still while its tied rows are given random
    infinitesimal residuals, so every pivot lowers the objective, if only infinitesimally.
    """
    outcome = _STILL
    patience = 1000 + 200 * len(vertex.coef)
    for pivots in range(4 * patience):
        if pivots == patience:  # a slope at the very limit of rounding can make the rule circle
            objective = Objective(objective.cost, objective.cost_size, objective.total, 0.0)
        leaving, sign, descent = choose_edge(problem, vertex, sides, objective, work.table)
        if leaving < 0:
            return outcome
        copy_into(work.edge, vertex.edges[leaving], sign)
        count = _search(problem, vertex, sides, tiers, work, descent)
        if count == 0:
            break
        step = work.found.steps[count - 1]
        if step > 0 and stay:
            return _MOVED
        _exchange(problem, vertex, sides, work.found, count, leaving, sign)
        find_edges(problem, vertex, work.table)
        if step < 0:
            add_into(vertex.nudge, work.edge, -1 / step)
            outcome = max(outcome, _SHUFFLED)
        else:
            _arrive(problem, vertex, sides, tiers, work)
            outcome = _MOVED
    return _FAILED


@compiled
def _search(
    problem: Problem, vertex: Vertex, sides: Sides, tiers: Tiers, work: _Work, descent: float
) -> int:
    """Search along the edge in the smallest tier whose ball holds the end of the step."""
    end = work.table[0][: len(work.edge)]
    while True:
        depth = work.depth[0]
        rows = tiers.rows[tiers.bounds[depth] : tiers.bounds[depth + 1]]
        count, enough = search_edge(
            problem, sides, rows, tiers.residuals, vertex.nudge, work.edge, descent, work.found
        )
        if depth == 0:
            return count
        if enough:
            copy_into(end, vertex.coef, 1.0)
            add_into(end, work.edge, max(work.found.steps[count - 1], 0.0))
            if room_left(problem.metric, tiers, depth, end) >= 0:
                return count
        work.depth[0] = depth - 1
        check_sides(problem, vertex, sides, tiers, depth - 1, depth < 0)


@compiled
def _exchange(
    problem: Problem,
    vertex: Vertex,
    sides: Sides,
    found: Crossings,
    count: int,
    leaving: int,
    sign: float,
) -> None:
    """Flip the rows that the step passes, and swap the one where it ends into the basis."""
    for position in range(count):
        row = np.int64(found.rows[position])
        place(problem, sides, row, ON if position == count - 1 else -np.int64(sides.side[row]))
    if vertex.basis[leaving] != VACANT:
        place(problem, sides, vertex.basis[leaving], BELOW if sign > 0 else ABOVE)
    vertex.basis[leaving] = found.rows[count - 1]


@compiled
def _arrive(problem: Problem, vertex: Vertex, sides: Sides, tiers: Tiers, work: _Work) -> None:
    """Compute the new plane, check the side of every row it could have touched, and screen."""
    find_plane(problem, vertex, work.table)
    for k in range(len(vertex.nudge)):
        vertex.nudge[k] = 0.0
    depth = work.depth[0]
    while depth > 0 and (
        room_left(problem.metric, tiers, depth, vertex.coef) < _MARGIN * tiers.radii[depth]
    ):
        depth -= 1
    check_sides(problem, vertex, sides, tiers, depth, depth >= 0)
    work.depth[0] = narrow(problem, vertex, tiers, depth, work.found)
