"""The table in an .xlsx workbook, with each cell as text."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree.ElementTree import iterparse

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.blobs import open_stream
from mzpeak_sql.support import limits

HEADER_ROWS = 30  # A title or notes may stand above the header.
UNSAVED = "=?"  # Stands for a formula whose value the workbook does not hold.
UNSAVED_REMEDY = "Open the workbook in a spreadsheet program, and save it."
_CELL_BYTES = (
    32  # Each cell's cost against the size limit. Empty cells count too, since a file can imply billions.
)


@dataclass
class _Worksheet:
    title: str
    is_hidden: bool
    rows: dict[int, dict[int, str]] = field(
        default_factory=dict
    )  # The filled cells, by row and column from 1.
    hidden_rows: set[int] = field(default_factory=set)
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # Column, first row and last row.


def is_workbook(path: str) -> bool:
    """Whether the content is an .xlsx workbook's. Programs also write text under that name."""
    try:
        with open_stream(path) as file:
            head = file.read(4)
    except OSError as error:
        raise MzPeakError(describe_os_error(error), path) from None
    if head == b"\xd0\xcf\x11\xe0":
        raise MzPeakError(
            "the workbook has a password, or is in Excel's old format",
            path,
            remedy="Save it as .xlsx without a password.",
        )
    return head == b"PK\x03\x04"


def _format_clock(seconds: float, shown: str) -> str:
    """A time as the sheet shows it.

    Excel stores a typed 7:30 as hours and minutes, even if minutes were meant.
    """
    minutes, rest = divmod(round(seconds, 3), 60)
    if "s" not in shown and not rest:
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{'0' * (rest < 10)}{rest:g}"


def _format_cell(value: object, shown: str) -> str:
    """A cell's value as text. `shown` is its number format; digits that the format hides are kept."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if shown.endswith("%"):
            return f"{value * 100:.15g}%"
        return f"{value:.15g}".zfill(len(shown) if re.fullmatch("0+", shown) else 0)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return _format_clock(value.total_seconds(), shown.lower())
    return str(value).strip().strip("\u200b\ufeff")


def _read_layout(source: IO[bytes], sheet: _Worksheet) -> None:
    """Add what openpyxl's streaming reader omits: hidden rows, merged cells, and formulas with no value."""
    from openpyxl.utils.cell import coordinate_to_tuple

    row = 0
    for _, element in iterparse(source):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            row = int(element.get("r", row + 1))
            if element.get("hidden") in ("1", "true"):
                sheet.hidden_rows.add(row)
            column = 0
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                if cell.find("{*}f") is not None and not cell.findtext("{*}v") and cell.get("t") != "str":
                    sheet.rows.setdefault(row, {})[column] = UNSAVED
            element.clear()
        elif tag == "mergeCell":
            corners = [coordinate_to_tuple(corner) for corner in element.attrib["ref"].split(":")]
            sheet.merged.append((corners[0][1], corners[0][0], corners[-1][0]))


def _check_size(size: int) -> None:
    if size > limits.SHEET_BYTES:
        raise MzPeakError(f"unpacked, the workbook is larger than the limit of {limits.SHEET_BYTES:,} bytes")


def _read_worksheets(file: IO[bytes]) -> list[_Worksheet]:
    import openpyxl

    with zipfile.ZipFile(file) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
    book: Any = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheets, size = [], 0
    for source in book.worksheets:
        sheet = _Worksheet(source.title, source.sheet_state != "visible")
        source.reset_dimensions()  # Some programs state too few rows.
        for row, cells in enumerate(source.iter_rows(), 1):
            _check_size(size := size + _CELL_BYTES * max(len(cells), 1))
            for column, cell in enumerate(cells, 1):
                if cell.value is not None and (text := _format_cell(cell.value, cell.number_format)):
                    _check_size(size := size + len(text))
                    sheet.rows.setdefault(row, {})[column] = text
        # A read-only sheet shows its hidden rows and merged cells by no public name, and a full load does not
        # stream. tests/test_assumptions.py pins this private one.
        with source._get_source() as xml:
            _read_layout(xml, sheet)
        sheets.append(sheet)
    return [sheet for sheet in sheets if sheet.rows]


def _choose_table(
    path: str, sheets: list[_Worksheet], *header_tests: Callable[[list[str]], bool]
) -> tuple[_Worksheet, int]:
    """The first sheet that has a header, and the header's row. Without one, the first sheet's widest row."""
    if not sheets:
        raise MzPeakError("the workbook is empty")
    sheets = sorted(sheets, key=lambda sheet: sheet.is_hidden)
    found = []
    for is_header in header_tests:
        for sheet in sheets:
            headers = [n for n in sorted(sheet.rows)[:HEADER_ROWS] if is_header(list(sheet.rows[n].values()))]
            if headers:  # A note such as "m/z | from the standards" may look like a header, but is narrower.
                found.append((sheet, max(headers, key=lambda n: len(sheet.rows[n]))))
        if found:
            break
    if not found:
        found = [(s, max(sorted(s.rows)[:HEADER_ROWS], key=lambda n: len(s.rows[n]))) for s in sheets]
    if others := ", ".join(repr(sheet.title) for sheet, _ in found[1:] if not sheet.is_hidden):
        warnings.warn(
            f"{path}: only the sheet {found[0][0].title!r} is read, and not {others}; "
            "to read another, move it to the front or save it by itself",
            stacklevel=2,
        )
    return found[0]


def _fill_merged_cells(sheet: _Worksheet, numbers: list[int]) -> None:
    """Copy each vertically merged cell's text into those of the rows `numbers` that it covers."""
    size = 0
    for column, first, last in sheet.merged:
        if numbers and first >= numbers[0] and (text := sheet.rows.get(first, {}).get(column)):
            covered = numbers[bisect_left(numbers, first) : bisect_right(numbers, last)]
            _check_size(size := size + _CELL_BYTES * len(covered))
            for row in covered:
                sheet.rows[row][column] = text


def read_table(
    path: str, *header_tests: Callable[[list[str]], bool]
) -> tuple[list[str], list[tuple[str, list[str]]]]:
    """The headers, and each row below them with its place for messages, such as "sheet 'A', row 3"."""
    try:
        try:
            with open_stream(path) as file, warnings.catch_warnings():
                warnings.filterwarnings(
                    "ignore", module="openpyxl"
                )  # openpyxl warns of the styles and extensions that it drops.
                sheets = _read_worksheets(file)
        except MzPeakError:
            raise
        except Exception as error:  # For a damaged file openpyxl raises whatever its parsing runs into.
            raise MzPeakError(f"it cannot be read as a workbook ({error})") from None
        sheet, top = _choose_table(path, sheets, *header_tests)
        numbers = [n for n in sorted(sheet.rows) if n > top and sheet.rows[n] != sheet.rows[top]]
        numbers = [n for n in numbers if not re.fullmatch(r"#[^\0]*", "\0".join(sheet.rows[n].values()))]
        _fill_merged_cells(sheet, numbers)
        columns = sorted({column for n in (top, *numbers) for column in sheet.rows[n]})
        _check_size(_CELL_BYTES * len(columns) * len(numbers))
    except MzPeakError as error:
        raise error.within(path) from None
    for rows, complaint in (
        ([n for n in numbers if n in sheet.hidden_rows], "hidden rows, which are read like the others"),
        (
            [n for n in numbers if UNSAVED in sheet.rows[n].values()],
            "formulas whose values were not saved; open it in a spreadsheet program, and save it",
        ),
    ):
        if rows:
            warnings.warn(
                f"{path}: from row {rows[0]}, the sheet {sheet.title!r} has {complaint}", stacklevel=2
            )
    return [sheet.rows[top].get(column, "") for column in columns], [
        (f"sheet {sheet.title!r}, row {n}", [sheet.rows[n].get(column, "") for column in columns])
        for n in numbers
    ]
