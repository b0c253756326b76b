"""``ceqte.fit``."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ceqte.fitting import modifiers as choose
from ceqte.fitting.diagnostic import warn
from ceqte.fitting.identification import check_modifiers, check_sample
from ceqte.fitting.intake import build_sample
from ceqte.fitting.model import Model
from ceqte.fitting.options import Propensity, as_list, one_of, selection_quantile, whole_number
from ceqte.fitting.result import Fit
from ceqte.fitting.sample import Roles
from ceqte.fitting.thresholds import build_arms, checked_thresholds
from ceqte.fitting.weighting import fit_weighting


def fit(
    data: pd.DataFrame,
    *,
    outcome: str,
    treatment: str,
    confounders: Sequence[str],
    modifiers: str | Sequence[str] = "lasso",
    propensity: Any = "multiply_robust",
    k: int | str | Mapping[str, int | str] = "auto",
    m: int = 10,
    k_quantile: int | Mapping[str, int] | None = None,
    treated: object = None,
    categorical: Sequence[str] = (),
    weights: str | None = None,
    cluster: str | None = None,
    tail: str = "upper",
    selection_level: float = 0.95,
    seed: int = 0,
) -> Fit:
    """Fit the conditional extreme quantile treatment effect.

    Each arm's quantile at level ``p`` is ``x'b(1 - k/n) * (k / (n (1 - p))) ** gamma``, with
    ``b`` from inverse-probability-weighted quantile regression and ``gamma`` a Hill-type index.

    Parameters
    ----------
    data : DataFrame
        Rows that miss a value in any column used are dropped, with a warning.
    outcome, treatment : str
    confounders : sequence of str
        Text and factor columns become dummies.
    modifiers : "lasso" or sequence of str
        The confounders that the effect may vary with.
    propensity : str, classifier, array or Propensity
        A model's name, a scikit-learn classifier, one score per row, or ``ceqte.Propensity``
        for the further options.
    k : int, "auto" or {"treated": ..., "control": ...}
        The tail starts at level ``1 - k/n``, where ``n`` counts the rows of both arms.
    m : int
        HC uses the levels ``1 - i/n`` for ``i = m..k``.
    k_quantile : int or mapping, optional
        Another ``k`` for the quantile that is extrapolated; the index keeps ``k``.
    treated : optional
        The treatment's value in the treated arm, unless it is 0/1, true/false or yes/no.
    categorical : sequence of str
        Numeric confounders whose values are categories.
    weights, cluster : str, optional
        Columns of sampling weights and of cluster identifiers.
    tail : {"upper", "lower"}
    selection_level : float
        The LASSO's quantile level. For the lower tail, 0.95 means 0.05.
    seed : int
        For cross-fitting and the bootstrap.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
    """
    options = propensity if isinstance(propensity, Propensity) else Propensity(propensity)
    tail = one_of("tail", tail, ("upper", "lower"))
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    selection_level = selection_quantile(selection_level, tail)
    roles = Roles(
        outcome,
        treatment,
        as_list(confounders),
        treated,
        as_list(categorical),
        weights,
        cluster,
        tail,
    )
    sample = build_sample(data, roles, options.model if options.supplied else None)
    thresholds = checked_thresholds(k, k_quantile, m, sample.n)
    check_sample(sample)
    if isinstance(modifiers, str) and modifiers == "lasso":
        chosen = choose.kept_by(sample, choose.select(sample, selection_level))
    else:
        chosen = choose.named(sample, modifiers)
    check_modifiers(sample, chosen)
    weighting = fit_weighting(sample, chosen, options, seed)
    arms = build_arms(sample, chosen, weighting.inverse, thresholds)
    result = Fit(Model(sample, chosen, options, weighting, arms, seed))
    warn(result._diagnostics, stacklevel=2)
    return result
