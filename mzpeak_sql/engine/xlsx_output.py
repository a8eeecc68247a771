"""Relations as the sheets of an Excel workbook."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime
from itertools import repeat
from typing import IO, Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

import duckdb
import pyarrow as pa
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.comments import Comment
from openpyxl.styles import PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from mzpeak_sql.engine.text_output import is_number, project_batches
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.support.quoting import escape_workbook_text

MAX_ROWS = 1_048_575  # Below the header.
MAX_COLUMNS = 16_384
MAX_CHARACTERS = 32_767
_EXACT_DIGITS = 15  # Excel rounds a longer whole number, which would spoil an identifier or a hash.
_FIRST_DAY = "1900-03-01"  # Excel miscounts the days before it.
_REMEDY = "Select less, or write .csv, .tsv or .parquet."
_MOMENTS = ("timestamp", "timestamp_s", "timestamp_ms", "timestamp_ns")
_AMBER = PatternFill("solid", fgColor="FFFFE0A3")


class Shading(NamedTuple):
    """Which cells of a sheet stand out, and why."""

    cells: duckdb.DuckDBPyRelation  # The sheet's rows and last columns, true where a cell is shaded.
    legend: str  # A note on the first header.


def _classify_column(kind: duckdb.sqltypes.DuckDBPyType) -> str:
    if is_number(kind):
        return "real" if kind.id in ("float", "double", "decimal") else "whole"
    return "moment" if kind.id in _MOMENTS else kind.id if kind.id in ("boolean", "date") else "text"


def _make_cell(sheet: Any, text: str | None, kind: str) -> Any:
    """From DuckDB's text for a value. What Excel has no value for, such as NaN or a list, stays that text."""
    if text is None:
        return None
    if kind == "boolean":
        return text == "true"
    if kind in ("date", "moment") and text >= _FIRST_DAY:
        with suppress(ValueError):  # Infinity, or a year that Excel does not have.
            return (date if kind == "date" else datetime).fromisoformat(text)
    is_numeric = (kind == "real" and text[-1].isdigit()) or (
        kind == "whole" and len(text.lstrip("-")) <= _EXACT_DIGITS
    )
    if not is_numeric:
        text = escape_workbook_text(text)
        if (length := len(text.encode("utf-16-le")) // 2) > MAX_CHARACTERS:
            raise MzPeakError(
                f"the value has {length:,} characters, and an Excel cell holds {MAX_CHARACTERS:,}",
                remedy=_REMEDY,
            )
    cell = WriteOnlyCell(sheet, text)
    # Left to itself, openpyxl takes "=1+1" for a formula and "#N/A" for an error, and rounds numbers to 16 digits.
    cell.data_type = "n" if is_numeric else "s"
    return cell


def _spool_rows(relation: duckdb.DuckDBPyRelation, spool: IO[bytes]) -> Iterator[tuple[str | None, ...]]:
    """The rows as text. They wait on disk, so that too many are refused before the slow work on cells begins."""
    texts = [f"#{number}::VARCHAR" for number in range(1, len(relation.columns) + 1)]
    schema, count = pa.schema([(f"c{at}", pa.large_string()) for at in range(len(texts))]), 0
    with pa.ipc.new_stream(spool, schema) as writer:
        for batch in project_batches(relation, texts):
            if (count := count + len(batch)) > MAX_ROWS:
                raise MzPeakError(
                    f"an Excel sheet holds {MAX_ROWS:,} rows, and there are more", remedy=_REMEDY
                )
            writer.write_batch(batch.cast(schema))
    spool.seek(0)
    for batch in pa.ipc.open_stream(spool):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _fill_sheet(sheet: Any, relation: duckdb.DuckDBPyRelation, shading: Shading | None) -> None:
    names, kinds = relation.columns, [_classify_column(kind) for kind in relation.types]
    if len(names) > MAX_COLUMNS:
        raise MzPeakError(f"an Excel sheet holds {MAX_COLUMNS:,} columns, not {len(names):,}", remedy=_REMEDY)
    sheet.freeze_panes = "A2"
    for at, (name, kind) in enumerate(zip(names, kinds, strict=True), 1):
        # Excel shows a date as #### in a column that is too narrow for it.
        sheet.column_dimensions[get_column_letter(at)].width = min(
            max(len(name) + 2, 20 if kind == "moment" else 12), 40
        )
    headers = [_make_cell(sheet, name, "text") for name in names]
    if shading:
        headers[0].comment = Comment(shading.legend, "mzpeak-sql", width=300)
    sheet.append(headers)
    with tempfile.TemporaryFile() as spool, tempfile.TemporaryFile() as shading_spool:
        marks = _spool_rows(shading.cells, shading_spool) if shading else repeat(())
        for number, (row, shaded) in enumerate(zip(_spool_rows(relation, spool), marks, strict=False), 1):
            cells = []
            for name, kind, text in zip(names, kinds, row, strict=True):
                try:
                    cells.append(_make_cell(sheet, text, kind))
                except MzPeakError as error:
                    raise error.within(None, f"row {number:,}, column {name}") from None
            for cell, mark in zip(reversed(cells), reversed(shaded), strict=False):
                if mark == "true" and cell is not None:
                    cell.fill = _AMBER
            sheet.append(cells)


def write_workbook(
    sheets: Mapping[str, duckdb.DuckDBPyRelation],
    path: str,
    overwrite: bool,
    shadings: Mapping[str, Shading] | None = None,
) -> None:
    """Write an .xlsx file with a sheet for each title, streaming the rows. It appears only once it is complete."""
    book = Workbook(write_only=True)
    with atomic.draft_file(path, overwrite) as file:
        for title, relation in sheets.items():
            sheet = book.create_sheet(title)
            try:
                _fill_sheet(sheet, relation, (shadings or {}).get(title))
            except MzPeakError as error:
                raise error.within(path, f"sheet {title}" if len(sheets) > 1 else None) from None
            finally:
                sheet.close()
        # book.save() leaves its archive open if the disk is full, and closing it later prints a traceback.
        with ZipFile(file, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
