"""Rows of a target list that give a peptide and a charge, and no m/z, formula or mass."""

from __future__ import annotations

import re

from mzpeak_sql.analysis.targets.headers import PEPTIDE_SPELLINGS, parse_header
from mzpeak_sql.analysis.targets.rows import TargetRow
from mzpeak_sql.chemistry.peptides import compute_peptide_mz, list_fragments, parse_peptide
from mzpeak_sql.errors import MzPeakError

_OTHER_SOURCES = {"mz", "precursor_mz", "product_mz", "mz_from", "formula", "product_formula", "mass"}
_NOTHING = ("unmodified", "light", "noloss", "0")
_REMEDY = "Give the m/z, or a column 'Modified Sequence' with every modification in brackets."


def is_peptide_header(cells: list[str]) -> bool:
    columns = [parse_header(cell) for cell in cells if len(cell) < 200]
    return any(column.key in PEPTIDE_SPELLINGS["peptide"] for column in columns) and any(
        column.role == "charge" or column.key == "proforma" for column in columns
    )


def is_peptide_row(row: TargetRow) -> bool:
    return "peptide" in row.cells and not row.cells.keys() & _OTHER_SOURCES


def _check_nothing_is_left_out(row: TargetRow, text: str) -> None:
    """Some programs put modifications and labels in columns of their own, where the m/z would miss them."""
    key, has_brackets = row.columns["peptide"].key, bool(re.search(r"[\[(]|p[STY]|[+-][0-9]+\.[0-9]", text))
    is_included = {
        "peptide_modifications": has_brackets,
        # Skyline's "Peptide Modified Sequence" is the same for the light and the heavy precursor.
        "peptide_label": has_brackets and not key.startswith("peptidemodified"),
        "peptide_loss": False,
    }
    for role, included in is_included.items():
        if not included and row.cells.get(role, "0").lower() not in _NOTHING:
            cause = (
                f"its {row.columns[role].header!r}, {row.cells[role]!r}, is not part of the peptide {text}"
            )
            raise MzPeakError(cause, remedy=_REMEDY)
    if re.search(r"C(?![\[(]|-term|[+-][0-9])", text) and "@" not in text:
        row.notes.append(
            ("a cysteine is taken as unmodified; if it is alkylated, write C[Carbamidomethyl]", text)
        )


def _read_charge(row: TargetRow, text: str) -> int:
    size, sign = row.read_charge("charge")
    if size:
        return size * (sign or row.read_polarity("polarity") or row.read_polarity("ion_polarity") or 1)
    if (stated := parse_peptide(text).charge) is None:
        raise MzPeakError(f"the peptide {text} has no charge")
    return stated


def find_peptide_ions(row: TargetRow) -> tuple[float, float | None, int] | None:
    """The m/z to extract, its precursor if it is a fragment, and the polarity. None if the row is no such peptide.

    A row without a name is given one, such as "PEPTIDEK 2+" or "PEPTIDEK 2+ y5".
    """
    if not is_peptide_row(row):
        return None
    text = row.cells["peptide"]
    charge = _read_charge(row, text)
    mz, sign = compute_peptide_mz(text, charge), 1 if charge > 0 else -1
    _check_nothing_is_left_out(row, text)
    mark, adduct = "+" if sign > 0 else "-", row.cells.get("adduct")
    count = "1?" if abs(charge) == 1 else abs(charge)
    protons = rf"\{mark}H?|[\[(]?M\{mark}{count}H[\])]?[0-9+-]*"  # Thermo's "+ H" stands for any number.
    if adduct and not re.fullmatch(protons, adduct.replace(" ", "")):
        cause = f"a peptide with the charge {charge:+d} cannot have the adduct {adduct}"
        raise MzPeakError(cause, remedy="Give its m/z, or a charge with its sign.")
    name = f"{text} {abs(charge)}{mark}"
    ion = row.cells.get("product_name", "precursor").lower()
    if ion == "precursor":
        row.cells.setdefault("name", name)
        return mz, None, sign
    size = row.read_charge("product_charge")[0] or 1
    for fragment in list_fragments(text, sign * size):
        if (fragment.ion, fragment.charge) == (ion, sign * size):
            row.cells.setdefault("name", f"{name} {ion}" + f" {size}{mark}" * (size > 1))
            return fragment.mz, mz, sign
    raise MzPeakError(
        f"{ion!r} is no b or y ion of {text}", remedy="Write it like y7, or give the product's m/z."
    )
