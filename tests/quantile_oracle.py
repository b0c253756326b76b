"""Quantile regression by HiGHS, and awkward problems to try the solver on."""

import numpy as np
from scipy.optimize import linprog

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def check_loss(X, y, tau, weights, coef):
    residuals = y - X @ coef
    return weights @ (residuals * (tau - (residuals < 0)))


def highs_fit(X, y, tau, weights, penalties=None):
    """Minimise the summed check loss plus ``penalties @ |b|``, through the dual."""
    p = X.shape[1]
    penalties = np.zeros(p) if penalties is None else penalties
    bounds = np.c_[np.r_[(tau - 1) * weights, -penalties], np.r_[tau * weights, penalties]]
    problem = {
        "A_eq": np.c_[X.T, np.eye(p)],
        "b_eq": np.zeros(p),
        "bounds": bounds / weights.mean(),
    }
    for options in (TIGHT, {}):
        result = linprog(-np.r_[y, np.zeros(p)], **problem, method="highs-ds", options=options)
        if result.success:
            return -result.eqlin.marginals
    raise RuntimeError(result.message)


COLUMNS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "dummies": lambda rng, shape: (rng.random(shape) < rng.uniform(0.1, 0.6, shape[1])) * 1.0,
    "counts": lambda rng, shape: rng.integers(0, 4, shape) * 1.0,
    "tenths": lambda rng, shape: rng.integers(-5, 6, shape) * 0.1,
    "skewed": lambda rng, shape: rng.lognormal(0, 2, shape),
    "mixed": lambda rng, shape: np.where(
        np.arange(shape[1]) % 2, rng.random(shape), rng.random(shape) < 0.3
    ),
}
OUTCOMES = {
    "normal": lambda rng, signal: signal + rng.normal(size=len(signal)),
    "pareto": lambda rng, signal: (1 + np.abs(signal)) * rng.pareto(2, len(signal)),
    "wild": lambda rng, signal: signal + rng.standard_t(0.7, len(signal)),
    "banded": lambda rng, signal: np.round(np.tanh(signal) + rng.normal(size=len(signal))) * 0.1,
    "zeros": lambda rng, signal: (rng.random(len(signal)) > 0.67) * rng.pareto(2, len(signal)),
    "top-coded": lambda rng, signal: np.minimum(signal + rng.normal(size=len(signal)), 1),
    "mostly exact": lambda rng, signal: signal + (rng.random(len(signal)) < 0.2),
}
WEIGHTS = {
    "equal": lambda rng, n: np.ones(n),
    "integer": lambda rng, n: rng.integers(1, 4, n) * 1.0,
    "inverse": lambda rng, n: 1 / rng.uniform(0.02, 1, n),
    "six orders": lambda rng, n: 10 ** rng.uniform(-3, 3, n),
}


def awkward_problem(rng, n, p, columns, outcome, weights):
    """X (full rank, intercept first), y and weights. One time in four, rows repeat."""
    while True:
        X = np.c_[np.ones(n), COLUMNS[columns](rng, (n, p - 1))]
        y = OUTCOMES[outcome](rng, X @ rng.integers(-2, 3, p))
        if rng.random() < 0.25:
            rows = rng.integers(0, n, n)
            X, y = X[rows], y[rows]
        if np.linalg.matrix_rank(X) == p:
            return X, y, WEIGHTS[weights](rng, n)
