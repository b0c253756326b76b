"""Treatment effects at extreme levels, with their joint uncertainty."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ceqte.arrays import Floats
from ceqte.estimators.arm import Arm
from ceqte.estimators.extrapolation import arm_quantiles
from ceqte.estimators.influence import cluster_totals, gradient, scores
from ceqte.estimators.linear import matrix_root


@dataclass(frozen=True)
class Effects:
    """Effects at L levels and P profiles.

    Attributes
    ----------
    q1, q0, gamma1, gamma0 : (L, P) arrays
    spread : (L, P, r) array
        A factor of the joint covariance: two effects' covariance is the dot product of their
        vectors. NaN where there is no standard error.
    ci_low, ci_high : (L, P) arrays
    draws : (L, P, B) array, optional
        The bootstrap draws, when the uncertainty comes from them.
    """

    q1: Floats
    q0: Floats
    gamma1: Floats
    gamma0: Floats
    spread: Floats
    ci_low: Floats
    ci_high: Floats
    draws: Floats | None = None

    @property
    def estimate(self) -> Floats:
        return self.q1 - self.q0

    @property
    def std_error(self) -> Floats:
        return np.linalg.norm(self.spread, axis=-1)


def normal_interval(estimate: Floats, spread: Floats, confidence: float) -> tuple[Floats, Floats]:
    margin = NormalDist().inv_cdf(0.5 + confidence / 2) * np.linalg.norm(spread, axis=-1)
    return estimate - margin, estimate + margin


def paper_effects(
    arms: tuple[Arm, Arm], method: str, profiles: Floats, levels: Floats, confidence: float | None
) -> Effects:
    """One of the paper's estimators, with delta-method intervals.

    The variance counts the tail index, the intermediate quantile and their covariance, and
    treats the weights as known. QR has none.

    Parameters
    ----------
    arms : (treated, control)
    method : {"HM", "HC", "MM", "QR"}
    profiles : (P, d) array
    levels : (L,) array
    confidence : float or None
        None skips the intervals.
    """
    one, zero = (arm_quantiles(arm, method, profiles, levels) for arm in arms)
    shape = one.quantile.shape
    spread = np.full((*shape, 1), np.nan)
    low = high = spread[..., 0]
    if confidence is not None and method != "QR":
        slopes = [
            gradient(arms[0], method, profiles, one),
            -gradient(arms[1], method, profiles, zero),
        ]
        spread = np.concatenate(slopes, axis=2) @ matrix_root(_joint_covariance(arms, method))
        low, high = normal_interval(one.quantile - zero.quantile, spread, confidence)
    gamma1, gamma0 = (np.broadcast_to(fitted.gamma, shape) for fitted in (one, zero))
    return Effects(one.quantile, zero.quantile, gamma1, gamma0, spread, low, high)


def _joint_covariance(arms: tuple[Arm, Arm], method: str) -> Floats:
    one, zero = (np.nan_to_num(scores(arm, method), copy=False) for arm in arms)
    if arms[0].clusters is None or arms[1].clusters is None:
        apart = np.zeros((one.shape[1], zero.shape[1]))
        return np.block([[one.T @ one, apart], [apart.T, zero.T @ zero]])
    count = int(max(arms[0].clusters.max(), arms[1].clusters.max())) + 1
    totals = np.hstack(
        [
            cluster_totals(one, arms[0].clusters, count),
            cluster_totals(zero, arms[1].clusters, count),
        ]
    )
    return totals.T @ totals
