"""Which column of a target list plays which role, judged by all its headers and by its cells."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from mzpeak_sql.analysis.targets.headers import (
    PEPTIDE_SPELLINGS,
    PER_MINUTE,
    QUALIFIERS,
    UNITS,
    TargetColumn,
    looks_like_limit,
    parse_header,
    strip_to_key,
)
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.spreadsheets import Sheet

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "(no adduct)")
_NUMBER = r"[0-9][0-9.,' ]*(e[+-]?[0-9]+)?|-"
# Ambiguous headers, each with a pattern that all its cells must match for it to count. For example, "parent"
# is a precursor m/z only if it holds numbers.
_VAGUE = {
    **dict.fromkeys(("precursor", "parent", "precursorion", "parention", "q1", "q3"), _NUMBER),
    **dict.fromkeys(("product", "fragment", "daughter", "production", "fragmention", "quantifier"), _NUMBER),
    **dict.fromkeys(("start", "begin", "from", "end", "stop", "to"), r"[0-9][0-9.,:]* ?[a-z]*|-"),
    **dict.fromkeys(("z", "cs", "charge"), r"[+\u2212-]?[0-9]*(\.0)?[+\u2212-]?|pos.*|neg.*"),
    "species": r"[\[(]?[0-9]*m?[\])]? ?[+\u2212-].*",
    **dict.fromkeys(("mode", "ionizationmode", "ionisationmode"), r".*([+\u2212-]\)?|(pos|neg).*)"),
    "ion": r"(?![abcxyz][0-9]).*",  # A peptide's fragments are no adducts.
    "cv": r"[\u2212-][0-9].*",  # FAIMS voltages are mostly negative, and coefficients of variation never.
}
_ONE_ONLY = ("name", "mz", "formula", "mass", "adduct", "ppm", "time_from", "time_to", "polarity")


@dataclass
class SheetLayout:
    columns: dict[str, TargetColumn]  # By role.
    rows: list[tuple[str, list[str]]]
    notes: list[str] = field(default_factory=list)  # Warnings for the user.

    def list_cells(self, column: TargetColumn) -> list[str]:
        return [row[column.at].lower() for _, row in self.rows if row[column.at].lower() not in MISSING]


def _is_second_header(headers: list[str], cells: list[str], known: list[bool]) -> bool:
    """Whether the first row continues the header, with units or words such as "start" under limits.

    `known` marks the cells that are such words. A cell that could be a target's value rules the row out.
    """
    has_word = False
    for header, cell, fits in zip(headers, cells, known, strict=True):
        role = parse_header(header).role
        if role == "name":
            continue
        if fits:
            has_word |= bool(role) or looks_like_limit(header)
        elif role and re.search("[0-9]|^[A-Z]" if role == "formula" else "[0-9]", cell):
            return False
    return has_word


def _merge_second_header(sheet: Sheet) -> Sheet:
    """A row of units below the header, or of words such as start and end below RT, becomes part of it."""
    if not sheet.rows:
        return sheet
    place, cells = sheet.rows[0]
    words = [strip_to_key(cell).removeprefix("in") for cell in cells]
    known = [word in UNITS or word in QUALIFIERS for word in words]
    if not _is_second_header(sheet.headers, cells, known):
        return sheet
    headers, above = [], ""
    for header, word, fits in zip(sheet.headers, words, known, strict=True):
        above = header or above  # A header that spans columns is written in the first.
        unit = parse_header(header).unit
        if not fits or (
            header and unit in UNITS and PER_MINUTE.get(unit, unit) == PER_MINUTE.get(word, word)
        ):
            headers.append(header)
        elif unit in UNITS and word in UNITS and parse_header(header).role not in (None, "mz", "mass"):
            raise MzPeakError(f"the column {header!r} has another unit, {word!r}, below it", place=place)
        else:
            headers.append(f"{above} ({word})")
    return replace(sheet, headers=headers, rows=sheet.rows[1:])


def _settle_min(columns: list[TargetColumn]) -> list[TargetColumn]:
    """Decide whether "min", as in rt_min or "RT (min)", means minimum or minutes.

    It means minimum only where a column such as rt_max would otherwise have no start to go with it.
    """
    suffixed = [
        c
        for c in columns
        if c.role == "time_from" and c.key.endswith("min") and PER_MINUTE.get(c.unit, 1) == 1
    ]
    has_start = any(c.role == "time_from" and c not in suffixed for c in columns)
    ends = [c for c in columns if c.role == "time_to"]
    if ends and not has_start and suffixed:
        return columns
    settled = []
    for column in columns:
        if column in suffixed:
            column = replace(parse_header(f"{column.key[:-3]} (min)", column.at), header=column.header)
        elif column.unit == "min" and not has_start and any(c.key == f"{column.key}max" for c in columns):
            column = replace(parse_header(f"{column.key}min", column.at), header=column.header)
        settled.append(column)
    return settled


def _has_our_meaning(column: TargetColumn, layout: SheetLayout, keys: set[str]) -> bool:
    if column.unit in PER_MINUTE or column.unit == "v" or column.key not in _VAGUE:
        return True
    if column.role in ("time_from", "time_to") and any(
        re.search("protein|peptide|sequence", k) for k in keys
    ):
        return False  # In a peptide list, start and end are positions in the protein.
    return all(re.fullmatch(_VAGUE[column.key], cell) for cell in layout.list_cells(column))


def _settle_time_units(layout: SheetLayout, keys: set[str]) -> None:
    """Fill in missing time units: a start and an end share theirs, and a width takes that of its time."""
    columns = layout.columns
    if {"rtmed", "npeaks", "into", "maxo"} & keys and "time_to" in columns and not columns["time_to"].unit:
        ends = [re.match("[0-9]*", cell) for cell in layout.list_cells(columns["time_to"])]
        if any(end and end[0] and float(end[0]) > 120 for end in ends):
            layout.notes.append("the times have no unit, and are taken to be seconds, as xcms writes them")
            for role in {"time", "time_to"} & columns.keys():
                columns[role] = replace(columns[role], unit=columns[role].unit or "s")
    for role, other in (
        ("time_from", "time_to"),
        ("time_to", "time_from"),
        ("time_window", "time"),
        ("time_tolerance", "time"),
    ):
        if role in columns and other in columns and not columns[role].unit:
            columns[role] = replace(columns[role], unit=columns[other].unit)
    for role in ("time_from", "time_to", "time_window", "time_tolerance"):
        if (
            role in columns
            and columns[role].unit not in ("", *PER_MINUTE)
            and layout.list_cells(columns[role])
        ):
            raise MzPeakError(f"the column {columns[role].header!r} is neither in minutes nor in seconds")


def _check_columns(layout: SheetLayout, headers: list[str]) -> None:
    columns = layout.columns
    if not (
        columns.keys() & {"mz", "precursor_mz", "product_mz"}
        or columns.keys() >= {"mz_from", "mz_to"}
        or (
            "peptide" in columns
            and ("charge" in columns or "/" in "".join(layout.list_cells(columns["peptide"])))
        )
        or (columns.keys() & {"formula", "mass"} and columns.keys() & {"adduct", "charge"})
        or (
            "formula" in columns
            and any(re.search("[+\u2212⁺⁻-]", c) for c in layout.list_cells(columns["formula"]))
        )
    ):
        raise MzPeakError(
            "the targets need a column mz, or the columns formula and adduct",
            remedy=f"A peptide and a charge will do too. The columns are: {', '.join(headers)}.",
        )
    tolerance, time = columns.get("tolerance"), columns.get("time")
    if (
        tolerance
        and time
        and (tolerance.at, tolerance.unit) == (time.at + 1, "")
        and tolerance.key in ("tolerance", "tol")
        and not columns.keys() & {"time_window", "time_tolerance", "time_to", "tolerance_unit"}
        and any(re.fullmatch(_NUMBER, cell) for cell in layout.list_cells(tolerance))
    ):
        raise MzPeakError(
            f"the column {tolerance.header!r} could be a tolerance of the time or of the m/z",
            remedy="Call it 'RT tolerance', 'tolerance (Da)' or 'ppm'.",
        )


def find_layout(sheet: Sheet) -> SheetLayout:
    sheet = _merge_second_header(sheet)
    parsed = _settle_min([parse_header(header, at) for at, header in enumerate(sheet.headers)])
    layout, keys = SheetLayout({}, sheet.rows), {column.key for column in parsed}
    columns = layout.columns
    for column in sorted(parsed, key=lambda column: column.rank):
        if column.role and _has_our_meaning(column, layout, keys):
            first = columns.setdefault(column.role, column)
            if (
                first is not column
                and first.key == column.key
                and (first.unit == column.unit or column.role == "mz")
                and column.role in _ONE_ONLY
            ):
                raise MzPeakError(
                    f"the columns {first.header!r} and {column.header!r} both give the {column.role}"
                )
    if columns.keys() >= {"mz", "precursor_mz"} and columns["mz"].key not in ("mz", "targetmz"):
        # Only a plain "mz" beside a precursor can be its product; "theoretical m/z" is the same ion again.
        del columns["mz" if columns["precursor_mz"].key == "precursormz" else "precursor_mz"]
    if not columns.keys() & {"adduct", "charge"}:
        columns.pop("mass", None)
    for column in parsed:
        if (
            column.key == "comment" and {"cs", "start"} <= keys
        ):  # Thermo's inclusion lists name compounds there.
            columns.setdefault("name", column)
        if column.key == "fragmention" and columns.get("product_mz") is not column:
            columns.setdefault("product_name", column)
    by_key = {column.key: column for column in parsed}
    for role, spellings in PEPTIDE_SPELLINGS.items():
        if found := [by_key[key] for key in spellings if key in by_key]:
            columns[role] = found[0]
    _settle_time_units(layout, keys)
    _check_columns(layout, sheet.headers)
    used = {column.at for role, column in columns.items() if role != "peptide_loss"}
    if unused := [
        repr(column.header) if column.header else f"number {column.at + 1}, which has no header,"
        for column in parsed
        if column.at not in used
        and (cells := layout.list_cells(column))
        and (
            (
                column.role not in (None, "name", "formula", "adduct", "product_name")
                and re.search("[0-9]", "".join(cells))
            )
            or looks_like_limit(column.header)
            or set(cells) <= {"pos", "neg", "positive", "negative"}
            or (not column.header and any(re.fullmatch(r"[0-9]+[.,][0-9]+", cell) for cell in cells))
        )
    ]:
        some = f"column {unused[0]} is" if len(unused) == 1 else f"columns {', '.join(unused)} are"
        layout.notes.append(
            f"the {some} not used; limits are read from columns such as ppm, 'tolerance (Da)', "
            "'RT start' and 'RT end', 'RT' with 'RT window', and polarity"
        )
    return layout
