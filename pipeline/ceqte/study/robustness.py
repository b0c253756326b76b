"""The headline effects, those at the reference profile, under other choices."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ceqte.errors import InputError
from ceqte.fitting.frames import blank_effects
from ceqte.fitting.model import Model
from ceqte.fitting.options import METHODS, Propensity
from ceqte.fitting.thresholds import Thresholds, build_arms
from ceqte.fitting.weighting import fit_weighting
from ceqte.study.analysis import Analysis

_MULTIPLES = 2.0 ** (np.arange(-6, 7) / 4)
_LARGE_SAMPLE = 200_000


def _headline(analysis: Analysis, model: Model, method: str) -> pd.DataFrame:
    """One row per level, without the modifiers. If there is no estimate, ``note`` says why."""
    try:
        effects = replace(analysis.query(method), model=model).effects(analysis.reference)
    except InputError as error:
        return _refused(analysis, method, error)
    note = " ".join(found["finding"] for found in effects.attrs.pop("diagnostics"))
    return effects.iloc[:, len(model.modifiers) :].assign(note=note)


def _refused(analysis: Analysis, method: str, error: InputError) -> pd.DataFrame:
    return blank_effects(analysis.levels, method).assign(note=str(error))


def _thresholds(model: Model, multiple: float = 1.0) -> Thresholds:
    return Thresholds(
        tuple(round(arm.k * multiple) for arm in model.arms),
        tuple(max(round(arm.k_quantile * multiple), 1) for arm in model.arms),
        model.arms[0].m,
    )


def by_method(analysis: Analysis) -> pd.DataFrame:
    return pd.concat([_headline(analysis, analysis.model, m) for m in METHODS], ignore_index=True)


def by_k(analysis: Analysis) -> pd.DataFrame:
    """HM and HC with every k scaled by ``multiple``, wherever that leaves a usable tail."""
    model, frames = analysis.model, []
    # Where rounding makes multiples coincide, the one nearest to 1 stands for them.
    multiples = _MULTIPLES if model.sample.n < _LARGE_SAMPLE else _MULTIPLES[::2]
    nearest_last = sorted(multiples, key=lambda multiple: -abs(np.log(multiple)))
    distinct = {_thresholds(model, multiple).k: multiple for multiple in nearest_last}
    for multiple in sorted(distinct.values()):
        thresholds = _thresholds(model, multiple)
        ks = [k or 0 for k in (*thresholds.k, *thresholds.k_quantile)]
        if min(ks[:2]) <= thresholds.m or max(ks) >= model.sample.n:
            continue
        try:
            arms = build_arms(model.sample, model.modifiers, model.weighting.inverse, thresholds)
        except InputError:
            continue
        for method in ("HM", "HC"):
            frame = _headline(analysis, replace(model, arms=arms), method)
            frames.append(frame.assign(multiple=multiple, k1=arms[0].k, k0=arms[1].k))
    return pd.concat(frames, ignore_index=True)


def by_specification(analysis: Analysis) -> pd.DataFrame:
    """All against selected confounders, logit against multiply robust, HM against HC; k is held."""
    frames = []
    own = analysis.propensity.on, analysis.propensity.name
    usual = product(("all", "selected"), ("multiply_robust", "logit"))
    for on, name in dict.fromkeys([*usual, own]):
        methods = ("HM", "HC")
        try:
            model = _reweighted(analysis.model, name, on)
            results = [_headline(analysis, model, method) for method in methods]
        except InputError as error:
            results = [_refused(analysis, method, error) for method in methods]
        for frame in results:
            frame.insert(0, "confounders", on)
            frame.insert(1, "propensity", name)
            frames.append(
                frame.assign(main=(frame["method"] == analysis.study.method) & ((on, name) == own))
            )
    return pd.concat(frames, ignore_index=True)


def _reweighted(model: Model, name: str, on: str) -> Model:
    if (name, on) == (model.propensity.name, model.propensity.on):
        return model
    candidates = model.propensity.candidates if name == "multiply_robust" else None
    options = Propensity(name, candidates, on, model.propensity.clip)
    sample = replace(model.sample, scores=None)
    weighting = fit_weighting(sample, model.modifiers, options, model.seed)
    arms = build_arms(sample, model.modifiers, weighting.inverse, _thresholds(model))
    return replace(model, sample=sample, propensity=options, weighting=weighting, arms=arms)
