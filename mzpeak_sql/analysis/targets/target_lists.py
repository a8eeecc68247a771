"""Target lists as people keep them, in a workbook, a text file or a table.

target_headers and target_columns find what each column means, target_rows reads a row's cells, and target_ions and
target_limits say what they add up to. Whatever looks like a limit and is not used gets a warning.
"""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyarrow as pa

from mzpeak_sql.analysis.targets.columns import SheetLayout, find_layout
from mzpeak_sql.analysis.targets.headers import parse_header
from mzpeak_sql.analysis.targets.ions import Ion, find_ion
from mzpeak_sql.analysis.targets.limits import (
    find_expected_time,
    find_mobility_limits,
    find_mz_limits,
    find_time_limits,
)
from mzpeak_sql.analysis.targets.peptides import find_peptide_ions, is_peptide_header, is_peptide_row
from mzpeak_sql.analysis.targets.rows import TargetRow
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.spreadsheets import Sheet, read_sheet

Target = dict[str, Any]
# A target's fields, which are None where not given. sql/macros/targets.sql gives the same ones.
FIELDS = {
    "name": "VARCHAR",
    "mz": "DOUBLE",
    "ppm": "DOUBLE",
    "tolerance": "DOUBLE",  # A half width in Th. A target has at most one of ppm and tolerance.
    "time_from": "DOUBLE",
    "time_to": "DOUBLE",
    "polarity": "DOUBLE",  # From a polarity column.
    "ion_polarity": "DOUBLE",  # Implied by the adduct, a charged formula or a signed charge.
    "mobility_from": "DOUBLE",
    "mobility_to": "DOUBLE",
    "precursor_mz": "DOUBLE",  # Of a transition, whose mz is the product.
    "scan_filter": "VARCHAR",
}
TYPE = f"STRUCT({', '.join(f'{name} {kind}' for name, kind in FIELDS.items())})[]"
# quantify() also has the expected time, and the ion's formula and adduct for its isotopologues.
TIMED_FIELDS = FIELDS | {"time": "DOUBLE", "formula": "VARCHAR", "adduct": "VARCHAR"}
TIMED_TYPE = f"STRUCT({', '.join(f'{name} {kind}' for name, kind in TIMED_FIELDS.items())})[]"

_SAME_ION = 0.05  # Th. Within this, the columns mz and precursor_mz are one ion, and no transition.
_USUAL_PPM = 10  # How far an m/z may be from its formula's, for a target without a tolerance.
_SUMMARY = re.compile(
    r"(?i)((grand |sub-?)?totals?|sum|summe|gesamt|average|mean|count)( (of )?(compounds|targets|rows))?[\s:=(]*(\d+( \w+)?\)?)?"
)
_TEXT_ROLES = re.compile("name|formula|adduct|filter|unit|polarity|charge|peptide")


def is_header(cells: Iterable[str]) -> bool:
    columns = [parse_header(cell) for cell in cells if len(cell) < 200]
    roles = {column.role for column in columns}
    return (
        bool(roles & {"mz", "formula", "mass"})
        or any(column.key in ("precursormz", "productmz") for column in columns)
        or (bool(roles & {"precursor_mz", "product_mz", "mz_from"}) and len(roles - {None}) > 1)
    )


def _find_ions(
    row: TargetRow, has_negative_charges: bool
) -> tuple[float, float | None, Ion, list[tuple[float, float]]]:
    """The m/z to extract, its precursor, the ion, and each stated m/z with the one computed for it."""
    if peptide := find_peptide_ions(row):
        return peptide[0], peptide[1], Ion(None, peptide[2]), []
    mz, precursor, product = (row.read_mz(role) for role in ("mz", "precursor_mz", "product_mz"))
    if row.cells.get("product_name", "").lower().startswith("precursor"):  # Skyline's rows for MS1 traces.
        mz, precursor, product = product or mz or precursor, None, None
        row.cells.pop("product_formula", None)
    elif product or "product_formula" in row.cells:
        if mz and precursor and min(abs(mz - other) for other in (precursor, product or 0)) > _SAME_ION:
            row.notes.append((f"the column {row.columns['mz'].header!r} is not used in a transition", ""))
    elif mz and precursor and abs(mz - precursor) > _SAME_ION:
        product = mz
    else:
        precursor = mz or precursor
    stated = precursor or mz
    if not stated and not product and (low := row.read_mz("mz_from")) and (high := row.read_mz("mz_to")):
        stated = (low + high) / 2
    ion = find_ion(row, stated, has_negative_charges)
    fragment = find_ion(row, product, has_negative_charges, "product_")
    pairs = [(a, b) for a, b in ((stated, ion.computed_mz), (product, fragment.computed_mz)) if a and b]
    parent, product = stated or ion.computed_mz, product or fragment.computed_mz
    if "product_formula" in row.cells and not product:
        raise MzPeakError("its product has a formula, but no m/z, adduct or charge")
    if not (extracted := product or parent):
        raise MzPeakError(
            "it has no m/z" + ", and not both a formula and an adduct" * ("adduct" in row.columns)
        )
    if extracted <= 0:
        raise MzPeakError(f"the m/z {extracted:g} is not a positive number")
    if product:
        return product, parent, Ion(None, ion.sign or fragment.sign), pairs
    return extracted, None, replace(ion, sign=ion.sign or fragment.sign), pairs


def _parse_target(row: TargetRow, has_negative_charges: bool, is_timed: bool) -> Target:
    row.check_saved()
    mz, precursor, ion, pairs = _find_ions(row, has_negative_charges)
    middle, ppm, tolerance = find_mz_limits(row, mz)
    for stated, computed in pairs:
        if abs(stated - computed) > (tolerance or computed * (ppm or _USUAL_PPM) / 1e6):
            details = f"{stated} is used, but they give {computed:.4f}"
            row.notes.append(("an m/z disagrees with its formula and adduct", details))
    polarity, named_sign = row.read_polarity("polarity"), row.read_polarity("ion_polarity")
    if len({polarity, named_sign, ion.sign} - {None}) > 1:
        row.notes.append(("a polarity contradicts the adduct or charge, so no spectrum can match", ""))
    formula, adduct = row.cells.get("formula"), row.cells.get("adduct")
    # The rows of quantify() have no precursor, and two precursors may give one product.
    numbers = f"{precursor:.7g} → {mz:.7g}" if is_timed and precursor else repr(mz)
    if is_timed and "peptide" in row.cells:
        numbers = " ".join(filter(None, (row.cells["peptide"], row.cells.get("product_name"), numbers)))
    name = row.cells.get("name") or (f"{formula} {adduct}" if formula and adduct else numbers)
    times, mobilities = find_time_limits(row, is_timed), find_mobility_limits(row)
    values = (name, middle, ppm, tolerance, *times, polarity, ion.sign or named_sign, *mobilities, precursor)
    target = dict(zip(FIELDS, (*values, row.cells.get("scan_filter")), strict=True))
    if is_timed:
        target |= {"time": find_expected_time(row, *times), "formula": ion.formula, "adduct": ion.adduct}
    return target


def _is_summary(row: TargetRow, cells: list[str]) -> bool:
    """A row such as "Total". One that has an adduct is a target, whatever it is called."""
    if is_peptide_row(row) and "charge" in row.cells and row.cells["peptide"].isupper():
        return False  # AVERAGE and MEAN are peptides too.
    label = row.cells.get("name") or next(filter(None, cells), "")
    return bool(_SUMMARY.fullmatch(label)) and not re.search("[+-]", row.cells.get("adduct", ""))


def _parse_rows(sheet: Sheet, layout: SheetLayout, is_timed: bool) -> list[Target]:
    """Parse each row into a target.

    Each kind of trouble adds one note to the layout, naming its first row.
    """
    columns = layout.columns
    numeric = {role: column.at for role, column in columns.items() if not _TEXT_ROLES.search(role)}
    # Without a width the column is unused, so it must not decide the decimal mark.
    for middle in ("mobility",) if is_timed else ("time", "mobility"):
        if not columns.keys() & {f"{middle}_window", f"{middle}_tolerance"}:
            numeric.pop(middle, None)
    decimal = sheet.infer_decimal_mark(list(numeric.values()))
    charges = layout.list_cells(columns["charge"]) if "charge" in columns else []
    has_negative_charges = any(re.search("[-\u2212]", cell) and re.search("[1-9]", cell) for cell in charges)
    found, troubles = [], dict[str, list[str]]()
    for place, cells in layout.rows:
        row = TargetRow(cells, columns, decimal)
        place += f" ({row.cells['name']})" if "name" in row.cells else ""
        if not _is_summary(row, cells):
            try:
                found.append(_parse_target(row, has_negative_charges, is_timed))
            except MzPeakError as error:
                raise error.within(None, place) from None
        elif any(row.cells.get(role, "")[:1].isdigit() for role in ("mz", "precursor_mz", "product_mz")):
            row.notes.append(("a row is taken for a summary of the others, and is no target", ""))
        for kind, details in dict(row.notes).items():
            troubles.setdefault(kind, []).append(f"{place}: {details}" if details else place)
    for kind, places in troubles.items():
        layout.notes.append(f"{kind}: {places[0]}" + f", and {len(places) - 1} more" * (len(places) > 1))
    return found


def parse_targets(sheet: Sheet, file: str, is_timed: bool = False) -> list[Target]:
    """The targets, or an error that names the first row that makes no sense.

    If `is_timed`, each has the TIMED_FIELDS.
    """
    try:
        layout = find_layout(sheet)
        found = _parse_rows(sheet, layout, is_timed)
    except MzPeakError as error:
        raise error.within(file) from None
    # The rows of quantify() have an m/z, which tells a compound's transitions apart.
    names = Counter((t["name"], t["mz"] if is_timed and t["precursor_mz"] else None) for t in found)
    if repeated := [name for (name, _), count in names.items() if count > 1]:
        advice = (
            "each has its own row, in the list's order"
            if is_timed
            else "group by target_index to keep them apart"
        )
        layout.notes.append(f"several targets are called {repeated[0]!r}; {advice}")
    for note in layout.notes:
        warnings.warn(f"{file}: {note}", stacklevel=2)
    return found


def read_target_sheet(path: str) -> Sheet:
    """A table with an m/z or a formula comes before one with only peptides, wherever in the file each is."""
    return read_sheet(path, is_header, is_peptide_header)


def read_targets(path: str, is_timed: bool = False) -> list[Target]:
    return parse_targets(read_target_sheet(os.path.expanduser(path)), path, is_timed)


def tabulate_targets(found: list[Target]) -> pa.Table:
    """A table from which `parse_targets` reads the same targets again."""
    columns = {name: [target[name] for target in found] for name in (found[0] if found else FIELDS)}
    columns["tolerance (Da)"] = columns.pop("tolerance")
    columns["product_mz"] = [target["mz"] if target["precursor_mz"] else None for target in found]
    return pa.table(
        {
            name: pa.array(values, pa.string() if TIMED_FIELDS.get(name) == "VARCHAR" else pa.float64())
            for name, values in columns.items()
        }
    )
