"""The adaptive estimator against known truths, its invariances, and awkward outcomes."""

import numpy as np
import pytest
from scipy.special import expit

from ceqte import InputError
from ceqte.estimators.adaptive import fit_adaptive
from ceqte.estimators.adaptive.weights import stabilised
from ceqte.simulation import model

LEVELS = np.array([0.9, 0.99, 0.9995])
PROFILES = np.array([[1, 0.3, 1], [1, 0.8, 0]])
FIELDS = ("estimate", "ci_low", "ci_high", "std_error")


def draw(name, n, seed):
    X, treated, y, score = model(name).arrays(n, seed)
    return np.column_stack([np.ones(n), X]), y, treated, 1 / np.where(treated, score, 1 - score)


def table(*arguments, profiles=PROFILES, **options):
    effects = fit_adaptive(*arguments, **options).effects(profiles, LEVELS, 0.95)
    return np.array([getattr(effects, field) for field in FIELDS])


def pareto_arms(n, seed, gammas=(0.5, 0.25)):
    """A randomised trial with no modifiers."""
    rng = np.random.default_rng(seed)
    treated = rng.random(n) < 0.5
    return np.ones((n, 1)), rng.random(n) ** -np.where(treated, *gammas), treated, np.full(n, 2.0)


@pytest.fixture(scope="module", params=["continuous", "heaped"])
def sample(request):
    X, y, treated, inverse = draw(1, 3000, seed=0)
    if request.param == "heaped":
        X, y = (X * 2).round() / 2, np.minimum((y * 4).round() / 4, 12)
    rng = np.random.default_rng(1)
    return X, y, treated, inverse, rng.uniform(0.5, 1.5, 3000), rng.integers(0, 400, 3000)


@pytest.mark.parametrize(("factor", "shift"), [(1, 1e4), (1, -50), (1e-8, 0), (1e8, 3e8)])
def test_a_shift_changes_nothing_and_a_scale_carries_through(sample, factor, shift):
    X, y, *rest = sample
    moved = table(X, factor * y + shift, *rest) / factor
    np.testing.assert_allclose(moved, table(*sample), rtol=1e-5, atol=1e-6)


def test_row_order_weight_scale_and_modifier_units_are_moot(sample):
    order = np.random.default_rng(2).permutation(3000)
    X, y, treated, inverse, sampling, clusters = (column[order] for column in sample)
    units = np.array([[1, 1990, 0], [0, 1e3, 0], [0, 0, 1e-4]])
    changed = table(
        X @ units, y, treated, inverse * 7, sampling * 1e-12, clusters, profiles=PROFILES @ units
    )
    np.testing.assert_allclose(changed, table(*sample), rtol=1e-5, atol=1e-6)


def test_rows_without_weight_are_ignored(sample):
    X, y, treated, inverse, sampling, clusters = sample
    kept = np.arange(3000) % 5 > 0
    weightless = table(X, np.where(kept, y, 1e6), treated, inverse, sampling * kept, clusters)
    np.testing.assert_allclose(weightless, table(*(column[kept] for column in sample)))


def test_weights_are_constant_under_a_logit_on_the_modifiers():
    from ceqte.estimators.propensity import from_scores, parametric_scores

    X, _, treated, _ = draw(1, 2000, seed=0)
    score = parametric_scores(X[:, 1:], treated, np.ones(2000), "logit")
    weights = stabilised(X, treated, from_scores(score, treated).inverse)
    np.testing.assert_allclose(weights, 1, atol=1e-6)


@pytest.mark.parametrize("name", ["1", "2", "3", "2-text"])
def test_large_samples_give_the_true_quantiles(name):
    design = model(name)
    fitted = fit_adaptive(*draw(name, 200_000, seed=0))
    effects = fitted.effects(np.array([[1, *design.profile]]), LEVELS[1:2], 0.95)
    assert effects.q1[0, 0] == pytest.approx(design.quantile(1, 0.99), rel=0.15)
    assert effects.q0[0, 0] == pytest.approx(design.quantile(0, 0.99), rel=0.05)
    assert effects.gamma1[0, 0] == pytest.approx(design.gamma1, abs=0.1)
    assert effects.gamma0[0, 0] == pytest.approx(design.gamma0, abs=0.1)


def test_a_confounder_left_out_of_the_modifiers_is_adjusted_for():
    rng = np.random.default_rng(0)
    x, z, rank = rng.random((3, 60_000))
    score = expit(4 * (z - 0.5) + x - 0.5)
    treated = rng.random(60_000) < score
    X, y = np.column_stack([np.ones(60_000), x]), (1 + x) * (1 + 3 * z) * rank**-0.2
    profile = np.array([[1, 0.5]])
    estimate, low, high, error = table(
        X, y, treated, 1 / np.where(treated, score, 1 - score), profiles=profile
    )
    assert (np.abs(estimate) < 3 * error).all()
    assert (low < estimate).all() and (estimate < high).all()
    unadjusted = table(X, y, treated, np.full(60_000, 2.0), profiles=profile)
    assert (unadjusted[0, :2] > 4 * error[:2]).all()


def test_intervals_cover_and_standard_errors_match_the_sampling_error():
    truth = (1 - LEVELS) ** -0.5 - (1 - LEVELS) ** -0.25
    runs = np.array(
        [table(*pareto_arms(4000, seed), profiles=np.ones((1, 1))) for seed in range(150)]
    )
    estimate, low, high, error = runs[..., 0].transpose(1, 0, 2)
    covered = ((low < truth) & (truth < high)).mean(axis=0)
    assert (covered >= 0.9).all() and (covered < 1).all()
    ratio = np.median(error, axis=0) / estimate.std(axis=0)
    assert (ratio > 0.75).all() and (ratio < 1.35).all()


def test_copies_of_a_row_in_one_cluster_add_no_precision():
    ratios = []
    for seed in range(8):
        once = draw(1, 4000, seed)
        copied = [np.repeat(column, 2, axis=0) for column in once]
        clustered = table(*copied, clusters=np.repeat(np.arange(4000), 2))[3]
        ratios.append([clustered / table(*once)[3], clustered / table(*copied)[3]])
    to_single, to_unclustered = np.mean(ratios, axis=0)
    np.testing.assert_allclose(to_single, 1, rtol=0.25)
    np.testing.assert_allclose(to_unclustered, np.sqrt(2), rtol=0.1)


def test_clusters_of_one_row_change_nothing():
    rows = draw(1, 2000, seed=0)
    np.testing.assert_allclose(table(*rows, clusters=np.arange(2000)), table(*rows), rtol=1e-5)


def test_estimates_and_spread_are_linear_in_the_profile():
    profiles = np.vstack([PROFILES, PROFILES.mean(axis=0)])
    effects = fit_adaptive(*draw(1, 2000, seed=0)).effects(profiles, LEVELS, 0.95)
    for values in (effects.estimate, effects.spread):
        np.testing.assert_allclose(values[:, 2], values[:, :2].mean(axis=1), atol=1e-9)


def test_quantiles_rise_with_the_level():
    fitted = fit_adaptive(*draw(3, 5000, seed=0))
    effects = fitted.effects(np.array([[1, 0.5]]), 1 - np.geomspace(0.5, 1e-6, 200), None)
    assert (np.diff(effects.q1, axis=0) > 0).all() and (np.diff(effects.q0, axis=0) > 0).all()


def test_a_profile_where_quantiles_cross_has_no_answer():
    cells = table(*draw(1, 20_000, seed=0), profiles=np.array([[1, 0.5, 1], [1, -9, 1]]))
    assert np.isfinite(cells[..., 0]).all() and np.isnan(cells[..., 1]).all()


def test_forty_treated_rows_for_six_coefficients_still_answer():
    profile = np.array([[1, *model(2).profile]])
    for seed in range(10):
        assert np.isfinite(table(*draw(2, 1000, seed), profiles=profile)).all()


@pytest.mark.parametrize(
    ("distort", "share"),
    [
        (lambda y: y.round(1), 1),
        (lambda y: np.where(y > 15, 40, y), 1),
        (lambda y: y * (np.arange(len(y)) % 10 < 3), 0.3),
    ],
    ids=["rounded", "top-coded", "mostly zero"],
)
def test_ties_top_codes_and_zeros_leave_the_tail_intact(distort, share):
    X, y, treated, inverse = pareto_arms(60_000, seed=0, gammas=(0.5, 0.5))
    fitted = fit_adaptive(X, distort(y), treated, inverse)
    effects = fitted.effects(X[:1], np.array([0.998]), 0.95)
    assert effects.q1[0, 0] == pytest.approx((0.002 / share) ** -0.5, rel=0.15)
    assert fitted.lowest_level >= 1 - share


def test_a_light_tail_is_followed():
    X, _, treated, inverse = pareto_arms(20_000, seed=0)
    y = np.random.default_rng(1).standard_normal(20_000) * (1 + treated)
    effects = fit_adaptive(X, y, treated, inverse).effects(X[:1], np.array([0.999]), 0.95)
    assert effects.estimate[0, 0] == pytest.approx(3.090, rel=0.1)
    assert effects.gamma1[0, 0] < 0.05


def test_what_has_no_answer_is_refused_with_its_cause():
    X, y, treated, inverse = draw(1, 2000, seed=0)
    with pytest.raises(InputError, match="treated arm has fewer than 5 distinct values"):
        fit_adaptive(X, (y > 2).astype(float), treated, inverse)
    with pytest.raises(InputError, match="fitted exactly"):
        fit_adaptive(X, X.sum(axis=1), treated, inverse)
    with pytest.raises(InputError, match="at least 14 rows"):
        fit_adaptive(X, y, np.arange(2000) < 10, inverse)
    with pytest.raises(InputError, match="treated arm are in one cluster"):
        fit_adaptive(X, y, treated, inverse, clusters=np.where(treated, 0, np.arange(2000)))
