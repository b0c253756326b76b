"""The paper's four estimators of an arm's extreme quantiles."""

from dataclasses import dataclass

import numpy as np

from ceqte.arrays import Floats
from ceqte.estimators.arm import Arm

PAPER_METHODS = ("HM", "HC", "MM", "QR")


@dataclass(frozen=True)
class ArmQuantiles:
    """``quantile = start * reach ** gamma``, for L levels and P profiles.

    Attributes
    ----------
    quantile : (L, P) array
    start, gamma : (P,) arrays
        The intermediate quantile and the tail index. NaN for QR.
    reach : (L, 1) array
        ``k / (n (1 - level))``.
    """

    quantile: Floats
    start: Floats
    gamma: Floats
    reach: Floats


def arm_quantiles(arm: Arm, method: str, profiles: Floats, levels: Floats) -> ArmQuantiles:
    """Estimate an arm's quantiles at ``levels`` (L,) for ``profiles`` (P, d).

    HM and HC extrapolate the fitted intermediate quantile with the marginal or the conditional
    index, MM extrapolates the marginal quantile, and QR fits at the level itself. A start that
    is not positive cannot be scaled up, and gives NaN.
    """
    reach = (arm.k_quantile / (arm.n * (1 - levels)))[:, None]
    each = np.ones(len(profiles))
    if method == "QR":
        return ArmQuantiles(arm.fit_at(levels) @ profiles.T, np.nan * each, np.nan * each, reach)
    marginal = arm.marginal_quantile * each
    start = marginal if method == "MM" else arm.quantiles(arm.coefficients, profiles)
    gamma = arm.conditional_gamma(profiles) if method == "HC" else arm.gamma * each
    usable = (start > 0) & np.isfinite(gamma)
    return ArmQuantiles(np.where(usable, start * reach**gamma, np.nan), start, gamma, reach)
