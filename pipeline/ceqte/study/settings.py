"""Every setting of a study. The keys are those of the study file, of `-p` and of the notebooks."""

import codecs
import itertools
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, ValidationError, field_validator

from ceqte import limits
from ceqte.errors import InputError
from ceqte.levels import DEFAULT_LEVELS
from ceqte.study.consistency import check_consistency
from ceqte.study.fields import (
    ArmLabels,
    Count,
    Download,
    Filters,
    Formula,
    Grid,
    Listed,
    Name,
    Names,
    PerArm,
    PlainName,
    Profile,
    Published,
    Scores,
    Settings,
    Share,
    Typed,
    Value,
    Values,
    Whole,
    plain_profile,
)

FORMAT = 1

Model = Literal[
    "multiply_robust", "logit", "probit", "cloglog", "random_forest", "gradient_boosting"
]
Method = Literal["HM", "HC", "MM", "QR", "adaptive"]
Candidate = Literal["logit", "probit", "cloglog", "logit_quadratic"]

_PER_ARM = "one for each arm, as in {treated: 60, control: 40}"


def _setting(expected: str, default: Any = ...) -> Any:
    return Field(default, description=expected)


class Study(Settings):
    """A checked study; `docs/parameters.md` explains each key. Bad values raise `InputError`."""

    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = _setting(str(FORMAT), FORMAT)
    title: str = _setting("text", "")
    description: str = _setting("text", "")
    source: str = _setting("text", "")

    data: Name | None = _setting("the path of a data file", None)
    data_sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None = _setting(
        "64 hexadecimal digits", None
    )
    member: Name | None = _setting("the name of a file in the zip archive", None)
    sheet: Name | None = _setting("the name of an Excel sheet or of an R data frame", None)
    encoding: Name | None = _setting("the name of a text encoding, such as cp1250", None)
    decimal: Literal[".", ","] | None = _setting('"." or ","', None)
    download: Download | None = _setting(
        "a mapping of url, file and, if known, git_blob (40 hexadecimal digits) and by_hand", None
    )

    missing: dict[Name, Values] | Values = _setting(
        "a list of codes, or a mapping from each column to its list", []
    )
    derive: dict[Name, Formula] = _setting("a mapping such as {college: educ > 12}", {})
    filter: Filters = _setting("an expression such as educ >= 12, or a list of them", [])
    categorical: Names = _setting("a list of columns", [])
    labels: dict[Name, str] = _setting("a mapping from each column to its label", {})

    outcome: Name = _setting("the name of the outcome column")
    treatment: Name = _setting("the name of the column that tells the two arms apart")
    treated: Value | None = _setting("the treatment column's value in treated rows", None)
    arm_labels: ArmLabels = _setting(
        "a mapping such as {treated: College, control: School}", ArmLabels()
    )
    confounders: Names = _setting("a list of columns, or [] for none")
    weights: Name | None = _setting("the name of a column of sampling weights", None)
    cluster: Name | None = _setting("the name of a column of cluster ids", None)

    modifiers: Literal["lasso"] | Names = Field(
        "lasso", description="lasso, a list of columns, or [] for none", union_mode="left_to_right"
    )
    selection_level: Share = _setting("a number above 0 and below 1, such as 0.95", 0.95)
    propensity: Model | Scores = _setting(
        "multiply_robust, logit, probit, cloglog, random_forest, gradient_boosting "
        "or {scores: COLUMN}",
        "multiply_robust",
    )
    propensity_candidates: Annotated[list[Candidate], Field(min_length=1), Listed] | None = (
        _setting("a list drawn from logit, probit, cloglog and logit_quadratic", None)
    )
    propensity_on: Literal["all", "selected"] = _setting("all or selected", "all")
    clip: Annotated[Share, Field(lt=0.5)] | None = _setting(
        "a number above 0 and below 0.5, or null", None
    )

    tail: Literal["upper", "lower"] = _setting("upper or lower", "upper")
    k: Literal["auto"] | Count | PerArm = _setting(
        f"auto, a whole number above m, or {_PER_ARM}", "auto"
    )
    k_quantile: Count | PerArm | None = _setting(
        f"null, a positive whole number, or {_PER_ARM}", None
    )
    m: Annotated[Whole, Field(ge=2)] = _setting("a whole number, at least 2", 10)
    levels: (
        Annotated[list[Share], Field(min_length=1, max_length=limits.MAX_LEVELS), Listed] | None
    ) = _setting(
        f"a list of 1 to {limits.MAX_LEVELS} numbers above 0 and below 1, such as [0.99, 0.999]",
        None,
    )
    profiles: Annotated[list[Profile] | Grid, Field(min_length=1)] | None = _setting(
        "a list such as [{age: 30}, {age: {quantile: 0.7}}], or a grid such as {age: [30, 40]}; "
        "a quantile lies between 0 and 1",
        None,
    )
    method: Method = _setting("HM, HC, MM, QR or adaptive", "HM")
    confidence: Share = _setting("a number above 0 and below 1, such as 0.95", 0.95)
    bootstrap: Annotated[Whole, Field(ge=0, le=limits.MAX_BOOTSTRAP)] = _setting(
        f"0, or a number of draws from {limits.MIN_BOOTSTRAP} to {limits.MAX_BOOTSTRAP:,}", 0
    )
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = _setting(
        f"a whole number from 0 to {2**32 - 1:,}", 0
    )
    r_check: Annotated[Literal["auto"] | bool, Typed] = _setting("auto, true or false", "auto")

    variants: Annotated[
        dict[PlainName, dict[str, Any] | None], Field(max_length=limits.MAX_VARIANTS)
    ] = _setting(
        f"a mapping from up to {limits.MAX_VARIANTS} names to settings, such as {{k40: {{k: 40}}}}",
        {},
    )
    published: Published | None = _setting(
        "a mapping of source and any of rows, selected, gamma1, gamma0, levels, marginal and "
        "effects (a list of {profile, values})",
        None,
    )

    def __init__(self, /, **settings: Any) -> None:
        refuse_newer_format(settings.get("format"))
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(self.explain(error, settings)) from None
        check_consistency(self)
        # Keep each variant's values in checked form, so that equal studies compare equal.
        for name, overrides in self.variants.items():
            checked = self.variant(name).model_dump()
            self.variants[name] = {key: checked[key] for key in overrides or {}}

    @property
    def resolved_levels(self) -> list[float]:
        """`levels`, or the default for this tail."""
        return list(self.levels or DEFAULT_LEVELS[self.tail])

    def profile_rows(self) -> list[dict[str, Any]] | None:
        """One mapping per profile; a grid's last column varies fastest.

        A quantile stays ``{"quantile": q}``. None asks for the default grid.
        """
        if isinstance(self.profiles, dict):
            combinations = itertools.product(*self.profiles.values())
            return [plain_profile(dict(zip(self.profiles, c, strict=True))) for c in combinations]
        return None if self.profiles is None else [plain_profile(row) for row in self.profiles]

    def variant(self, name: str) -> "Study":
        """This study with one variant's settings in place of its own, and no variants."""
        overrides = self.variants[name] or {}
        try:
            if "variants" in overrides:
                raise InputError("A variant cannot have variants. List them side by side.")
            dropped = {"variants", "data_sha256"} if "data" in overrides else {"variants"}
            return Study(**self.model_dump(exclude=dropped) | overrides)
        except InputError as error:
            raise InputError(f"Variant {name!r}: {error}") from None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str) -> str:
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise InputError(f"{encoding!r} is unknown. Try utf-8, cp1252 or cp1250.") from None
        return encoding

    @field_validator("method", mode="before")
    @classmethod
    def _ignore_case(cls, method: Any) -> Any:
        return {name.lower(): name for name in get_args(Method)}.get(str(method).lower(), method)

    @field_validator("bootstrap")
    @classmethod
    def _check_draws(cls, draws: int) -> int:
        if 0 < draws < limits.MIN_BOOTSTRAP:
            raise InputError(f"{draws} draws are too few. Take at least {limits.MIN_BOOTSTRAP}.")
        return draws

    @field_validator("confounders", "modifiers", "propensity_candidates", "levels", "variants")
    @classmethod
    def _check_no_repeats(cls, entries: Any) -> Any:
        seen = set()
        for entry in entries if isinstance(entries, list | dict) else []:
            # Variants become folders, and some file systems ignore letter case.
            key = entry.casefold() if isinstance(entries, dict) else entry
            if key in seen:
                raise InputError(f"{entry!r} is listed twice. Keep one.")
            seen.add(key)
        return entries


def refuse_newer_format(version: object) -> None:
    """Checked first: a newer file's other keys may be unknown to this release."""
    if str(version).isdecimal() and float(str(version)) > FORMAT:
        raise InputError(
            f"This study file has format {version}, and this release of ceqte reads formats up "
            f"to {FORMAT}. Upgrade ceqte to run it."
        )
