"""A study carried out stage by stage: the same stages as ``ceqte.fit``, each on first use."""

import warnings
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ceqte.estimators.propensity import Weighting
from ceqte.estimators.selection import PenaltyPath, Selection
from ceqte.fitting import modifiers as choose
from ceqte.fitting.checks import diagnose
from ceqte.fitting.diagnostic import COLUMNS, Diagnostic
from ceqte.fitting.identification import check_modifiers, check_sample
from ceqte.fitting.intake import build_sample
from ceqte.fitting.model import Model
from ceqte.fitting.options import Bootstrap, Propensity, selection_quantile
from ceqte.fitting.profiles import describe_profile, profiles_for, reference_frame
from ceqte.fitting.queries import Query
from ceqte.fitting.result import Fit
from ceqte.fitting.sample import Roles, Sample
from ceqte.fitting.thresholds import Thresholds, build_arms, checked_thresholds
from ceqte.fitting.variables import Variable
from ceqte.fitting.weighting import fit_weighting
from ceqte.study.dataset import Dataset, load_dataset
from ceqte.study.handover import Saved, recall_or_compute
from ceqte.study.settings import Study
from ceqte.warnings import DataWarning


@dataclass(frozen=True)
class Analysis:
    """With a ``handover`` folder, the slow stages are saved there and read back when current."""

    study: Study
    handover: Path | None = None

    @cached_property
    def dataset(self) -> Dataset:
        def compute() -> Saved:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)  # They come back as notices.
                facts = dict(vars(load_dataset(self.study)))
            return facts, facts.pop("frame")

        facts, frame = recall_or_compute(self.handover, self.study, "sample", compute)
        return Dataset(frame=frame, **facts)

    @cached_property
    def sample(self) -> Sample:
        study, frame = self.study, self.dataset.frame
        frame.attrs["labels"] = self.dataset.labels
        categorical = [name for name in study.categorical if name in frame]
        roles = Roles(
            *(study.outcome, study.treatment, study.confounders, study.treated, categorical),
            *(study.weights, study.cluster, study.tail),
        )
        return build_sample(
            frame, roles, self.propensity.model if self.propensity.supplied else None
        )

    @cached_property
    def thresholds(self) -> Thresholds:
        settings = self.study.model_dump(include={"k", "k_quantile", "m"})
        return checked_thresholds(**settings, n=self.sample.n)

    def check(self) -> None:
        """Raise whatever can be known to be wrong before anything is fitted."""
        _ = self.thresholds
        check_sample(self.sample)
        if self.study.modifiers != "lasso":
            _ = self.modifiers

    @property
    def selection_level(self) -> float:
        return selection_quantile(self.study.selection_level, self.study.tail)

    @cached_property
    def selection(self) -> Selection:
        def compute() -> Saved:
            self.check()
            return asdict(choose.select(self.sample, self.selection_level)), None

        facts, _ = recall_or_compute(self.handover, self.study, "selection", compute)
        lasso, adaptive = _penalty_path(facts["lasso"]), facts["adaptive"]
        kept = np.asarray(facts["kept"], dtype=np.int64)
        return Selection(kept, lasso, adaptive and _penalty_path(adaptive))

    @property
    def selected(self) -> list[str]:
        """What the LASSO keeps, whether or not the study uses it."""
        return [variable.name for variable in choose.kept_by(self.sample, self.selection)]

    @cached_property
    def modifiers(self) -> tuple[Variable, ...]:
        names = self.selected if self.study.modifiers == "lasso" else self.study.modifiers
        modifiers = choose.named(self.sample, names)
        check_modifiers(self.sample, modifiers)
        return modifiers

    @cached_property
    def propensity(self) -> Propensity:
        study = self.study
        named = study.propensity
        model = named if isinstance(named, str) else self.dataset.frame[named.scores]
        return Propensity(model, study.propensity_candidates, study.propensity_on, study.clip)

    @cached_property
    def weighting(self) -> Weighting:
        def compute() -> Saved:
            self.check()
            fitted = fit_weighting(self.sample, self.modifiers, self.propensity, self.study.seed)
            facts = dict(vars(fitted))
            return facts, pd.DataFrame({name: facts.pop(name) for name in ("score", "inverse")})

        facts, frame = recall_or_compute(self.handover, self.study, "weights", compute)
        assert frame is not None
        facts |= {name: tuple(facts[name]) for name in ("candidates", "separated")}
        return Weighting(frame["score"].to_numpy(), frame["inverse"].to_numpy(), **facts)

    @cached_property
    def model(self) -> Model:
        arms = build_arms(self.sample, self.modifiers, self.weighting.inverse, self.thresholds)
        seed = self.study.seed
        return Model(self.sample, self.modifiers, self.propensity, self.weighting, arms, seed)

    @cached_property
    def fit(self) -> Fit:
        return Fit(self.model)

    @cached_property
    def profiles(self) -> pd.DataFrame:
        return profiles_for(self.sample, self.modifiers, self.study.profile_rows())

    @cached_property
    def reference(self) -> pd.DataFrame:
        return reference_frame(self.sample, self.modifiers)

    @property
    def reference_name(self) -> str:
        return describe_profile({name: values[0] for name, values in self.reference.items()})

    @property
    def levels(self) -> list[float]:
        return self.study.resolved_levels

    def query(self, method: str | list[str] | None = None, bootstrap: int | Bootstrap = 0) -> Query:
        """A request at the study's levels, by default for its method. It raises no warnings."""
        method = method or self.study.method
        return Query.of(self.model, self.levels, method, self.study.confidence, bootstrap, True)

    def diagnostics(self, effects: pd.DataFrame) -> pd.DataFrame:
        """Every doubt about the data, the fit and these effects."""
        notices = [Diagnostic(DataWarning, np.nan, text, "", "") for text in self.notices]
        found = [diagnostic.as_dict() for diagnostic in (*notices, *diagnose(self.model))]
        return pd.DataFrame(found + effects.attrs["diagnostics"], columns=COLUMNS)

    @property
    def notices(self) -> list[str]:
        recorded, found = self.study.data_sha256, self.dataset.sha256
        changed = (
            f"The data have changed since this study file was saved (SHA-256 {found[:12]}..., "
            f"not {(recorded or '')[:12]}...), so the results may differ from that run's."
        )
        return [changed] * (recorded not in (None, found)) + self.dataset.notices

    @property
    def table_note(self) -> str:
        """What a reader of the table alone needs: sample, k, and the modifiers' labels."""
        treated, control = self.model.arms
        draws = f" Errors from {self.study.bootstrap:,} bootstrap draws." * bool(
            self.study.bootstrap
        )
        labels = [(v.name, self.sample.labels.get(v.name)) for v in self.modifiers]
        key = "; ".join(f"{name}: {label}" for name, label in labels if label)
        ks = f"k = {treated.k:,} (treated) and {control.k:,} (control)"
        return f"n = {self.sample.n:,}; {ks}.{draws}" + f" {key}." * bool(key)

    @property
    def arm_names(self) -> tuple[str, str]:
        return self.study.arm_labels.treated, self.study.arm_labels.control

    @property
    def outcome_label(self) -> str:
        return self.sample.label(self.sample.roles.outcome)


def _penalty_path(saved: dict[str, Any]) -> PenaltyPath:
    fields: dict[str, Any] = {name: np.asarray(values) for name, values in saved.items()}
    fields |= {"columns": fields["columns"].astype(np.int64), "best": saved["best"]}
    return PenaltyPath(**fields)
