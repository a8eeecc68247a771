"""Adducts such as [M+H]+, M-H, [2M+Na]+, [M+OAc]- and [M6C13+H], and the m/z of a molecule as one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from mzpeak_sql.chemistry.elements import ATOM_MASSES, ELECTRON_MASS
from mzpeak_sql.chemistry.formulas import Formula, parse_formula
from mzpeak_sql.errors import MzPeakError

# Groups by lower-case name: the formula, the usual charge when the group is gained, and that when it is lost.
# For example, +H gives 1 and -H gives -1.
GROUPS = {
    **{cation.lower(): (cation, 1, -1) for cation in ("H", "Li", "Na", "K", "NH4")},
    **{anion.lower(): (anion, -1, 1) for anion in ("Cl", "Br", "HCOO", "CH3COO")},
    **dict.fromkeys(("formate", "cooh", "cho2", "hco2"), ("CHO2", -1, 0)),
    **dict.fromkeys(("acetate", "oac", "aco", "c2h3o2", "ch3co2"), ("C2H3O2", -1, 0)),
    **dict.fromkeys(("ac", "aa", "hac", "hoac", "acoh"), ("C2H4O2", 0, 0)),
    **dict.fromkeys(("acn", "mecn"), ("C2H3N", 0, 0)),
    **dict.fromkeys(("isoprop", "ipa"), ("C3H8O", 0, 0)),
    "cf3coo": ("C2F3O2", -1, 0),
    "fa": ("CH2O2", 0, 0),
    "tfa": ("C2HF3O2", 0, 0),
    "meoh": ("CH4O", 0, 0),
    "etoh": ("C2H6O", 0, 0),
    "dmso": ("C2H6OS", 0, 0),
    "h2o": ("H2O", 0, 0),
}
# Skyline's isotope labels, each with the heavy atom and the one that it replaces.
_LABELS = {
    "C13": ("[13C]", "C"),
    "N15": ("[15N]", "N"),
    "O18": ("[18O]", "O"),
    "H2": ("D", "H"),
    "D": ("D", "H"),
}
_LABEL = "|".join(_LABELS)
_PLAIN_CHARACTERS = str.maketrans("\u2212\u2013⁻⁺²³", "---+23", " •·*.")
_RESPELLINGS = (
    (r"^([\[(]?\d*)m", r"\1M"),
    (r"^\((.*)\)([\d+-]*)$", r"[\1]\2"),  # (M+H)+
    (r"^(\[?)MH(\]?\+)$", r"\1M+H\2"),  # MH+
    (r"^\[M([+-])\]$", r"[M]\1"),  # [M+]
    (r"^(\d*M[+-][2-9]H)([2-9][+-])$", r"[\1]\2"),  # M+2H2+
    (r"^(\[?\d*M\+(?i:FA|Ac|HAc|AA|TFA))(\]?|\]?-|\]1-|\]-1)$", r"\1-H\2"),  # [M+FA]- is the acid's anion.
)
_ADDUCT = re.compile(
    rf"\[?(?P<copies>\d{{0,3}})M(?P<labels>(?:\d{{0,3}}(?:{_LABEL}))*)(?P<terms>(?:[+-]\d{{0,3}}[A-Za-z][A-Za-z0-9()]*)*)"
    r"(?:\](?P<charge>\d{1,3}[+-]|[+-]\d{1,3}|\+*|-*)|(?P<bare>\+*|-*))"
)


@dataclass(frozen=True)
class Adduct:
    text: str
    copies: int  # Of the molecule: 2 in [2M+Na]+.
    shift: float  # The mass of the atoms gained, less that of those lost, in Da.
    usual_charge: int  # The charge that those atoms usually bring: 1 for M+Na.
    charge: int  # As stated, or else the usual one.
    atoms: Mapping[str, int]  # Those gained, and with a negative count those lost.


def _make_error(text: str) -> MzPeakError:
    return MzPeakError(f'the adduct "{text}" is not understood; write it like [M+H]+')


@lru_cache(maxsize=1024)
def parse_adduct(text: str) -> Adduct:
    plain = text.translate(_PLAIN_CHARACTERS)
    for pattern, replacement in _RESPELLINGS:
        plain = re.sub(pattern, replacement, plain)
    if not (match := _ADDUCT.fullmatch(plain)):
        raise _make_error(text)
    copies, shift, usual = int(match["copies"] or 1), 0.0, 0
    atoms = Counter[str]()
    for count, label in re.findall(rf"(\d*)({_LABEL})", match["labels"]):
        heavy, light = _LABELS[label]
        shift += copies * int(count or 1) * (ATOM_MASSES[heavy] - ATOM_MASSES[light])
        atoms.update({heavy: copies * int(count or 1), light: -copies * int(count or 1)})
    for sign, count, name in re.findall(r"([+-])(\d*)([^+-]+)", match["terms"]):
        formula, gained, lost = GROUPS.get(name.lower(), (name, 0, 0))
        try:
            group, times = parse_formula(formula), int(sign + (count or "1"))
        except MzPeakError:
            raise _make_error(text) from None
        shift += times * group.mass
        atoms.update({atom: times * n for atom, n in group.atoms.items()})
        usual += int(count or 1) * (gained if sign == "+" else lost)
    stated = match["charge"] or match["bare"]
    charge = int(stated.strip("+-") or len(stated)) * (1 if "+" in stated else -1) if stated else usual
    return Adduct(text, copies, shift, usual, charge, atoms)


def compute_ion(molecule: Formula | float, adduct: Adduct) -> tuple[float, int]:
    """The m/z, in Th, and the charge of a formula or a neutral mass as this adduct."""
    mass, own = (molecule.mass, molecule.charge) if isinstance(molecule, Formula) else (molecule, 0)
    charge = adduct.charge or adduct.copies * own
    if isinstance(molecule, Formula) and own and charge != adduct.copies * own + adduct.usual_charge:
        raise MzPeakError(
            f'the formula "{molecule.text}" has a charge that the adduct "{adduct.text}" does not agree with',
            remedy="An ion that is seen as it is has the adduct [M]+ or [M]-.",
        )
    if not charge:
        raise _make_error(adduct.text)
    atoms = adduct.copies * (mass + own * ELECTRON_MASS) + adduct.shift
    return (atoms - charge * ELECTRON_MASS) / abs(charge), charge
