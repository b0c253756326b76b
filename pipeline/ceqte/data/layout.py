"""The delimiter, header and decimal mark of a text table, from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ceqte.columns.spelling import MISSING_MARKERS, Mark
from ceqte.data.header import count_numbers, find_header
from ceqte.data.source import FileProblem, check_shape
from ceqte.data.text_file import MAX_LINE_BYTES

_SAMPLE_LINES = 200
_SAMPLE_BYTES = 2**21
# In order of preference: a decimal comma makes a semicolon file look comma-separated too.
_DELIMITERS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=."?\s*')
# Numbers in which the mark cannot be a thousands separator.
_PROOF = r"[+-]?(\d*{0}(\d\d?|\d{{4,}})|(0|\d{{4,}}){0}\d+)([eE][+-]?\d+)?"


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    header_lines: int  # lines, and
    header_bytes: int  # bytes, before the first row of data
    sample: list[list[str]]  # the first rows of data
    longest_line: int
    decimal: Mark | None  # None if the sample does not show it


def read_layout(path: Path) -> Layout:
    """Work out how a UTF-8 text file is laid out."""
    raw = _first_lines(path)
    lines = [line.decode().lstrip("\ufeff") for line in raw]
    delimiter = _delimiter(lines)
    rows, ends = _split(lines, delimiter)
    width = _usual_width(rows)[0]
    check_shape(0, width)
    header = find_header(_without_prose(rows, width))
    sample = [row for row in rows[header + 1 :] if len(row) == width]
    return Layout(
        delimiter=delimiter,
        names=_names(rows[header], sample, width),
        header_lines=ends[header],
        header_bytes=sum(map(len, raw[: ends[header]])),
        sample=sample,
        longest_line=max(map(len, raw)),
        decimal=_decimal_mark(sample, delimiter),
    )


def _first_lines(path: Path) -> list[bytes]:
    lines: list[bytes] = []
    with path.open("rb") as file:
        while len(lines) < _SAMPLE_LINES and (len(lines) < 4 or file.tell() < _SAMPLE_BYTES):
            line = file.readline(MAX_LINE_BYTES)
            if len(line) == MAX_LINE_BYTES:
                raise FileProblem(
                    f"a line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB. "
                    "Save fewer columns."
                )
            if not line:
                break
            check_shape(0, max(line.count(mark) for mark in _DELIMITERS.encode()) // 2)
            lines.append(line)
    return lines


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append([] if _EXCEL_HINT.fullmatch(lines[reader.line_num - 1]) else row)
            ends.append(reader.line_num)
    except csv.Error:  # a wrong delimiter makes one endless field
        pass
    return rows, ends


def _without_prose(rows: list[list[str]], width: int) -> list[list[str]]:
    """Blank the sentences above a header: their commas can make them look like one."""
    for position, row in enumerate(rows):
        if len(row) != width or _is_prose(row):
            continue
        names = {cell.strip().lower() for cell in row}
        if count_numbers(row) or len(names) < width or names & (MISSING_MARKERS - {""}):
            break
        return [[] if _is_prose(above) else above for above in rows[:position]] + rows[position:]
    return rows


def _is_prose(row: list[str]) -> bool:
    later = [cell for cell in row[1:] if cell]
    return bool(later) and (row[0].startswith("#") or all(cell[0] == " " for cell in later))


def _usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """The commonest number of fields, and the share of the rows that have it."""
    widths = Counter(len(row) for row in rows if row)
    if not widths:
        return 0, 0.0
    # Titles and notes hold no numbers, and in a short file they can outnumber the rows.
    data = Counter(len(row) for row in rows if len(row) > 1 and count_numbers(row[:50]))
    width = max(data or widths, key=lambda width: (widths[width], width))
    return width, widths[width] / widths.total()


def _delimiter(lines: list[str]) -> str:
    shapes = {mark: _usual_width(_split(lines, mark)[0]) for mark in _DELIMITERS}
    shares = {mark: share for mark, (width, share) in shapes.items() if width > 1}
    if shares:
        return max(shares, key=shares.__getitem__)
    width, share = _usual_width(_split(lines, " ")[0])
    return " " if width > 1 and share > 0.9 else ","


def _names(header: list[str], sample: list[list[str]], width: int) -> list[str]:
    spare = header[width:] + [cell for row in sample for cell in row[len(header) :]]
    if any(cell.strip() for cell in spare):
        raise FileProblem(
            f"its header has {len(header)} names, but its rows have {width} values. Give every "
            "column one name (in R, write the file with row.names = FALSE), and put values that "
            "hold the delimiter in quotes."
        )
    return (header + [""] * width)[:width]


def _decimal_mark(sample: list[list[str]], delimiter: str) -> Mark | None:
    cells = {cell.strip() for row in sample for cell in row[:1000]}
    point, comma = (
        any(map(re.compile(_PROOF.format(mark)).fullmatch, cells)) for mark in (r"\.", ",")
    )
    if point != comma:
        return "." if point else ","
    return "." if delimiter == "," else None
