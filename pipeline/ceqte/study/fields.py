"""The kinds of value that settings take, and the small groups of settings inside a study."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    ValidationError,
    field_validator,
    model_validator,
)

from ceqte.data.syntax import parse
from ceqte.errors import InputError, suggest

# No leading zeros: 007 is a code, not a number.
_NUMBER = re.compile(r"[+-]?((0|[1-9]\d{0,30})(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FOLDER_NAME = re.compile(r"\w([\w.-]{0,78}\w)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def _typed(value: Any) -> Any:
    """Text that spells a number, true or false, as that value."""
    if not isinstance(value, str):
        return value.item() if hasattr(value, "item") and not hasattr(value, "__len__") else value
    text = value.strip()
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return {"true": True, "false": False}.get(text.lower(), value)


def _number(value: Any) -> Any:
    number = _typed(value)
    return str(value) if isinstance(number, bool) else number  # true is not the number 1


def listed(value: Any) -> Any:
    """A single value as a list of one, and `a, b` as a list of two."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value if isinstance(value, Iterable) else [value]


def _one_filter(value: Any) -> Any:
    """An expression may hold commas, so text is never split."""
    if isinstance(value, str):
        return [value] if value.strip() else []
    return value


def _vetted_expression(text: str) -> str:
    parse(text)
    return text


def _plain_name(name: str) -> str:
    if not _FOLDER_NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a file or folder. Use up to 80 letters, digits and "
            "underscores, with dots and hyphens only between them."
        )
    return name


Listed = BeforeValidator(listed)
Typed = BeforeValidator(_typed)
Whole = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[Whole, Field(ge=1)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Name = Annotated[str, Field(pattern=r"\S")]
Names = Annotated[list[Name], Listed]
PlainName = Annotated[str, AfterValidator(_plain_name)]
Formula = Annotated[str, AfterValidator(_vetted_expression)]
Filters = Annotated[list[Formula], BeforeValidator(_one_filter)]
# What a cell of the data can hold.
Value = Annotated[StrictBool | StrictInt | StrictFloat | StrictStr, Typed]
Values = Annotated[list[Value], Listed]


class Settings(BaseModel):
    """A group of settings: frozen, with no unknown keys, in which null means the default.

    A field's description completes the sentence "It must be ...".
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        cls.refuse_unknown(given)
        return {key: value for key, value in given.items() if value is not None}

    @classmethod
    def refuse_unknown(cls, keys: Iterable[object]) -> None:
        for key in keys:
            if key not in cls.model_fields:
                raise InputError(f"There is no setting {key!r}. {suggest(key, cls.model_fields)}")

    @classmethod
    def explain(cls, error: ValidationError, given: Mapping[str, Any]) -> str:
        """One plain line for each setting at fault, in place of pydantic's account."""
        lines: dict[str, str] = {}
        for problem in error.errors():
            key = str(problem["loc"][0]) if problem["loc"] else ""
            if problem["type"] == "value_error":
                lines[key] = (f"In `{key}`: " if key else "") + str(problem["ctx"]["error"])
            elif key not in lines:
                lines[key] = cls._expectation(key, given.get(key))
        return "\n".join(lines.values())

    @classmethod
    def _expectation(cls, key: str, value: Any) -> str:
        expected = cls.model_fields[key].description
        if value is None:
            return f"`{key}` is not set. Fill it in with {expected}."
        shown = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        return f"`{key}` cannot be {shown[:120]!r}. It must be {expected}."


class PerArm(Settings):
    treated: Count
    control: Count


class ArmLabels(Settings):
    treated: Name = "Treated"
    control: Name = "Control"

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        if self.treated == self.control:
            raise InputError(f"Both arms are called {self.treated!r}. Give them different names.")
        return self


class Scores(Settings):
    """Propensity scores that a column of the data supplies."""

    scores: Name


class Quantile(Settings):
    """A modifier's value, given as a quantile of the sample."""

    quantile: Share


Profile = dict[Name, Value | Quantile]
Grid = dict[
    Name,
    Annotated[
        list[Value | Quantile],
        Field(min_length=1),
        BeforeValidator(lambda values: values if isinstance(values, list | tuple) else [values]),
    ],
]


def plain_profile(profile: Profile) -> dict[str, Any]:
    """A profile in which each quantile is the mapping ``{"quantile": q}``."""
    return {
        column: value.model_dump() if isinstance(value, Quantile) else value
        for column, value in profile.items()
    }


class Download(Settings):
    """Where a study's data can be fetched, and how to recognise it."""

    url: str
    file: PlainName
    git_blob: Annotated[str, Field(pattern="^[0-9a-f]{40}$")] | None = None
    by_hand: str = ""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError(f"The url {url!r} must start with https:// or http://.")
        return url


class PublishedEffect(Settings):
    profile: Profile
    values: Annotated[list[Number], Listed]

    def profile_row(self) -> dict[str, Any]:
        """The profile in the form of `Study.profile_rows`."""
        return plain_profile(self.profile)


class Published(Settings):
    """Someone else's results, for the report to set beside its own."""

    source: Name
    rows: Count | None = None
    selected: Names | None = None
    gamma1: Number | None = None
    gamma0: Number | None = None
    levels: Annotated[list[Share], Listed] | None = None
    marginal: Annotated[list[Number], Listed] | None = None
    effects: list[PublishedEffect] = []

    @model_validator(mode="after")
    def _check_one_value_per_level(self) -> Self:
        rows = [effect.values for effect in self.effects]
        for values in rows if self.marginal is None else [self.marginal, *rows]:
            if len(values) != len(self.levels or []):
                raise InputError(
                    f"{values} must hold one value for each of the published `levels`, "
                    f"of which {len(self.levels or [])} are given."
                )
        return self
