"""Tables in workbooks and in text files, as spreadsheets in any locale save them."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.blobs import open_file
from mzpeak_sql.files.locate import resolve_path
from mzpeak_sql.files.text_files import read_text
from mzpeak_sql.files.urls import is_url
from mzpeak_sql.files.workbooks import HEADER_ROWS, is_workbook, read_table
from mzpeak_sql.support import limits

_SEPARATORS = "\t;,| "
_NOTHING = ("", "na", "n/a", "#n/a", "nan", "not available", "not applicable")
_GROUPING = "[ '\u2019\u00a0\u202f]"
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # As in 1,234: thousands, or three decimals.
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def _find_decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers prove: 1,5 proves a comma, and 1,234 proves nothing."""
    return {max(",.", key=cell.rfind) for cell in cells if not _GROUPED.fullmatch(cell)}


@dataclass(frozen=True)
class Sheet:
    headers: list[str]
    rows: list[tuple[str, list[str]]]  # Each row's place, such as "line 3", and a cell for each header.
    decimal: str | None = None  # "." for a workbook, whose numbers are known to have a decimal point.

    def infer_decimal_mark(self, columns: Sequence[int]) -> str | None:
        """The decimal mark of the numbers in these columns, or None if they use both marks or neither.

        Ambiguous numbers, such as 1,234 and 1.234, count only if no other number has a mark.
        """
        cells = [row[at] for _, row in self.rows for at in columns if re.search("[.,]", row[at])]
        last = {max(",.", key=cell.rfind) for cell in cells}
        sure = _find_decimal_marks(cells)
        return next(iter(sure or last)) if len(sure or last) == 1 else None


def parse_number(text: str, what: str, decimal: str | None) -> float:
    """Parse a cell as a number.

    `what` names the quantity in errors. `decimal` is the sheet's decimal mark, or None if that is unclear.
    """
    plain = re.sub(rf"(?<=[0-9]){_GROUPING}(?=[0-9]{{3}}\b)", "", text.replace("\u2212", "-"))
    mark = max(",.", key=plain.rfind)
    if _GROUPED.fullmatch(plain) and mark != decimal and (decimal or mark == ","):
        raise MzPeakError(f"the {what} {text!r} could have a decimal mark or a thousands separator")
    other = "," if mark == "." else "."
    if re.match(rf"[+-]?[0-9]{{1,3}}([{other}][0-9]{{3}})+[{mark}]", plain):
        plain = plain.replace(other, "")
    if not _PLAIN.fullmatch(plain := plain.replace(",", ".")):
        raise MzPeakError(f"the {what} {text!r} is not a number")
    return float(plain)


def _split_records(text: str, separator: str) -> Iterable[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    start = 1
    try:
        for cells in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            if any(cells):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise MzPeakError(f"it cannot be read as a table ({error})", place=f"line {start}") from None


def read_sheet(path: str, *header_tests: Callable[[list[str]], bool]) -> Sheet:
    """Each of `header_tests` is tried only if no row passes those before it."""
    path = resolve_path(path)
    if re.search(r"(?i)\.(xls|xlsb|ods|numbers)$", path):
        raise MzPeakError("this kind of workbook is not read", path, remedy="Save it as .xlsx or as CSV.")
    try:
        if (is_url(path) or os.path.isfile(path)) and open_file(path).size > limits.SHEET_BYTES:
            raise MzPeakError(f"the table is larger than the limit of {limits.SHEET_BYTES:,} bytes")
        if is_workbook(path):
            return Sheet(*read_table(path, *header_tests), decimal=".")
        return _parse_sheet(read_text(path).rstrip("\x1a"), *header_tests)
    except MzPeakError as error:
        raise error.within(path) from None


def _parse_sheet(text: str, *header_tests: Callable[[list[str]], bool]) -> Sheet:
    opening = "\n".join(text.split("\n", HEADER_ROWS)[:HEADER_ROWS])
    candidates: list[tuple[bool, int, int, str]] = []
    for is_header in header_tests:
        candidates = candidates or [
            (separator == " ", line, -len(cells), separator)
            for separator in _SEPARATORS
            for line, cells in _split_records(opening, separator)
            if is_header(cells) and not (separator == " " and re.search("[\t;,|]", "".join(cells)))
        ]
    if alone := [c for c in candidates if c[2] == -1]:  # One column: a comma in it is a decimal mark.
        candidates = [(False, alone[0][1], -1, "\t"), *(c for c in candidates if c[2] < -1)]
    guess = (False, 0, 0, max(_SEPARATORS[:-1], key=opening.count))
    _, first, _, separator = min(candidates, default=guess)
    records = [(line, cells) for line, cells in _split_records(text, separator) if line >= first]
    if not records:
        raise MzPeakError("the file is empty")
    headers, rows = records[0][1], []
    headers[0] = headers[0].lstrip("# ")
    while not headers[-1] and all(not any(cells[len(headers) - 1 :]) for _, cells in records):
        headers = headers[:-1]
    for line, cells in records[1:]:
        if (cells[0].startswith("#") and not any(cells[1:])) or cells[: len(headers)] == headers:
            continue
        if any(cells[len(headers) :]):
            cause = f"it has {len(cells)} cells, but the header has {len(headers)}"
            raise MzPeakError(
                cause, place=f"line {line}", remedy=f"Put quotes around a cell that holds {separator!r}."
            )
        if any("\n" in cell and cell.count(separator) >= len(headers) - 1 > 0 for cell in cells):
            raise MzPeakError("a quote opens here and swallows the lines that follow", place=f"line {line}")
        rows.append((f"line {line}", (cells + [""] * len(headers))[: len(headers)]))
    return Sheet(headers, rows)


def _convert_cells(cells: list[str], decimal: str | None) -> pa.Array:
    """A column as numbers if every cell clearly is one, and otherwise as text.

    Labels that look like numbers stay text: 007, 1E5, or 1.1 beside 1.10.
    """
    given = {cell for cell in cells if cell.lower() not in _NOTHING}
    marked = {cell for cell in given if re.search("[.,]", cell)}
    unclear = decimal is None and marked != given and marked and all(map(_GROUPED.fullmatch, marked))
    if (
        given
        and not unclear
        and not any(re.match(r"[+-]?(0[0-9]|[0-9]{16})|[0-9]+E[0-9]+$", cell) for cell in given)
    ):
        with suppress(MzPeakError):
            values = {cell: parse_number(cell, "", decimal) for cell in given}
            numbers = pa.array(list(map(values.get, cells)), pa.float64())
            if len({values[cell] for cell in marked}) == len(marked):
                return (
                    numbers if any(re.search("[.,eE]", cell) for cell in given) else numbers.cast(pa.int64())
                )
    return pa.array([cell or None for cell in cells], pa.string())


def tabulate_sheet(sheet: Sheet, taken: Sequence[str] = ()) -> pa.Table:
    """The sheet as a typed Arrow table. A header that repeats, or is in `taken`, gets a number: run_2."""
    columns, used = {}, set(taken)
    decimals = (
        cell for _, cells in sheet.rows for cell in cells if re.fullmatch(r"[+-]?[0-9]*[.,][0-9]+", cell)
    )
    marks = _find_decimal_marks(decimals)
    for at, header in enumerate(sheet.headers):
        names = (f"{header or 'column'}_{n}" if n > 1 or not header else header for n in count(1))
        name = next(name for name in names if name.lower() not in used)
        used.add(name.lower())
        columns[name] = _convert_cells(
            [cells[at] for _, cells in sheet.rows], min(marks) if len(marks) == 1 else sheet.decimal
        )
    return pa.table(columns)
