"""The ion that a row of a target list means, from its m/z, formula, adduct, charge and polarity."""

from __future__ import annotations

import re
from dataclasses import dataclass

from mzpeak_sql.analysis.targets.rows import TargetRow, parse_sign
from mzpeak_sql.chemistry.adducts import Adduct, compute_ion, parse_adduct
from mzpeak_sql.chemistry.formulas import Formula, parse_formula
from mzpeak_sql.errors import MzPeakError

_SAME_MASS = 0.01  # The most, in Da, that a stated mass may differ from its formula's without a warning.


@dataclass(frozen=True)
class Ion:
    computed_mz: float | None
    sign: int | None
    formula: str | None = None  # With `adduct`, what `computed_mz` is of, unless that is a bare mass.
    adduct: str | None = None


_NO_ION = Ion(None, None)
_ION_ROLES = {
    prefix: {prefix + role for role in ("charge", "adduct", "formula", "mass")} for prefix in ("", "product_")
}


def _read_adduct(text: str, size: int) -> Adduct:
    """Parse an adduct. Thermo's lists give the change per charge: "+ H" with charge 2 is [M+2H]."""
    if match := re.fullmatch(r"([+-]) ?([A-Za-z]\w*)", text):
        return parse_adduct(f"[M{match[1]}{size if size > 1 else ''}{match[2]}]")
    return parse_adduct(text)


def _infer_adduct(molecule: Formula | float, charge: int) -> Adduct:
    """The adduct for a bare charge: protons gained or lost, unless the formula is already the ion's.

    C5H12NO2 with a charge of 1 is the ion: as a neutral molecule it would be a radical.
    """
    sign, size = "+" if charge > 0 else "-", abs(charge)
    if isinstance(molecule, Formula) and molecule.has_odd_electrons and size % 2:
        return parse_adduct(f"[M]{size}{sign}")
    return parse_adduct(f"[M{sign}{size}H]{size}{sign}")


def _read_molecule(row: TargetRow, prefix: str) -> Formula | float | None:
    if (text := row.cells.get(f"{prefix}formula")) is None:
        return row.read_number(f"{prefix}mass")
    if re.fullmatch(r"[0-9]+\.?[0-9]*", text):
        return row.read_number(f"{prefix}formula")
    formula = parse_formula(text)
    if (mass := row.read_number(f"{prefix}mass")) and abs(mass - formula.mass) > _SAME_MASS:
        details = f"{mass}, but {text} has {formula.mass:.4f}"
        row.notes.append(("a mass disagrees with its formula, and is not used", details))
    return formula


def find_ion(row: TargetRow, stated_mz: float | None, has_negative_charges: bool, prefix: str = "") -> Ion:
    """The m/z of a row's formula or mass, and the ion's polarity. `prefix` is "product_" for a product.

    A charge without a sign is only a size, since Thermo's and other lists write 1 for negative ions too. It is
    positive if the list `has_negative_charges`, or if an m/z has to be computed and nothing gives a polarity.
    """
    if _ION_ROLES[prefix].isdisjoint(row.cells):
        return _NO_ION
    size, sign = row.read_charge(f"{prefix}charge")
    sign = sign or (1 if size and has_negative_charges else None)
    text = row.cells.get(f"{prefix}adduct")
    if text and parse_sign(text):  # A column "ion" may hold the polarity.
        sign, text = parse_sign(text), None
    try:
        adduct = _read_adduct(text, size) if text else None
        if adduct and adduct.charge:
            if (sign and sign * adduct.charge < 0) or size not in (0, abs(adduct.charge)):
                details = f"{row.cells[f'{prefix}charge']} and {text}"
                row.notes.append(("a charge contradicts its adduct, and is not used", details))
            sign = 1 if adduct.charge > 0 else -1
        if (molecule := _read_molecule(row, prefix)) is None:
            return Ion(None, sign)
        if adduct is None and isinstance(molecule, Formula) and molecule.charge:
            adduct = parse_adduct("M")
            if (sign and sign * molecule.charge < 0) or size not in (0, abs(molecule.charge)):
                details = f"{row.cells.get(f'{prefix}charge')} and {molecule.text}"
                row.notes.append(("a charge contradicts its formula, and is not used", details))
        if adduct is None and size:
            known = sign or row.read_polarity("polarity") or row.read_polarity("ion_polarity")
            if not known and prefix:
                known = find_ion(row, stated_mz, has_negative_charges).sign
            options = [_infer_adduct(molecule, size * side) for side in ([known] if known else [1, -1])]
            adduct = options[0]
            if stated_mz:
                adduct = min(options, key=lambda option: abs(compute_ion(molecule, option)[0] - stated_mz))
            elif not known or size % 2 == 0:
                row.notes.append(("a charge has no adduct, so one is assumed", adduct.text))
        if adduct is None:
            return Ion(None, sign)
        mz, charge = compute_ion(molecule, adduct)
        parts = (molecule.text, adduct.text) if isinstance(molecule, Formula) else (None, None)
        return Ion(mz, 1 if charge > 0 else -1, *parts)
    except MzPeakError as error:
        if stated_mz is None:
            raise
        row.notes.append(("an m/z is used without its formula or adduct", error.cause))
        written = re.search(r"[\])]\d*([+-])\d*$", text or "")
        return Ion(None, sign or (parse_sign(written[1]) if written else None))
