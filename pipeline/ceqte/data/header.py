"""Finding the row of column names in a text file or a sheet, below any title."""

import re
from collections.abc import Sequence

from ceqte.data.source import FileProblem

_NUMERIC = re.compile(r"\W*\d[\d\W]*([eE][+-]?\d+)?")


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """The position of the header among a table's first rows.

    It is the first row that is more than half full, unless a fuller row of words follows.
    """
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    fullest = max(filled, default=0)
    if not fullest:
        raise FileProblem("it is empty. Export or copy it again.")
    header = next(position for position, count in enumerate(filled) if count > fullest / 2)
    for position in range(header + 1, len(rows)):
        if count_numbers(rows[position]):
            break
        if filled[position] > filled[header]:
            header = position
    if count_numbers(rows[header]) == filled[header]:
        raise FileProblem(
            "its first row holds numbers where the column names should be. Add a row of names."
        )
    return header


def count_numbers(row: Sequence[str]) -> int:
    """How many cells look like numbers, in any spelling."""
    return sum(1 for cell in row if _NUMERIC.fullmatch(cell[:50]))
