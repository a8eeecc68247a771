"""The isotopologues of an ion as targets: its natural pattern, or the steps of a label such as 13C."""

from __future__ import annotations

import math
import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mzpeak_sql.chemistry.adducts import compute_ion, parse_adduct
from mzpeak_sql.chemistry.elements import ATOM_MASSES
from mzpeak_sql.chemistry.formulas import parse_formula
from mzpeak_sql.errors import MzPeakError

_FAINTEST_LINE = 1e-9  # Of the fine structure, as a share of the strongest line.
_FAINTEST_ROW = 1e-4  # As a share of the strongest line.
_MOST_LINES = 200_000  # By the estimate in _FineStructure. Myoglobin, at 17 kDa, has 25,000.
_MOST_STEPS = 10_000
_GAP = 1e-9  # Between windows that touch, as a share of their m/z, since both include their ends.


class Isotopologue(NamedTuple):
    name: str
    mz: float
    abundance: float  # The share of all the ions, at natural abundance.


class _FineStructure:
    """One line for each combination of isotopes. Atoms written as an isotope, such as [13C] and D, are pure."""

    def __init__(self, atoms: Counter[str], mz: float, charge: int, text: str) -> None:
        import IsoSpecPy
        from IsoSpecPy.PeriodicTbl import symbol_to_masses, symbol_to_probs

        # Each element's isotopes: the mass number, the mass above the commonest one's, and the share.
        self._elements = {}
        for atom in atoms:
            if atom[0] != "[" and atom != "D":
                masses, shares = np.array(symbol_to_masses[atom]), np.array(symbol_to_probs[atom])
                self._elements[atom] = (masses.round().astype(int), masses - masses[shares.argmax()], shares)
        spreads = [
            1 + 6 * math.sqrt(atoms[atom] * share)
            for atom, (_, _, shares) in self._elements.items()
            for share in sorted(shares)[:-1]
        ]
        if math.prod(spreads) > _MOST_LINES:
            raise MzPeakError(f'the formula "{text}" has too many isotopologues to list')
        self.mz, self.abundance = np.array([mz]), np.ones(1)
        if self._elements:
            self._lines = IsoSpecPy.IsoThreshold(
                _FAINTEST_LINE,
                get_confs=True,
                atomCounts=[atoms[atom] for atom in self._elements],
                isotopeMasses=[symbol_to_masses[atom] for atom in self._elements],
                isotopeProbabilities=[symbol_to_probs[atom] for atom in self._elements],
            )
            # Only the distances are IsoSpec's, so that M+0 is exactly what adduct_mz gives.
            commonest = sum(
                atoms[atom] * symbol_to_masses[atom][shares.argmax()]
                for atom, (_, _, shares) in self._elements.items()
            )
            self.mz = mz + (self._lines.np_masses() - commonest).round(9) / abs(charge)
            self.abundance = self._lines.np_probs().copy()
        self.steps = ((self.mz - mz) * abs(charge)).round()  # Each line's nominal mass, less that of M+0.

    def name_line(self, line: int) -> tuple[str, str]:
        """Its nominal mass and its rare isotopes, such as M+3 and 13C2 15N."""
        step, rare = 0, []
        for at, (atom, (numbers, shifts, _)) in enumerate(self._elements.items()):
            for number, shift, count in zip(numbers, shifts, self._lines.confs[line][at], strict=True):
                if count and shift:
                    step += count * round(shift)
                    rare.append(f"{number}{atom}{count if count > 1 else ''}")
        return f"M{step:+d}", " ".join(sorted(rare))

    def find_lines(self, mz: float, width: float) -> NDArray[np.bool_]:
        return np.asarray(np.abs(self.mz - mz) <= mz * width)


def _place_windows(lines: _FineStructure, width: float) -> list[tuple[float, float, int]]:
    """Windows of the relative half width `width` that do not overlap: their m/z, abundance and strongest line.

    The strongest line that is in no window yet gets the next one, centred on the mean of the lines near it. If that
    overlaps an earlier window it moves aside. If a line is left in a gap too narrow for a window, the work starts
    again, with the windows of that nominal mass edge to edge on both sides of its strongest one.
    """
    spacing = (1 + width) / (1 - width) + _GAP
    faintest = lines.abundance.max() * _FAINTEST_ROW
    rows, crowded, left = list[tuple[float, float, int]](), set[int](), lines.abundance.copy()
    while left[seed := int(left.argmax())] >= faintest / 10:
        mz, step = float(lines.mz[seed]), int(lines.steps[seed])
        near = lines.find_lines(mz, width)
        centre = mz + float(np.average(lines.mz[near] - mz, weights=left[near]))
        if step in crowded and (first := next((c for c, _, at in rows if lines.steps[at] == step), None)):
            centre = first * spacing ** round(math.log(mz / first, spacing))
        low = max((c * spacing for c, _, _ in rows if c < mz), default=0.0)
        high = min((c / spacing for c, _, _ in rows if c > mz), default=math.inf)
        if low <= high * (1 + _GAP / 10):
            centre = min(max(centre, low), high)
            near = lines.find_lines(centre, width)
            near[seed] = True
            rows.append((centre, float(left[near].sum()), seed))
        elif left[seed] >= faintest * 5:
            if step in crowded:
                raise MzPeakError(
                    f"at {width * 1e6:g} ppm, the isotopologues overlap", remedy="Give a lower ppm."
                )
            crowded.add(step)
            rows, left = [], lines.abundance.copy()
            continue
        left[near] = 0
    return sorted(row for row in rows if row[1] >= faintest)


def _list_natural(lines: _FineStructure, width: float) -> list[Isotopologue]:
    windows = _place_windows(lines, width)
    names = [lines.name_line(seed) for _, _, seed in windows]
    rows_at = Counter(step for step, _ in names)
    return [
        Isotopologue(f"{step} {rare}".strip() if rows_at[step] > 1 else step, mz, abundance)
        for (step, rare), (mz, abundance, _) in zip(names, windows, strict=True)
    ]


def parse_label(label: str) -> tuple[str, float]:
    """The element of a label such as 13C, C13 or D, and the mass that each labelled atom adds."""
    text = label.strip().strip("[]").upper()
    match = re.fullmatch(r"([0-9]*)([A-Z]+)-?([0-9]*)", "2H" if text == "D" else text)
    if match and bool(match[1]) != bool(match[3]):
        element = match[2].capitalize()
        heavy = ATOM_MASSES.get(f"[{match[1] or match[3]}{element}]")
        if heavy and heavy > ATOM_MASSES[element]:
            return element, heavy - ATOM_MASSES[element]
    raise MzPeakError(
        f'the label "{label}" is not understood',
        remedy="Give one heavy isotope, such as 13C, 15N, 2H, 18O or 34S.",
    )


@lru_cache(maxsize=1024)
def list_isotopologues(formula: str, adduct: str, label: str | None, ppm: float) -> list[Isotopologue]:
    """In order of m/z. Their windows of ± `ppm` do not overlap."""
    if not 0 <= ppm <= 10_000:
        raise MzPeakError(f"the ppm of isotopologues must be from 0 to 10000, not {ppm:g}")
    molecule, form, width = parse_formula(formula), parse_adduct(adduct), ppm / 1e6
    mz, charge = compute_ion(molecule, form)
    own = Counter({atom: count * form.copies for atom, count in molecule.atoms.items()})
    atoms = own.copy()
    atoms.update(form.atoms)
    if (lacking := -atoms) or not +atoms:
        what = ", ".join(lacking) or "atoms"
        raise MzPeakError(f'the formula "{formula}" has too few {what} for the adduct "{adduct}"')
    lines = _FineStructure(+atoms, mz, charge, formula)
    if label is None:
        return _list_natural(lines, width)
    element, shift = parse_label(label)
    # An adduct's atoms come from the solvent and carry no label, and atoms that the ion has lost carry none away.
    steps = min(own[element], atoms[element])
    if steps > _MOST_STEPS:
        raise MzPeakError(f'the formula "{formula}" has too many isotopologues to list')
    centres = [mz + step * shift / abs(charge) for step in range(steps + 1)]
    if steps and (centres[-1] + centres[-2]) * width >= centres[-1] - centres[-2]:
        raise MzPeakError(f'at {ppm:g} ppm, the isotopologues of "{formula}" overlap')
    return [
        Isotopologue(
            f"M+{step}", centre, float(lines.abundance[lines.find_lines(centre, width + _GAP)].sum())
        )
        for step, centre in enumerate(centres)
    ]
