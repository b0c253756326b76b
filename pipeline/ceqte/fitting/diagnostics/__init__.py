"""Reasons to doubt a result: found here, kept as data, and raised as warnings."""

from ceqte.fitting.diagnostics.data import check_data
from ceqte.fitting.diagnostics.record import Diagnostic
from ceqte.fitting.diagnostics.tail import check_tails
from ceqte.fitting.diagnostics.weights import check_weights
from ceqte.fitting.model import Model


def diagnose(model: Model) -> tuple[Diagnostic, ...]:
    """The doubts that hold whichever profiles and levels are asked for."""
    weights = check_weights(model.sample, model.weighting)
    return (*check_data(model.sample), *weights, *check_tails(model))
