"""Reasons to doubt a result: found here, kept as data, and raised as warnings."""

from ceqte.fitting.checks.data import check_data
from ceqte.fitting.checks.tail import check_tails
from ceqte.fitting.checks.weights import check_weights
from ceqte.fitting.diagnostic import Diagnostic
from ceqte.fitting.model import Model


def diagnose(model: Model) -> tuple[Diagnostic, ...]:
    """The doubts that hold whichever profiles and levels are asked for."""
    weights = check_weights(model.sample, model.weighting)
    return (*check_data(model.sample), *weights, *model.wrong_signs, *check_tails(model))
