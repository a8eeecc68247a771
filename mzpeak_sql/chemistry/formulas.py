"""Formulas such as C6H12O6, Ca(OH)2, C5[13C]H9D3O6 and C5H14NO+."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from mzpeak_sql.chemistry.elements import ATOM_MASSES, ELECTRON_MASS, ODD_ELEMENTS
from mzpeak_sql.errors import MzPeakError

_PLAIN_CHARACTERS = str.maketrans("₀₁₂₃₄₅₆₇₈₉\u2212\u2013⁻⁺", "0123456789---+")
_PART = re.compile(r"\(|(\)|[A-Z][a-z]?|\[[0-9]+[A-Z][a-z]?\])([0-9]{0,9})")
_PRIMED = {"C'": "[13C]", "N'": "[15N]", "H'": "[2H]", "O'": "[18O]"}  # Skyline's heavy atoms.


@dataclass(frozen=True)
class Formula:
    text: str
    atoms: Mapping[str, int]
    charge: int

    @property
    def mass(self) -> float:
        """Monoisotopic, in Da. An ion's electrons are counted."""
        return sum(ATOM_MASSES[atom] * n for atom, n in self.atoms.items()) - self.charge * ELECTRON_MASS

    @property
    def has_odd_electrons(self) -> bool:
        """True of a radical, and so of an ordinary ion whose formula is written without its single charge."""
        odd = sum(n for atom, n in self.atoms.items() if atom.strip("[]0123456789") in ODD_ELEMENTS)
        return (odd - self.charge) % 2 == 1


def _count_atoms(text: str) -> Counter[str] | None:
    """The count of each atom, or None if the text is no formula.

    It is read from the right, so that a bracket's multiplier is known before its atoms.
    """
    parts = list(_PART.finditer(text))
    if sum(len(part[0]) for part in parts) != len(text):
        return None
    atoms, multipliers = Counter[str](), [1]
    for part in reversed(parts):
        count = int(part[2] or 1) * multipliers[-1]
        if part[1] == ")" and count < 10**18:
            multipliers.append(count)
        elif part[1] in ATOM_MASSES:
            atoms[part[1]] += count
        elif part[0] == "(" and len(multipliers) > 1:
            multipliers.pop()
        else:
            return None
    return +atoms if len(multipliers) == 1 else None


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    """A charge is written C5H14NO+, [C5H14NO]+, C4H4O4-2, [C4H4O4]2- or C4H4O4 2-."""
    plain = text.strip().translate(_PLAIN_CHARACTERS)
    plain = re.sub(r"^\[(.*)\](\d*[+-]+\d*)$|^(.*)\((\d*[+-]+\d*)\)$", r"\1\3 \2\4", plain)
    plain = re.sub(r"[ ^](\d+)([+-])$", r"\2\1", plain).replace(" ", "")
    for primed, isotope in _PRIMED.items():
        plain = plain.replace(primed, isotope)
    match = re.fullmatch(r"([^+-]*)(?:([+-][1-9][0-9]?)|(\+*|-*))", plain)
    is_unclear = re.fullmatch(r"[A-Z][a-z]?\d+[+-]", text)  # The 3 of Fe3+ could be a count or a charge.
    if not match or is_unclear or not (atoms := _count_atoms(match[1])):
        raise MzPeakError(f'the formula "{text}" is not understood')
    return Formula(text, atoms, int(match[2]) if match[2] else match[3].count("+") - match[3].count("-"))
