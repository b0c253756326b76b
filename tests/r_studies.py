"""Studies that the tests of the R bridge share."""

import warnings

import numpy as np
import pandas as pd

import ceqte
from htv import CONFOUNDERS, MODIFIERS, wages

LEVELS = [0.99, 0.999]


def quiet_fit(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ceqte.warnings.CeqteWarning)
        return ceqte.fit(data, **options)


def wage_fit(**options):
    roles = {"outcome": "wage", "treatment": "college", "confounders": CONFOUNDERS}
    return quiet_fit(wages(), **roles, **{"modifiers": MODIFIERS, "k": 65, **options})


def tied_fit():
    """Banded outcomes, many zeros, discrete modifiers and equal weights."""
    rng = np.random.default_rng(3)
    n = 4000
    data = pd.DataFrame(
        {"t": np.arange(n) % 2, "a": rng.integers(0, 3, n), "g": rng.choice(list("uvw"), n)}
    )
    data["y"] = np.round(5 * rng.pareto(3, n) * (1 + data.a)) * (rng.random(n) < 0.6)
    roles = {"outcome": "y", "treatment": "t", "confounders": ["a", "g"], "modifiers": ["a", "g"]}
    return quiet_fit(data, **roles, propensity=np.full(n, 0.5), k=100)
