"""The bootstrap: resample rows or clusters, refit the propensity model, estimate again."""

import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ceqte.arrays import Bools, Floats, Ints
from ceqte.errors import InputError
from ceqte.estimators.arm import Arm
from ceqte.estimators.effects import Effects, paper_effects
from ceqte.fitting.model import Model
from ceqte.fitting.options import Bootstrap, Propensity
from ceqte.fitting.thresholds import design_of
from ceqte.fitting.variables import columns_of
from ceqte.fitting.weighting import propensity_variables, weigh

_DRAWS_PER_TASK = 25


@dataclass(frozen=True)
class _Problem:
    """What a worker needs for a draw. The modifiers and each ``k/n`` stay as in the fit."""

    confounders: Floats
    X: Floats
    y: Floats
    treated: Bools
    sampling: Floats
    clusters: Ints | None
    scores: Floats | None
    propensity: Propensity
    thresholds: list[tuple[int, int, int]]
    seed: int


def draw_effects(
    model: Model, methods: list[str], profiles: Floats, levels: Floats, options: Bootstrap
) -> Floats:
    """Bootstrap draws of the effects, (methods, L, P, draws). A draw with no estimate is NaN."""
    from tqdm import tqdm

    from ceqte.parallel import run_tasks

    numbers = range(options.draws)
    tasks = [numbers[start : start + _DRAWS_PER_TASK] for start in numbers[::_DRAWS_PER_TASK]]
    work = partial(_draws, _problem(model), methods, profiles, levels)
    draws: list[Floats] = []
    with tqdm(
        total=options.draws,
        desc="Bootstrap",
        file=sys.stderr,
        disable=not options.progress,
    ) as progress:
        for batch in run_tasks(work, tasks, options.workers, options.scheduler):
            draws += batch
            progress.update(len(batch))
    return np.stack(draws, axis=-1)


def percentile_summary(draws: Floats, confidence: float) -> tuple[Floats, Floats, Floats]:
    """``spread``, ``ci_low`` and ``ci_high`` of draws along the last axis.

    A cell in which more than half of the draws failed gets none.
    """
    counts = np.isfinite(draws).sum(axis=-1, keepdims=True)
    enough = 2 * counts >= draws.shape[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        centred = np.nan_to_num(draws - np.nanmean(draws, axis=-1, keepdims=True))
        spread = np.where(enough, centred / np.sqrt(counts - 1), np.nan)
        tails = [0.5 - confidence / 2, 0.5 + confidence / 2]
        low, high = np.nanquantile(np.where(enough, draws, np.nan), tails, axis=-1)
    return spread, low, high


def with_draws(effects: Effects, draws: Floats, confidence: float) -> Effects:
    draws = np.where(np.isnan(effects.estimate)[..., None], np.nan, draws)
    spread, low, high = percentile_summary(draws, confidence)
    return replace(effects, spread=spread, ci_low=low, ci_high=high, draws=draws)


def _problem(model: Model) -> _Problem:
    sample, propensity = model.sample, model.propensity
    variables = propensity_variables(sample, model.modifiers, propensity)
    if model.weighting.candidates:
        propensity = replace(propensity, candidates=model.weighting.candidates)
    return _Problem(
        sample.X[:, columns_of(variables)],
        design_of(sample, model.modifiers),
        sample.y,
        sample.treated,
        sample.sampling,
        sample.clusters,
        sample.scores,
        propensity,
        [(arm.k, arm.k_quantile, arm.m) for arm in model.arms],
        model.seed,
    )


def _draws(
    problem: _Problem, methods: list[str], profiles: Floats, levels: Floats, numbers: range
) -> list[Floats]:
    estimates = []
    for number in numbers:
        # A stream of its own makes each draw the same whichever worker gets it.
        rows = _resample(problem, np.random.default_rng([problem.seed, number]))
        draw = np.full((len(methods), len(levels), len(profiles)), np.nan)
        with suppress(InputError):
            arms, inverse = _refit(problem, rows)
            for position, method in enumerate(methods):
                with suppress(InputError, ArithmeticError):
                    draw[position] = _estimate(
                        problem, rows, arms, inverse, method, profiles, levels
                    )
        estimates.append(draw)
    return estimates


def _resample(problem: _Problem, random: np.random.Generator) -> Ints:
    units = np.arange(len(problem.y)) if problem.clusters is None else problem.clusters
    count = int(units.max()) + 1
    times = np.bincount(random.integers(count, size=count), minlength=count)
    return np.repeat(np.arange(len(units)), times[units])


def _refit(problem: _Problem, rows: Ints) -> tuple[tuple[Arm, Arm], Floats]:
    treated, sampling = problem.treated[rows], problem.sampling[rows]
    if treated.all() or not treated.any():
        raise InputError("The draw holds one arm only.")
    sampling = sampling / sampling.mean()
    # Copies of a row share a fold, or a cross-fitted classifier would see its own test rows.
    groups = rows if problem.clusters is None else problem.clusters[rows]
    scores = None if problem.scores is None else problem.scores[rows]
    inverse = weigh(
        problem.confounders[rows],
        treated,
        sampling,
        groups,
        scores,
        problem.propensity,
        problem.seed,
    ).inverse
    growth = len(rows) / len(problem.y)
    one, zero = (
        Arm(
            problem.X[rows[in_arm]],
            problem.y[rows[in_arm]],
            (inverse * sampling)[in_arm],
            len(rows),
            max(round(k * growth), m + 1),
            max(round(k_quantile * growth), 1),
            m,
        )
        for in_arm, (k, k_quantile, m) in zip((treated, ~treated), problem.thresholds, strict=True)
    )
    return (one, zero), inverse


def _estimate(
    problem: _Problem,
    rows: Ints,
    arms: tuple[Arm, Arm],
    inverse: Floats,
    method: str,
    profiles: Floats,
    levels: Floats,
) -> Floats:
    if method != "adaptive":
        return paper_effects(arms, method, profiles, levels, None).estimate
    from ceqte.estimators.adaptive import fit_adaptive

    sampling = problem.sampling[rows] / problem.sampling[rows].mean()
    fitted = fit_adaptive(
        problem.X[rows], problem.y[rows], problem.treated[rows], inverse, sampling
    )
    return fitted.effects(profiles, levels, None).estimate
