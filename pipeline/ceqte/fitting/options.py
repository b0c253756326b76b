"""The option objects of ``fit`` and ``effects``, and checks of plain arguments."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ceqte import limits
from ceqte.errors import InputError, listing, suggest
from ceqte.estimators.extrapolation import PAPER_METHODS
from ceqte.estimators.propensity import PARAMETRIC
from ceqte.levels import DEFAULT_LEVELS, check_side

ARMS = ("treated", "control")
METHODS = (*PAPER_METHODS, "adaptive")
CLASSIFIERS = ("random_forest", "gradient_boosting")
MODELS = ("multiply_robust", *PARAMETRIC, *CLASSIFIERS)


@dataclass(frozen=True, eq=False)
class Propensity:
    """How to estimate the probability of treatment.

    Parameters
    ----------
    model : str, classifier or array
        ``"multiply_robust"``, ``"logit"``, ``"probit"``, ``"cloglog"``, ``"logit_quadratic"``,
        ``"random_forest"``, ``"gradient_boosting"``, a scikit-learn classifier (cross-fitted),
        or one score per row of the data.
    candidates : sequence of str, optional
        The parametric models behind ``"multiply_robust"``.
    on : {"all", "selected"}
        Fit on every confounder, or on the modifiers alone.
    clip : float, optional
        Hold probabilities within ``[clip, 1 - clip]``.
    folds : int
        Folds for cross-fitting a classifier.
    """

    model: Any = "multiply_robust"
    candidates: Sequence[str] | None = None
    on: str = "all"
    clip: float | None = None
    folds: int = 5

    def __post_init__(self) -> None:
        if isinstance(self.model, str | Mapping | None):
            _settle(self, model=one_of("propensity", self.model, MODELS))
        elif hasattr(self.model, "fit") and not hasattr(self.model, "predict_proba"):
            raise InputError(
                f"The propensity model {type(self.model).__name__} gives no probabilities. "
                "Use a classifier with predict_proba."
            )
        _settle(self, on=one_of("The propensity's `on`", self.on, ("all", "selected")))
        _settle(self, folds=whole_number("folds", self.folds, 2))
        if self.clip is not None:
            between("clip", self.clip, 0, 0.5)
        if self.candidates is not None:
            if self.name != "multiply_robust":
                raise InputError(f"Candidates belong to 'multiply_robust', not to {self.name!r}.")
            names = [one_of("candidate", name, PARAMETRIC) for name in as_list(self.candidates)]
            if not names:
                raise InputError(f"List at least one candidate from {listing(PARAMETRIC)}.")
            _settle(self, candidates=tuple(names))

    @property
    def supplied(self) -> bool:
        """Whether ``model`` holds scores and there is nothing to fit."""
        return not isinstance(self.model, str) and not hasattr(self.model, "predict_proba")

    @property
    def cross_fitted(self) -> bool:
        return hasattr(self.model, "predict_proba") or self.name in CLASSIFIERS

    @property
    def name(self) -> str:
        if isinstance(self.model, str):
            return self.model
        return "supplied scores" if self.supplied else type(self.model).__name__

    def describe(self, candidates: Sequence[str] = ()) -> str:
        """The model in words, with the candidates that a fit used."""
        among = f" ({', '.join(candidates)})" if candidates else ""
        scope = " on all confounders" if self.on == "all" else " on the modifiers"
        return self.name.replace("_", " ") + among + ("" if self.supplied else scope)


@dataclass(frozen=True)
class Bootstrap:
    """How to run the bootstrap. Its seed is the fit's.

    Parameters
    ----------
    draws : int
    workers : int, optional
        Processes on this machine; all cores by default. Results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    progress : bool
        Show a progress bar on standard error.
    """

    draws: int = 1000
    workers: int | None = None
    scheduler: str | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        bounds = limits.MIN_BOOTSTRAP, limits.MAX_BOOTSTRAP
        _settle(self, draws=whole_number("The number of bootstrap draws", self.draws, *bounds))
        if self.workers is not None:
            _settle(self, workers=whole_number("workers", self.workers, 1))


def _settle(options: object, **checked: object) -> None:
    """Store values in their checked form on a frozen object."""
    for name, value in checked.items():
        object.__setattr__(options, name, value)


def as_list(values: Any) -> list[Any]:
    """A single name or number as a list of one."""
    if getattr(values, "ndim", None) == 0:
        return [values.item()]
    many = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if many else [values]


def one_of(what: str, value: object, choices: Sequence[str]) -> str:
    for choice in choices:
        if isinstance(value, str) and value.casefold() == choice.casefold():
            return choice
    raise InputError(f"{what} cannot be {value!r}. {suggest(value, choices)}")


def whole_number(what: str, value: Any, lowest: int, highest: int | None = None) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not lowest <= value <= (highest or value):
        allowed = f"from {lowest:,} to {highest:,}" if highest else f"of at least {lowest:,}"
        raise InputError(f"{what} is {value!r}. Give a whole number {allowed}.")
    return int(value)


def between(what: str, value: Any, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{what} is {value!r}. Give a number strictly between {low} and {high}.")
    return float(value)


def checked_levels(levels: Any, tail: str) -> list[float]:
    """The levels asked for, or the paper's four, on the side of the median that ``tail`` names."""
    if levels is None:
        return list(DEFAULT_LEVELS[tail])
    checked = list(dict.fromkeys(between("A level", level, 0, 1) for level in as_list(levels)))
    whole_number("The number of levels", len(checked), 1, limits.MAX_LEVELS)
    check_side(checked, tail)
    return checked


def selection_quantile(level: Any, tail: str) -> float:
    """The LASSO's level on the working outcome. For the lower tail, 0.05 and 0.95 mean the same."""
    level = between("selection_level", level, 0, 1)
    return level if tail == "upper" else max(level, 1 - level)
