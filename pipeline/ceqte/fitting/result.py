"""The result of ``ceqte.fit``."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from ceqte.fitting import frames
from ceqte.fitting.checks import diagnose
from ceqte.fitting.checks.weights import balance_table
from ceqte.fitting.diagnostic import Diagnostic, as_frame
from ceqte.fitting.model import Model
from ceqte.fitting.options import METHODS, Bootstrap, as_list, between, one_of
from ceqte.fitting.profiles import profiles_for
from ceqte.fitting.queries import Query

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ceqte.display.summary import Summary
    from ceqte.display.table import Table

Levels = float | Sequence[float] | None


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """An immutable fit, made by ``ceqte.fit``. Every frame that it returns is a fresh copy.

    The methods that estimate share these parameters.

    Parameters
    ----------
    levels : float or sequence of float, optional
        Quantile levels; by default 0.99, 0.992, 0.995 and 0.999, mirrored for the lower tail.
    profiles : DataFrame, optional
        One column per modifier, in the data's units; by default ``Fit.profiles``.
    method : {"HM", "HC", "MM", "QR", "adaptive"}
    confidence : float
    bootstrap : int or Bootstrap
        Draws for percentile intervals. With 0 the intervals are analytic, and QR has none.
    """

    _model: Model

    def effects(
        self,
        levels: Levels = None,
        profiles: Any = None,
        method: str | Sequence[str] = "HM",
        confidence: float = 0.95,
        *,
        bootstrap: int | Bootstrap = 0,
    ) -> pd.DataFrame:
        """The effect ``q1 - q0`` for each method, level and profile.

        Returns
        -------
        DataFrame
            One column per modifier, then ``level, method, estimate, std_error, ci_low, ci_high,
            q1, q0, gamma1, gamma0``. Doubts about these cells are raised as warnings and listed
            in ``attrs["diagnostics"]``.
        """
        query = Query.of(self._model, levels, method, confidence, bootstrap)
        return query.effects(self._checked(profiles))

    def difference(
        self,
        first: Any,
        second: Any,
        levels: Levels = None,
        method: str | Sequence[str] = "HM",
        confidence: float = 0.95,
        *,
        bootstrap: int | Bootstrap = 0,
    ) -> pd.DataFrame:
        """The effect at the profile ``first`` minus that at ``second``; each is a mapping or row.

        Returns
        -------
        DataFrame
            ``level, method, estimate, std_error, ci_low, ci_high, p_value``.
        """
        query = Query.of(self._model, levels, method, confidence, bootstrap)
        return query.difference(self._checked(first), self._checked(second))

    def slopes(
        self,
        levels: Levels = None,
        method: str | Sequence[str] = "HM",
        confidence: float = 0.95,
        *,
        bootstrap: int | Bootstrap = 0,
    ) -> pd.DataFrame:
        """The change in the effect per unit of each modifier, or against a category's base.

        Returns
        -------
        DataFrame
            ``term, level, method, estimate, std_error, ci_low, ci_high, p_value``.
        """
        return Query.of(self._model, levels, method, confidence, bootstrap).heterogeneity()[0]

    def heterogeneity_test(
        self,
        levels: Levels = None,
        method: str | Sequence[str] = "HM",
        *,
        bootstrap: int | Bootstrap = 0,
    ) -> pd.DataFrame:
        """The Wald test, at each level, that every slope is zero.

        Returns
        -------
        DataFrame
            ``level, method, statistic, df, p_value``.
        """
        return Query.of(self._model, levels, method, 0.95, bootstrap).heterogeneity()[1]

    def summary(self, levels: Levels = None, profiles: Any = None, method: str = "HM") -> "Summary":
        """The set-up, the arms, the effects and the warnings, for a terminal or for Jupyter."""
        from ceqte.display.summary import Summary, arms_table

        table, doubts = self._table(levels, profiles, method, quiet=True)
        roles = self._model.sample.roles
        return Summary(
            f"Effect of {roles.treatment} on the {roles.tail} tail of {roles.outcome}",
            self._model.facts(),
            (arms_table(self.arms), table),
            as_frame([*self._diagnostics, *doubts]),
        )

    def to_latex(self, levels: Levels = None, profiles: Any = None, method: str = "HM") -> str:
        """The effects in the paper's layout, with the marginal effect, as a booktabs table."""
        return self._table(levels, profiles, method, quiet=False)[0].latex()

    def plot_effects(
        self,
        levels: Levels = None,
        profiles: Any = None,
        method: str | Sequence[str] = "HM",
        confidence: float = 0.95,
    ) -> "Figure":
        """The effects with their intervals, by profile and level."""
        from ceqte.display.effect_plots import effects_figure

        sample = self._model.sample
        effects = self.effects(levels, profiles, method, confidence)
        return effects_figure(effects, sample.label(sample.roles.outcome))

    def plot_hill(self, profiles: Any = None) -> "Figure":
        """Each arm's Hill plot: HM with a band, HC for each profile, and the ``k`` in use."""
        from ceqte.display.tail_plots import hill_figure

        return hill_figure(self.hill(profiles), self.arms)

    def hill(self, profiles: Any = None) -> pd.DataFrame:
        """Both tail indices over a range of ``k``: ``arm, k, method, gamma, std_error``.

        The modifiers' columns come first and are empty for HM; HC has no ``std_error`` here.
        """
        return frames.hill_frame(self._model, self._checked(profiles))

    def coefficients(self, levels: Levels = None) -> pd.DataFrame:
        """Weighted quantile fits, ``arm, level, term, coefficient``; by default at ``1 - k/n``."""
        if levels is None:
            return frames.coefficients_frame(self._model, None)
        own = [between("A level", level, 0, 1) for level in as_list(levels)]
        return frames.coefficients_frame(self._model, self._model.sample.mirrored(own))

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._model.sample.n

    @property
    def modifiers(self) -> list[str]:
        return [variable.name for variable in self._model.modifiers]

    @property
    def profiles(self) -> pd.DataFrame:
        """The default profiles."""
        return self._checked(None)

    @property
    def arms(self) -> pd.DataFrame:
        """Per arm: its size, ``k``, threshold, exceedances, and HM with its standard error."""
        return frames.arms_frame(self._model)

    @property
    def weights(self) -> pd.DataFrame:
        """Per row used, under the data's index: ``treated, propensity, weight``.

        ``weight`` is what the fits use: the inverse probability times the sampling weight.
        """
        sample, weighting = self._model.sample, self._model.weighting
        columns = {
            "treated": sample.treated,
            "propensity": weighting.score,
            "weight": weighting.inverse * sample.sampling,
        }
        return pd.DataFrame(columns, index=sample.index.copy(), copy=True)

    @property
    def balance(self) -> pd.DataFrame:
        """Standardised mean differences between the arms: ``term, before, after``."""
        return balance_table(self._model.sample, self._model.weighting)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Doubts about the fit: ``warning, value, finding, consequence, remedy``."""
        return as_frame(self._diagnostics)

    @cached_property
    def _diagnostics(self) -> tuple[Diagnostic, ...]:
        return diagnose(self._model)

    def _table(
        self, levels: Levels, profiles: Any, method: str, quiet: bool
    ) -> tuple["Table", list[Diagnostic]]:
        from ceqte.display.effect_table import effect_table

        query = Query.of(self._model, levels, one_of("method", method, METHODS), quiet=quiet)
        marginal = Query.of(self._model, levels, "MM", quiet=True).marginal()
        return effect_table(query.effects(self._checked(profiles)), marginal), query.found

    def _checked(self, profiles: Any) -> pd.DataFrame:
        return profiles_for(self._model.sample, self._model.modifiers, profiles)

    def __repr__(self) -> str:
        roles = self._model.sample.roles
        return (
            f"<ceqte.Fit: {roles.treatment!r} on the {roles.tail} tail of {roles.outcome!r}, "
            f"n = {self.n:,}, modifiers {self.modifiers}>"
        )
