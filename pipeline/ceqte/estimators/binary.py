"""Logit, probit and complementary log-log fits by Newton's method.

statsmodels would do this, but importing it takes longer than a whole fit and its overhead
would dominate a bootstrap.
"""

from collections.abc import Callable

import numpy as np

from ceqte.arrays import Bools, Floats
from ceqte.errors import InputError
from ceqte.estimators.linear import gram

_MAX_STEPS = 60
# Convergence is quadratic, so the error after a step this small is at rounding level.
_LAST_STEP = 1e-7

# Log-probability of each row's own arm, its slope and its negative curvature in the index.
Likelihood = tuple[Floats, Floats, Floats]


class SeparationError(InputError):
    """The likelihood has no maximum. ``columns`` are those whose coefficients run away."""

    def __init__(self, columns: list[int]) -> None:
        super().__init__("The confounders predict the treatment perfectly for some rows.")
        self.columns = columns


def _logit(index: Floats, treated: Bools) -> Likelihood:
    sign = 2.0 * treated - 1.0
    signed = sign * index
    small = np.exp(-np.abs(signed))
    other = np.where(signed > 0, small, 1.0) / (1.0 + small)
    return np.minimum(signed, 0.0) - np.log1p(small), sign * other, other * (1.0 - other)


def _probit(index: Floats, treated: Bools) -> Likelihood:
    from scipy.special import log_ndtr

    sign = 2.0 * treated - 1.0
    signed = sign * index
    log_own = log_ndtr(signed)
    mills = np.exp(-0.5 * signed**2 - log_own) / np.sqrt(2 * np.pi)
    return log_own, sign * mills, mills * (mills + signed)


def _cloglog(index: Floats, treated: Bools) -> Likelihood:
    hazard = np.exp(index.clip(-500.0, 6.0))
    event = -np.expm1(-hazard)
    slope = hazard * np.exp(-hazard) / event
    return (
        np.where(treated, np.log(event), -hazard),
        np.where(treated, slope, -hazard),
        np.where(treated, slope * (hazard + slope - 1.0), hazard),
    )


LINKS: dict[str, Callable[[Floats, Bools], Likelihood]] = {
    "logit": _logit,
    "probit": _probit,
    "cloglog": _cloglog,
}


def fit_binary(design: Floats, treated: Bools, weights: Floats, link: str) -> Floats:
    """Maximum-likelihood probabilities of treatment.

    Parameters
    ----------
    design : (n, p) array
        Standardised columns of full rank, the intercept first.
    treated : (n,) bool array
    weights : (n,) array
        Sampling weights.
    link : {"logit", "probit", "cloglog"}

    Returns
    -------
    (n,) array
    """
    likelihood = LINKS[link]
    index = np.zeros(len(design))
    terms = likelihood(index, treated)
    step = np.ones(design.shape[1])
    for _ in range(_MAX_STEPS):
        log_own, slope, curvature = terms
        try:
            step[:] = np.linalg.solve(gram(design, weights * curvature), (weights * slope) @ design)
        except np.linalg.LinAlgError:
            break
        move = design @ step
        if np.abs(step).max() < _LAST_STEP:
            return np.exp(likelihood(index + move, np.ones_like(treated))[0])
        floor = (weights @ log_own) * (1 + 1e-12)
        while weights @ (terms := likelihood(index + move, treated))[0] < floor:
            move /= 2
        index += move
    pull = np.abs(step[1:])
    raise SeparationError(np.flatnonzero(pull >= 0.1 * pull.max()).tolist())
