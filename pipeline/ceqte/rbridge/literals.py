"""Python values as R source, in which text can only ever be text."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

_NOT_PLAIN = re.compile(r'[^ -~]|["\\]')


@dataclass(frozen=True)
class Factor:
    values: list[str]
    levels: tuple[str, ...]


def settings_source(settings: Mapping[str, Any]) -> str:
    """An ASCII file whose value is a named list."""
    entries = ",\n".join(f"  {key} = {literal(value)}" for key, value in settings.items())
    return f"list(\n{entries}\n)\n"


def literal(value: Any) -> str:
    """A mapping or a tuple becomes a list, and a list a vector. Keys must be our own names."""
    match value:
        case None:
            return "NULL"
        case str():
            return f'"{_NOT_PLAIN.sub(_escape, value)}"'
        case bool():
            return str(value).upper()
        case Integral():
            return str(value)
        case Real():
            return repr(float(value))
        case Factor(values, levels):
            return f"factor({literal(values)}, {literal(list(levels))})"
        case Mapping():
            return f"list({', '.join(f'{key} = {literal(item)}' for key, item in value.items())})"
        case tuple():
            return f"list({', '.join(map(literal, value))})"
    return f"c({', '.join(map(literal, value))})"


def _escape(found: re.Match[str]) -> str:
    code = ord(found[0])
    # An R string can hold neither NUL nor half a surrogate pair.
    return f"\\U{{{0xFFFD if code == 0 or 0xD800 <= code <= 0xDFFF else code:x}}}"
