"""Conditional extreme quantile treatment effects for heavy-tailed outcomes.

The public interface is what ``__all__`` lists; see ``docs/python.md``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ceqte import warnings
from ceqte.errors import InputError

if TYPE_CHECKING:
    from ceqte import simulation
    from ceqte.data.reader import read_data
    from ceqte.fitting.entry import fit
    from ceqte.fitting.options import Bootstrap, Propensity
    from ceqte.fitting.result import Fit
    from ceqte.solver import quantile_path

__version__ = "0.1.0"
__all__ = [
    "Bootstrap",
    "Fit",
    "InputError",
    "Propensity",
    "fit",
    "quantile_path",
    "read_data",
    "simulation",
    "warnings",
]

# Loaded on first use, so that `ceqte --help` does not wait for pandas and numba.
_HOMES = {
    "Bootstrap": "ceqte.fitting.options",
    "Fit": "ceqte.fitting.result",
    "Propensity": "ceqte.fitting.options",
    "fit": "ceqte.fitting.entry",
    "quantile_path": "ceqte.solver",
    "read_data": "ceqte.data.reader",
}


def __getattr__(name: str) -> Any:
    if name == "simulation":
        return import_module("ceqte.simulation")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'ceqte' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
