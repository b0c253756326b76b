"""Data-generating processes with known extreme quantiles."""

from ceqte.simulation.models import Model, model

__all__ = ["Model", "model"]
