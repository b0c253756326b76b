"""Everything that a fit has settled, and the effects that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ceqte.arrays import Floats
from ceqte.errors import InputError
from ceqte.estimators.arm import Arm
from ceqte.estimators.effects import Effects, paper_effects
from ceqte.estimators.propensity import Weighting
from ceqte.fitting.diagnostic import Diagnostic
from ceqte.fitting.options import Propensity
from ceqte.fitting.sample import Sample
from ceqte.fitting.thresholds import check_signs, design_of
from ceqte.fitting.variables import Variable

if TYPE_CHECKING:
    from ceqte.estimators.adaptive import AdaptiveFit


@dataclass(frozen=True)
class Model:
    """The state behind a ``Fit``. It works on the upper tail of ``sample.y``."""

    sample: Sample
    modifiers: tuple[Variable, ...]
    propensity: Propensity
    weighting: Weighting
    arms: tuple[Arm, Arm]
    seed: int

    @cached_property
    def adaptive(self) -> "AdaptiveFit":
        from ceqte.estimators.adaptive import fit_adaptive

        sample = self.sample
        X = design_of(sample, self.modifiers)
        return fit_adaptive(
            X, sample.y, sample.treated, self.weighting.inverse, sample.sampling, sample.clusters
        )

    @cached_property
    def wrong_signs(self) -> tuple[Diagnostic, ...]:
        return tuple(check_signs(self.arms, self.sample))

    def require(self, method: str) -> None:
        """Refuse a method that needs Hill's estimator where that is undefined."""
        if method in ("HM", "HC", "MM") and self.wrong_signs:
            raise InputError(str(self.wrong_signs[0]))

    def effects(self, method: str, profiles: Floats, levels: Floats, confidence: float) -> Effects:
        self.require(method)
        if method != "adaptive":
            return paper_effects(self.arms, method, profiles, levels, confidence)
        return self.adaptive.effects(profiles, levels, confidence)

    def facts(self) -> dict[str, str]:
        """The set-up in a few words each."""
        sample, roles = self.sample, self.sample.roles
        dropped = sample.rows_given - sample.n
        facts = {
            "Rows": f"{sample.n:,}" + f" ({dropped:,} dropped)" * bool(dropped),
            "Confounders": ", ".join(roles.confounders) or "none",
            "Modifiers": ", ".join(variable.name for variable in self.modifiers) or "none",
            "Propensity": self.propensity.describe(self.weighting.candidates),
            "Sampling weights": roles.weights,
            "Clusters": roles.cluster and f"{sample.cluster_count:,}, by {roles.cluster}",
        }
        return {name: value for name, value in facts.items() if value}
