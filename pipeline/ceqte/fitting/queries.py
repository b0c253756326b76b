"""Answer a request for effects or contrasts, and flag the cells that are in doubt."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ceqte.arrays import Floats
from ceqte.errors import InputError
from ceqte.estimators.effects import Effects
from ceqte.fitting.bootstrap import draw_effects, with_draws
from ceqte.fitting.checks.cells import check_cells
from ceqte.fitting.diagnostic import Diagnostic, warn
from ceqte.fitting.frames import blank_effects, effects_frame, interval_frame
from ceqte.fitting.heterogeneity import Contrasts, paired_contrasts, slope_pairs, wald_test
from ceqte.fitting.model import Model
from ceqte.fitting.options import METHODS, Bootstrap, as_list, between, checked_levels, one_of
from ceqte.fitting.profiles import profile_design, reference_frame
from ceqte.fitting.variables import terms_of


@dataclass(frozen=True)
class Query:
    """One checked request. With ``quiet`` its diagnostics are listed but not raised."""

    model: Model
    levels: list[float]
    methods: list[str]
    confidence: float
    bootstrap: Bootstrap | None
    quiet: bool
    found: list[Diagnostic] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        model: Model,
        levels: Any,
        method: Any,
        confidence: float = 0.95,
        bootstrap: int | Bootstrap = 0,
        quiet: bool = False,
    ) -> "Query":
        methods = [one_of("method", name, METHODS) for name in as_list(method) or [method]]
        if bootstrap and not isinstance(bootstrap, Bootstrap):
            bootstrap = Bootstrap(bootstrap)
        return cls(
            model,
            checked_levels(levels, model.sample.roles.tail),
            list(dict.fromkeys(methods)),
            between("confidence", confidence, 0, 1),
            bootstrap if isinstance(bootstrap, Bootstrap) else None,
            quiet,
        )

    def effects(self, profiles: pd.DataFrame) -> pd.DataFrame:
        sign = self.model.sample.sign
        return self._flagged(
            [
                effects_frame(effects, profiles, self.levels, method, sign)
                for method, effects in self._estimates(profiles).items()
            ]
        )

    def marginal(self) -> pd.DataFrame:
        """MM's effects without the modifiers' columns; empty cells where MM is undefined."""
        if self.model.wrong_signs:
            return blank_effects(self.levels, "MM")
        sample, modifiers = self.model.sample, self.model.modifiers
        return self.effects(reference_frame(sample, modifiers)).iloc[:, len(modifiers) :]

    def difference(self, first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
        if len(first) != 1 or len(second) != 1:
            raise InputError("A difference compares two profiles. Give one row for each.")
        pair = pd.concat([first, second], ignore_index=True)
        return self._flagged([frame for frame, _ in self._contrasts(pair, np.ones(1))])

    def heterogeneity(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The slopes and their joint test, from one set of estimates."""
        terms = terms_of(self.model.modifiers)
        if not terms:
            raise InputError("This fit has no modifiers for the effect to vary with. Name some.")
        slopes, tests = [], []
        for frame, contrasts in self._contrasts(
            *slope_pairs(self.model.sample, self.model.modifiers)
        ):
            frame.insert(0, "term", terms * len(self.levels))
            slopes.append(frame)
            statistic, p_value = wald_test(contrasts)
            test = frame.iloc[:: len(terms)][["level", "method"]]
            tests.append(test.assign(statistic=statistic, df=len(terms), p_value=p_value))
        return self._flagged(slopes), pd.concat(tests, ignore_index=True)

    def _contrasts(
        self, pairs: pd.DataFrame, distances: Floats
    ) -> Iterator[tuple[pd.DataFrame, Contrasts]]:
        if "MM" in self.methods:
            raise InputError("MM is the same for every profile. Compare profiles with HM or HC.")
        for method, effects in self._estimates(pairs).items():
            contrasts = paired_contrasts(effects, distances, self.confidence)
            frame = interval_frame(contrasts, self.levels, method, self.model.sample.sign)
            yield frame.assign(p_value=contrasts.p_value.ravel()), contrasts

    def _estimates(self, profiles: pd.DataFrame) -> dict[str, Effects]:
        model = self.model
        levels = model.sample.mirrored(self.levels)
        design = profile_design(model.modifiers, profiles)
        by_method = {m: model.effects(m, design, levels, self.confidence) for m in self.methods}
        if self.bootstrap:
            draws = draw_effects(model, self.methods, design, levels, self.bootstrap)
            for method, own in zip(self.methods, draws, strict=True):
                by_method[method] = with_draws(by_method[method], own, self.confidence)
        for method, effects in by_method.items():
            self.found.extend(check_cells(model, method, profiles, levels, effects))
        return by_method

    def _flagged(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        found = list(dict.fromkeys(self.found))
        if not self.quiet:
            warn(found, stacklevel=4)
        frame = pd.concat(frames, ignore_index=True)
        frame.attrs["diagnostics"] = [diagnostic.as_dict() for diagnostic in found]
        return frame
