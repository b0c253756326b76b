"""Of several minimisers the solver returns one that depends on the problem alone."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from ceqte import quantile_path
from quantile_oracle import awkward_problem

TAUS = np.arange(1, 20) / 20


@pytest.fixture(params=["normal", "banded", "zeros"])
def problems(request):
    """Dummy columns and whole weights make most of these minimisers non-unique."""
    rng = np.random.default_rng(0)
    sizes = [20, 40, 40, 100, 400, 6000]
    return [awkward_problem(rng, n, 4, "dummies", request.param, "integer") for n in sizes]


def assert_same(path, expected):
    np.testing.assert_allclose(path, expected, rtol=1e-9, atol=1e-9)


def test_row_order(problems):
    for X, y, w in problems:
        order = np.argsort(-y)
        assert_same(quantile_path(X[order], y[order], TAUS, w[order]), quantile_path(X, y, TAUS, w))


def test_other_levels(problems):
    taus = np.arange(1, 200) / 200
    for X, y, w in problems:
        alone = [quantile_path(X, y, tau, w)[0] for tau in taus[::3]]
        assert_same(quantile_path(X, y, taus, w)[::3], alone)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scale_of_outcome_and_weights(problems, scale):
    for X, y, w in problems:
        scaled = quantile_path(X, scale * y, TAUS, 1e-12 * w)
        assert_same(scaled / scale, quantile_path(X, y, TAUS, w))


def test_units_and_origin_of_columns(problems):
    for X, y, w in problems:
        moved = X * [1, 1e-7, 1e9, 1] + [0, 0, 0, 2000]
        assert_same(quantile_path(moved, y, TAUS, w) @ moved.T, quantile_path(X, y, TAUS, w) @ X.T)


def test_integer_weights_against_repeated_rows(problems):
    for X, y, w in problems:
        rows = np.repeat(np.arange(len(y)), w.astype(int))
        assert_same(quantile_path(X[rows], y[rows], TAUS), quantile_path(X, y, TAUS, w))


def best_line(x, y, tau):
    """The documented rule, by trying every line through two points in exact arithmetic."""
    points = list(zip(x, y, strict=True))
    ranked = set()
    for (x0, y0), (x1, y1) in combinations(points, 2):
        if x0 != x1:
            slope = Fraction(y1 - y0, x1 - x0)
            intercept = y0 - slope * x0
            residuals = [b - intercept - slope * a for a, b in points]
            loss = sum(r * (tau - (r < 0)) for r in residuals)
            ranked.add((loss, -sum(residuals), slope, intercept))
    first, *others = sorted(ranked)
    return [float(first[3]), float(first[2])], any(other[:2] == first[:2] for other in others)


def test_the_rule_is_the_documented_one():
    rng, decided_by_slope = np.random.default_rng(1), 0
    for _ in range(40):
        x, y = [0, 2, *rng.integers(0, 3, 6).tolist()], rng.integers(0, 5, 8).tolist()
        for tau in (Fraction(1, 4), Fraction(1, 2), Fraction(3, 4)):
            expected, needs_slope = best_line(x, y, tau)
            decided_by_slope += needs_slope
            assert_same(quantile_path(np.c_[np.ones(8), x], y, float(tau))[0], expected)
    assert decided_by_slope > 0


@pytest.mark.parametrize("n", [1, 10, 1044, 50_000])
def test_an_intercept_gives_the_smallest_outcome_that_reaches_the_level(n):
    rng = np.random.default_rng(n)
    y, weights = rng.pareto(2, n), rng.integers(1, 4, n)
    repeated = np.sort(np.repeat(y, weights))
    total = len(repeated)
    k = np.arange(1, total)
    for taus, ranks in ((1 - k / total, total - k), (k / total, k), ((k + 0.5) / total, k + 1)):
        path = quantile_path(np.ones((n, 1)), y, taus, weights)
        np.testing.assert_array_equal(path[:, 0], repeated[ranks - 1])


def test_the_most_extreme_levels_give_the_envelopes():
    X, y, w = awkward_problem(np.random.default_rng(2), 300, 3, "normal", "wild", "inverse")
    path = quantile_path(X, y, [5e-324, 1e-20, 1 - 2.0**-53], w)
    assert_same(path, quantile_path(X, y, [1e-6, 1e-6, 1 - 1e-6], w))
    assert_same([(y - X @ path[0]).min(), (y - X @ path[2]).max()], 0)


def test_the_size_of_an_outlier_is_irrelevant():
    X, y, w = awkward_problem(np.random.default_rng(3), 500, 3, "mixed", "normal", "equal")
    mild, wild = (np.r_[size, -size, y[2:]] for size in (1e3, 1e30))
    assert_same(quantile_path(X, wild, TAUS, w), quantile_path(X, mild, TAUS, w))


def test_a_quantile_of_zero_is_exactly_zero():
    X, y, w = awkward_problem(np.random.default_rng(4), 2000, 4, "normal", "zeros", "inverse")
    assert not quantile_path(X, y, [0.1, 0.5], w).any()
    assert not quantile_path(X, y + 0.3, [0.1, 0.5], w)[:, 1:].any()
