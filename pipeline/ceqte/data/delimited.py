"""CSV, TSV and their relatives, parsed by Arrow, which rounds every float correctly."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from ceqte.columns.spelling import MISSING_MARKERS, Mark
from ceqte.data.layout import Layout, read_layout
from ceqte.data.source import NO_ROWS, FileProblem, Request, Source, series_of
from ceqte.data.text_file import MAX_LINE_BYTES, TextFile, plain_text

_NULLS = sorted({"NaN", *MISSING_MARKERS, *map(str.upper, MISSING_MARKERS)})


def open_delimited(request: Request) -> Source:
    text = plain_text(request)
    layout = read_layout(text.path)
    if text.lines <= layout.header_lines:
        raise FileProblem(NO_ROWS)
    parser = _Parser(text, layout, request.options.decimal or layout.decimal)
    return Source(layout.names, text.lines - layout.header_lines, parser.load)


@dataclass(frozen=True)
class _Parser:
    text: TextFile
    layout: Layout
    decimal: Mark | None

    def load(self, positions: list[int], codes: Collection[int]) -> list[pd.Series]:
        """Plain numbers are parsed here; any other column stays text for `as_numbers` to judge."""
        as_text = dict.fromkeys(positions, pa.string())
        likely = {p: pa.string() if p in codes else self._likely_type(p) for p in positions}
        try:
            columns = self._parse(likely)
        except pa.ArrowInvalid:  # a later row differs in kind from the first ones
            columns = self._parse_or_explain(as_text)
        if len(columns[0]) < self.text.lines - self.layout.header_lines and self.text.has_quotes:
            self._check_rows()  # an unclosed quote swallows the rows after it
        return [
            series_of(column if position in codes else self._plain_numbers(column))
            for position, column in zip(positions, columns, strict=True)
        ]

    def _likely_type(self, position: int) -> pa.DataType:
        cells = {row[position].strip() for row in self.layout.sample}.difference(_NULLS)
        if all(re.fullmatch(r"-?[0-9]+", cell) for cell in cells):
            return pa.int64()
        plain = rf"-?[0-9]*[{self.decimal}]?[0-9]+([eE][+-]?[0-9]+)?"
        if self.decimal and all(re.fullmatch(plain, cell) for cell in cells):
            return pa.float64()
        return pa.string()

    def _parse(self, types: dict[int, pa.DataType]) -> list[pa.ChunkedArray]:
        with pa.OSFile(bytes(self.text.path)) as file:
            file.seek(self.layout.header_bytes)
            table = arrow_csv.read_csv(
                file,
                arrow_csv.ReadOptions(
                    column_names=list(map(str, range(len(self.layout.names)))),
                    block_size=max(2**22, 4 * self.layout.longest_line),
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.layout.delimiter, newlines_in_values=self.text.has_quotes
                ),
                arrow_csv.ConvertOptions(
                    include_columns=list(map(str, types)),
                    column_types={str(position): kind for position, kind in types.items()},
                    null_values=_NULLS,
                    decimal_point=self.decimal or ".",
                ),
            )
        return table.columns

    def _parse_or_explain(self, types: dict[int, pa.DataType]) -> list[pa.ChunkedArray]:
        try:
            return self._parse(types)
        except pa.ArrowInvalid:
            self._check_rows()
            raise

    def _plain_numbers(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        """The column as numbers if all are written plainly with the file's decimal mark."""
        if not pa.types.is_string(column.type):
            return column
        cells = pc.utf8_trim_whitespace(column)
        cells = pc.if_else(pc.is_in(cells, pa.array(_NULLS)), None, cells)
        if pc.all(pc.ascii_is_decimal(cells)).as_py():
            return _cast(cells, [pa.int64()], column)  # longer ids must not be rounded
        if self.decimal == "," and not pc.any(pc.match_substring(cells, ".")).as_py():
            return _cast(pc.replace_substring(cells, ",", "."), [pa.int64(), pa.float64()], column)
        kinds = [pa.int64(), pa.float64()] if self.decimal == "." else [pa.int64()]
        return _cast(cells, kinds, column)

    def _check_rows(self) -> None:
        """Find the line at fault, with a parser that is slower but counts lines."""
        previous_limit = csv.field_size_limit(MAX_LINE_BYTES)
        try:
            self._walk_rows()
        finally:
            csv.field_size_limit(previous_limit)

    def _walk_rows(self) -> None:
        width, line = len(self.layout.names), self.layout.header_lines
        with self.text.path.open(encoding="utf-8", newline="") as file:
            file.seek(self.layout.header_bytes)
            reader = csv.reader(file, delimiter=self.layout.delimiter, strict=True)
            try:
                for row in reader:
                    if row and len(row) != width:
                        raise _ragged(line + 1, self.layout.delimiter.join(row), len(row), width)
                    line = self.layout.header_lines + reader.line_num
            except csv.Error:
                raise FileProblem(
                    f"a quote on line {line + 1} is not closed where its value ends. Correct the "
                    "line or, if the file is cut short, export it again."
                ) from None


def _cast(
    cells: pa.ChunkedArray, kinds: list[pa.DataType], otherwise: pa.ChunkedArray
) -> pa.ChunkedArray:
    for kind in kinds:
        try:
            cells[:1000].cast(kind)  # Arrow is slow to give up on a long column.
            return cells.cast(kind)
        except pa.ArrowInvalid:
            continue
    return otherwise


def _ragged(line: int, text: str, count: int, width: int) -> FileProblem:
    return FileProblem(
        f"line {line} has {count} of the {width} values that a row needs: {text[:80]!r}. "
        "Correct or remove the line or, if the file is cut short, export it again."
        if count < width
        else f"line {line} has {count} values for {width} columns: {text[:80]!r}. "
        "Put values that hold the delimiter in quotes."
    )
