"""Checks of settings that are each valid, but not together."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ceqte import limits
from ceqte.columns.names import matching_columns
from ceqte.errors import InputError, suggest
from ceqte.levels import check_side
from ceqte.study.fields import PerArm

if TYPE_CHECKING:
    from ceqte.study.settings import Study


def check_consistency(study: Study) -> None:
    """Raise `InputError` at the first contradiction."""
    _check_data_is_named(study)
    _check_roles(study)
    _check_modifiers_are_confounders(study)
    _check_candidates_are_used(study)
    _check_k(study)
    check_side(study.resolved_levels, study.tail)
    _check_profiles(study)
    _check_profiles_are_complete(study)


def _check_data_is_named(study: Study) -> None:
    if study.data is None and study.download is None:
        raise InputError("`data` is not set. Fill it in with the path of a data file.")


def _check_roles(study: Study) -> None:
    if study.outcome == study.treatment:
        raise InputError(f"{study.outcome!r} is both outcome and treatment. Change one.")
    for role, column in [("outcome", study.outcome), ("treatment", study.treatment)]:
        for key, columns in [("confounders", study.confounders), ("modifiers", study.modifiers)]:
            if columns != "lasso" and column in columns:
                raise InputError(f"The {role} {column!r} is among the `{key}`. Remove it.")
    if study.outcome in study.categorical:
        raise InputError(f"The outcome {study.outcome!r} cannot be `categorical`. Remove it.")


def _check_modifiers_are_confounders(study: Study) -> None:
    for name in [] if study.modifiers == "lasso" else study.modifiers:
        if not matching_columns(name, study.confounders):
            raise InputError(
                f"The modifier {name!r} is not among the `confounders`. Add it there, or "
                f"correct the name. {suggest(name, [*study.confounders, 'lasso'])}"
            )


def _check_candidates_are_used(study: Study) -> None:
    if study.propensity_candidates and study.propensity != "multiply_robust":
        raise InputError(
            "`propensity_candidates` belongs to the propensity multiply_robust alone. "
            "Choose that, or set `propensity_candidates` to null."
        )


def _check_k(study: Study) -> None:
    k = min(study.k.treated, study.k.control) if isinstance(study.k, PerArm) else study.k
    if k != "auto" and k <= study.m:
        raise InputError(
            f"k = {k} must be above m = {study.m}. Choose a k of at least {study.m + 1} and "
            "below the number of rows, or lower `m`."
        )


def _check_profiles(study: Study) -> None:
    profiles = study.profiles or []
    count = math.prod(map(len, profiles.values())) if isinstance(profiles, dict) else len(profiles)
    if count > limits.MAX_PROFILES:
        raise InputError(
            f"`profiles` asks for {count:,} profiles; the limit is {limits.MAX_PROFILES:,}. "
            "List fewer values."
        )
    key = "confounders" if study.modifiers == "lasso" else "modifiers"
    for column in (column for row in study.profile_rows() or [] for column in row):
        if not matching_columns(column, getattr(study, key)):
            raise InputError(
                f"`profiles` sets {column!r}, which is not among the `{key}`. "
                "Add it there, or set `profiles` to null."
            )


def _check_profiles_are_complete(study: Study) -> None:
    for number, row in enumerate(study.profile_rows() or [], start=1):
        for name in [] if study.modifiers == "lasso" else study.modifiers:
            if not matching_columns(name, list(row)):
                raise InputError(
                    f"Profile {number} gives no value for the modifier {name!r}. "
                    "Add one, or set `profiles` to null."
                )
