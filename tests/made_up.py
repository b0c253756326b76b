"""Made-up data with a Pareto tail, for tests."""

import warnings

import numpy as np
import pandas as pd

import ceqte


def pareto_data(n=3000, seed=0, gammas=(0.4, 0.25)):
    """y = (1 + x) * U ** -gamma, with a treatment that depends on x and z."""
    random = np.random.default_rng(seed)
    x, z = random.uniform(size=n), random.normal(size=n)
    t = (random.uniform(size=n) < 1 / (1 + np.exp(0.5 - x - 0.4 * z))).astype(int)
    y = (1 + x) * random.uniform(size=n) ** -np.where(t, *gammas)
    return pd.DataFrame({"y": y, "t": t, "x": x, "z": z})


def fit(data, **changes):
    settings = {"outcome": "y", "treatment": "t", "confounders": ["x", "z"], "modifiers": ["x"]}
    return ceqte.fit(data, **settings | {"propensity": "logit", "k": 200} | changes)


def quiet_fit(data, **changes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ceqte.warnings.CeqteWarning)
        return fit(data, **changes)


def estimates(fitted, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ceqte.warnings.CeqteWarning)
        return fitted.effects(**options)["estimate"].to_numpy()
