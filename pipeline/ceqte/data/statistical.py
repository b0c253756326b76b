"""Stata, SPSS and SAS files, through ReadStat.

Values stay numbers, with their labels kept apart. Stata's .a to .z and SPSS's user-missing codes
become missing.
"""

from collections.abc import Collection
from functools import partial
from typing import Any

import pandas as pd
import pyreadstat

from ceqte import limits
from ceqte.columns.numbers import spell
from ceqte.data import formats
from ceqte.data.source import FileProblem, Request, Source

_READERS: dict[str, Any] = {
    formats.STATA: pyreadstat.read_dta,
    formats.SPSS: pyreadstat.read_sav,
    formats.SAS: pyreadstat.read_sas7bdat,
    formats.SAS_TRANSPORT: pyreadstat.read_xport,
}
_TRANSPORT_RECORD_BYTES = 80
_CUT_SHORT = "it is cut short. Export or copy it again."


def open_statistical(request: Request, found: str) -> Source:
    if found == formats.SAS_TRANSPORT and request.path.stat().st_size % _TRANSPORT_RECORD_BYTES:
        raise FileProblem(_CUT_SHORT)
    read = partial(_read, request, found)
    _, meta = read(metadataonly=True)
    names, stated_rows = meta.column_names, max(meta.number_rows or 0, 0)

    def load(positions: list[int], codes: Collection[int]) -> list[pd.Series]:
        wanted = [names[position] for position in positions]
        # Some formats do not state their length, so stop just past the limits.
        most = min(limits.MAX_ROWS, limits.MAX_CELLS // len(wanted)) + 1
        frame, _ = read(usecols=wanted, row_limit=0 if stated_rows else most)
        if len(frame) < stated_rows:
            raise FileProblem(_CUT_SHORT)
        return [frame[name] for name in wanted]

    labels = {name: label for name, label in meta.column_names_to_labels.items() if label}
    value_labels = {
        name: {spell(code): str(label) for code, label in mapping.items()}
        for name, mapping in meta.variable_value_labels.items()
    }
    return Source(names, stated_rows, load, labels, value_labels)


def _read(request: Request, found: str, **options: Any) -> tuple[pd.DataFrame, Any]:
    read = partial(_READERS[found], request.path, disable_datetime_conversion=True, **options)
    try:
        return read(encoding=request.options.encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        is_about_text = isinstance(error, UnicodeDecodeError) or "encoding" in str(error)
        if request.options.encoding or not is_about_text:
            raise
        return read(encoding="latin1")  # older files do not record their encoding
