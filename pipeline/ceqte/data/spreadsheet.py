"""Excel workbooks, through calamine."""

import re
import zipfile
from collections.abc import Collection
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pandas as pd
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ceqte import limits
from ceqte.columns.numbers import spell
from ceqte.data.header import count_numbers, find_header
from ceqte.data.source import FileProblem, Request, Source, check_unpacked_size, choose

_SAMPLE_ROWS = 200
# A cell that has contents: an empty one closes itself.
_CELL = re.compile(rb"""c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>/]*>""")


def open_spreadsheet(request: Request) -> Source:
    _check_size(request.path)
    with request.path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
        sheet = _choose_sheet(workbook, request.options.sheet)
    sample = _first_rows(sheet)
    header = find_header(sample)

    def load(positions: list[int], codes: Collection[int]) -> list[pd.Series]:
        rows = [
            [row[position] for position in positions]
            for row in islice(sheet.iter_rows(), header + 1, None)
            if row.count("") < len(row)
        ]
        return [_column(cells) for cells in zip(*rows, strict=True)] or [pd.Series()]

    return Source(sample[header], sheet.height, load)


def _column(cells: tuple[Any, ...]) -> pd.Series:
    return pd.Series([None if cell == "" else cell for cell in cells])


def _first_rows(sheet: CalamineSheet) -> list[list[str]]:
    rows = islice(sheet.iter_rows(), _SAMPLE_ROWS) if sheet.height else []
    return [[spell(cell) for cell in row] for row in rows]


def _choose_sheet(workbook: CalamineWorkbook, wanted: str | None) -> CalamineSheet:
    """The named sheet, or else the only visible one that holds a table of numbers."""
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None and len(names) > 1:
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        names = [name for name in visible if _is_table(workbook.get_sheet_by_name(name))] or names
    return workbook.get_sheet_by_name(choose(wanted, names, "sheet", "sheet"))


def _is_table(sheet: CalamineSheet) -> bool:
    return sheet.width > 1 and sum(count_numbers(row) > 0 for row in _first_rows(sheet)) > 1


def _check_size(path: Path) -> None:
    """Measure before loading: a sheet is held as a full rectangle, however few cells are set."""
    if not zipfile.is_zipfile(path):
        return  # an .xls sheet cannot reach the limit
    with zipfile.ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
        check_unpacked_size(size, path.stat().st_size, limits.MAX_WHOLE_FILE_BYTES)
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                with archive.open(name) as part:
                    _check_extent(part)


def _check_extent(part: IO[bytes]) -> None:
    rows, columns, carried = 0, 0, b""
    while block := part.read(2**22):
        if cells := _CELL.findall(carried + block):
            letters, numbers = map(set, zip(*cells, strict=True))
            rows = max(rows, *map(int, numbers))
            columns = max(columns, *map(_column_number, letters))
        carried = block[-200:]
        if rows * columns > limits.MAX_SHEET_CELLS:
            raise FileProblem(
                f"a sheet reaches row {rows:,} and column {columns:,}; the limit for Excel is "
                f"{limits.MAX_SHEET_CELLS:,} cells. Delete stray cells, or save the sheet as CSV."
            )


def _column_number(letters: bytes) -> int:
    return sum(26**place * (letter - ord("A") + 1) for place, letter in enumerate(letters[::-1]))
