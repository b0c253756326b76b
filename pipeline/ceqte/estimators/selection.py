"""Choose the modifiers: quantile LASSO, then adaptive LASSO, each tuned by BIC."""

from dataclasses import dataclass

import numpy as np

from ceqte.arrays import Bools, Floats, Ints
from ceqte.errors import InputError
from ceqte.solver.inputs import checked_levels, checked_rows
from ceqte.solver.penalties import penalised_fits

_UNPENALISED = 2  # the intercept and the treatment
_PENALTIES_PER_DECADE = 25


@dataclass(frozen=True)
class PenaltyPath:
    """Minimisers of ``mean weighted check loss + penalty * sum(penalty_factors * |b|)``.

    Attributes
    ----------
    columns : (q,)
        The columns of X that took part.
    penalty_factors : (q,)
    penalties : (L,)
        Falling from one that removes every column.
    coefficients : (L, 2 + q)
        Intercept, treatment and standardised columns, in the outcome's units.
    bic : (L,)
    best : int
        The position of the chosen penalty.
    """

    columns: Ints
    penalty_factors: Floats
    penalties: Floats
    coefficients: Floats
    bic: Floats
    best: int


@dataclass(frozen=True)
class Selection:
    """The sorted numbers of the groups kept, and the two stages that led to them.

    `adaptive` is None when the first stage kept nothing.
    """

    kept: Ints
    lasso: PenaltyPath
    adaptive: PenaltyPath | None


@dataclass(frozen=True)
class _Sample:
    unpenalised: Floats
    X: Floats
    y: Floats
    shares: Floats  # weights that sum to 1
    level: float


def select_columns(
    X: Floats,
    y: Floats,
    treatment: Bools,
    groups: Ints,
    weights: Floats | None = None,
    level: float = 0.95,
) -> Selection:
    """Find the confounders that shift the outcome's quantile at `level`.

    Parameters
    ----------
    X : (n, p)
        Confounder columns, without an intercept. p may be 0.
    y, treatment : (n,)
    groups : (p,)
        The confounder that each column belongs to. A group is kept if any of its columns is.
    weights : (n,), optional
        Sampling weights. Rows with weight 0 are ignored, and do not count towards n.
    level : float

    Notes
    -----
    Columns are standardised by their weighted mean and weighted population standard deviation;
    constant ones are left out. The intercept and the treatment are never penalised.

    *Factors.* They are 1 in the first stage. The second takes every column of the surviving
    groups, with the factor ``max(s) / s[g]`` for group g, where ``s[g]`` is the group's largest
    absolute coefficient in the first stage's chosen fit.

    *Penalties.* ``top * 10 ** (-j / 25)`` for j = 0, 1, ..., not below
    ``top / (100 * sqrt(n) * max(factors))``. Here ``top = sqrt(level * (1 - level))`` bounds the
    loss's slope in a standardised column, and ``top / sqrt(n)`` is that slope's noise. The path
    starts at the last penalty that removes every column, and ends before the first fit with more
    than ``max(n / 2, 2)`` coefficients, since BIC rewards interpolation without limit.

    *Choice.* ``BIC = log(mean check loss) + df * log(n) / (2 * n)``, where df counts the
    intercept, the treatment and the other non-zero coefficients. A loss below 1e-13 of the mean
    ``|y|`` is rounding, and is raised to that. Of the penalties within 1e-10 of the least BIC
    the largest wins.

    This BIC is lenient in a heavy tail, where the loss is noisy: at level 0.95, with t(5) noise
    and 2,000 rows, asymptotic theory has it keep about one useless column in five.
    """
    sample = _checked_sample(X, y, treatment, weights, level)
    groups = np.asarray(groups, dtype=np.int64)
    if groups.shape != sample.X.shape[1:]:
        raise InputError(f"groups must hold one number for each of {sample.X.shape[1]} columns.")
    varying = np.flatnonzero(np.ptp(sample.X, axis=0) > 0)
    lasso = _tuned_path(sample, varying, np.ones(len(varying)))
    sizes = _group_sizes(lasso, groups)
    if not sizes.any():
        return Selection(groups[:0].copy(), lasso, None)
    adaptive = _tuned_path(sample, varying[sizes > 0], sizes.max() / sizes[sizes > 0])
    kept = groups[adaptive.columns[_group_sizes(adaptive, groups) > 0]]
    return Selection(np.unique(kept), lasso, adaptive)


def _checked_sample(
    X: Floats, y: Floats, treatment: Bools, weights: Floats | None, level: float
) -> _Sample:
    if np.ndim(X) != 2 or np.shape(treatment) != (len(X),):
        raise InputError("X must be a matrix with one row for each value of the treatment.")
    rows, y, weights = checked_rows(np.c_[np.ones(len(X)), treatment, X], y, weights)
    if np.ptp(rows[:, 1]) == 0:
        raise InputError("Selection needs both treated and control rows with a positive weight.")
    (level,) = checked_levels(level)
    return _Sample(
        rows[:, :_UNPENALISED], rows[:, _UNPENALISED:], y, weights / weights.sum(), level
    )


def _group_sizes(path: PenaltyPath, groups: Ints) -> Floats:
    """For each column of the path, the largest absolute coefficient chosen in its group."""
    sizes, members = np.abs(path.coefficients[path.best, _UNPENALISED:]), groups[path.columns]
    return np.array([sizes[members == group].max() for group in members])


def _tuned_path(sample: _Sample, columns: Ints, factors: Floats) -> PenaltyPath:
    n = len(sample.y)
    design = np.c_[sample.unpenalised, _standardised(sample.X[:, columns], sample.shares)]
    penalties = _penalty_grid(sample.level, n, factors)
    # Past the top a column is out whatever its penalty, and a huge one would cost precision.
    capped = np.minimum(np.outer(penalties, factors), 2 * penalties[0])
    fits: list[Floats] = []
    for coef in penalised_fits(design, sample.y, sample.shares, sample.level, _UNPENALISED, capped):
        if fits and _degrees_of_freedom(coef) > max(n / 2, _UNPENALISED):
            break
        fits.append(coef)
    empty = np.cumsum([_degrees_of_freedom(coef) - _UNPENALISED for coef in fits]) == 0
    first = max(int(empty.sum()) - 1, 0)
    bic = np.array([_bic(sample, design, coef) for coef in fits[first:]])
    best = int(np.argmax(bic <= bic.min() + 1e-10))
    return PenaltyPath(
        columns, factors, penalties[first : len(fits)], np.array(fits[first:]), bic, best
    )


def _standardised(X: Floats, shares: Floats) -> Floats:
    centred = X - X[0]  # exact for a column far from 0, where the mean would round
    centred -= shares @ centred
    return centred / np.sqrt(shares @ centred**2)


def _penalty_grid(level: float, n: int, factors: Floats) -> Floats:
    decades = np.log10(100 * np.sqrt(n) * factors.max(initial=1))
    steps = np.arange(int(_PENALTIES_PER_DECADE * decades + 1e-9) + 1)
    return np.sqrt(level * (1 - level)) * 10 ** (-steps / _PENALTIES_PER_DECADE)


def _degrees_of_freedom(coef: Floats) -> int:
    return _UNPENALISED + int(np.count_nonzero(coef[_UNPENALISED:]))


def _bic(sample: _Sample, design: Floats, coef: Floats) -> float:
    n = len(sample.y)
    residuals = sample.y - design @ coef
    loss = float(sample.shares @ (residuals * (sample.level - (residuals < 0))))
    rounding = max(1e-13 * float(sample.shares @ np.abs(sample.y)), 1e-300)
    return float(np.log(max(loss, rounding)) + _degrees_of_freedom(coef) * np.log(n) / (2 * n))
