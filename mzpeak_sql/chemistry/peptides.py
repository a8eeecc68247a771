"""Peptides in ProForma, or as Skyline and search engines write them: their m/z and their fragments."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import accumulate
from typing import NamedTuple

from mzpeak_sql.chemistry.elements import ATOM_MASSES, ELECTRON_MASS
from mzpeak_sql.chemistry.formulas import parse_formula
from mzpeak_sql.chemistry.modifications import weigh_modification
from mzpeak_sql.errors import MzPeakError

PROTON_MASS = ATOM_MASSES["H"] - ELECTRON_MASS
MAX_CHARGE = 200

_TABLE = """
    A=C3H5NO C=C3H5NOS D=C4H5NO3 E=C5H7NO3 F=C9H9NO G=C2H3NO H=C6H7N3O I=C6H11NO J=C6H11NO K=C6H12N2O L=C6H11NO
    M=C5H9NOS N=C4H6N2O2 O=C12H19N3O2 P=C5H7NO Q=C5H8N2O2 R=C6H12N4O S=C3H5NO2 T=C4H7NO2 U=C3H5NOSe V=C5H9NO
    W=C11H10N2O Y=C9H9NO2
"""
_RESIDUES = dict(entry.split("=") for entry in _TABLE.split())
_BEARERS = _RESIDUES | {"n": "H", "c": "OH"}  # What a mass without a sign may include.
_ISOTOPES = {"13C": "C", "15N": "N", "18O": "O", "2H": "H", "D": "H"}
_CLOSERS = {"[": "]", "(": ")", "{": "}"}
_GLOBAL = re.compile(rf"<(?:({'|'.join(_ISOTOPES)})|\[(.+?)\]@([^<>]+))>")
_RESIDUE = re.compile(rf"[{''.join(_RESIDUES)}]|p[STY]")  # MaxQuant writes phosphoserine as pS.
_FLANKED = re.compile(r"[A-Z_-]\..+\.[A-Z_-]")  # K.PEPTIDE.R shows the neighbours in the protein.
_BARE_MASS = re.compile(
    r"[+-][0-9]{1,6}\.[0-9]+"
)  # MS-GF+'s M+15.995. Without decimals, it could be a charge.
_UNSIGNED_MASS = re.compile(r"[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Peptide:
    sequence: str
    residue_masses: tuple[float, ...]  # In Da, with modifications. Those of a terminus count to its residue.
    water_mass: float
    labile_mass: float  # Of modifications that the precursor has and its fragments have lost.
    unplaced_mass: float | None  # Of modifications whose residue is not known.
    charge: int | None  # As in PEPTIDE/2.
    isotopes: frozenset[str]  # As in <15N>PEPTIDE.

    @property
    def mass(self) -> float:
        """Neutral and monoisotopic, in Da."""
        return sum(self.residue_masses) + self.water_mass + self.labile_mass + (self.unplaced_mass or 0)


class Fragment(NamedTuple):
    ion: str  # Such as b2 or y7.
    charge: int
    mz: float


class _Written(NamedTuple):
    """The modifications that are written on one residue or terminus."""

    masses: list[float]
    is_total: bool = False  # As in C[160], whose mass is of the residue and all that it bears.

    def holds(self, fixed_mass: float) -> bool:
        """Whether a fixed modification is counted already."""
        return self.is_total or any(
            abs(mass - fixed_mass) < 0.01 for mass in (*self.masses, sum(self.masses))
        )


@cache
def _weigh_residue(formula: str, isotopes: frozenset[str]) -> float:
    heavy = {_ISOTOPES[each]: "D" if each == "D" else f"[{each}]" for each in isotopes}
    return sum(ATOM_MASSES[heavy.get(atom, atom)] * n for atom, n in parse_formula(formula).atoms.items())


class _Parser:
    """Reads a peptide from left to right. After an error, `at` is where the trouble starts."""

    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0

    def take(self, pattern: str | re.Pattern[str]) -> re.Match[str] | None:
        if match := re.compile(pattern).match(self.text, self.at):
            self.at = match.end()
        return match

    def take_modifications(self, sites: str, openers: str = "[(") -> _Written:
        """All the bare masses and brackets that follow. Brackets may hold brackets."""
        masses, is_total = list[float](), False
        while sites and (bare := _BARE_MASS.match(self.text, self.at)):
            masses.append(weigh_modification(bare[0], sites))
            self.at = bare.end()
        while self.at < len(self.text) and (opener := self.text[self.at]) in openers:
            depth = 0
            for end in range(self.at, len(self.text)):
                depth += (self.text[end] == opener) - (self.text[end] == _CLOSERS[opener])
                if depth == 0:
                    break
            else:
                raise MzPeakError(f'"{opener}" is not closed')
            inside = self.text[self.at + 1 : end]
            # A mass that includes the residue is of all that it bears, so it stands alone.
            bearer = _BEARERS.get(sites[-1:]) if not masses else None
            mass = weigh_modification(inside, sites, bearer and _weigh_residue(bearer, frozenset()))
            if _UNSIGNED_MASS.fullmatch(inside.strip()) and abs(float(inside) - mass) > 0.25:
                is_total = True
            self.at = end + 1
            repeat = self.take(r"\^([0-9]{1,2})(?=[\[?])")  # [Phospho]^2?
            masses.append(mass * (int(repeat[1]) if repeat else 1))
        return _Written(masses, is_total)

    def take_globals(self) -> tuple[frozenset[str], list[tuple[str, float]]]:
        """Isotopes such as <15N>, and the site and mass of fixed modifications such as <[TMT6plex]@K,N-term>."""
        isotopes, fixed = set(), []
        while match := _GLOBAL.match(self.text, self.at):
            if match[1]:
                isotopes.add(match[1])
            for written in match[3].split(",") if match[3] else ():
                site = re.sub(r"^([NC])-TERM(:|$)", lambda end: end[1].lower(), written.strip().upper())
                if not site or not re.fullmatch(rf"[nc]?[{''.join(_RESIDUES)}]?", site):
                    raise MzPeakError(f'the site "{written}" is not understood')
                fixed.append((site, weigh_modification(match[2], site)))
            self.at = match.end()
        return frozenset(isotopes), fixed

    def parse(self) -> Peptide:
        isotopes, fixed = self.take_globals()
        is_flanked = _FLANKED.fullmatch(self.text, self.at) and self.take(r".\.")
        self.take(r"[_.]|n(?=\[)")
        labile, unplaced = sum(self.take_modifications("", "{").masses), None
        leading = self.take_modifications("n")
        if leading.masses and self.take(r"\?"):
            unplaced = sum(leading.masses)
            labile += sum(self.take_modifications("", "{").masses)
            leading = self.take_modifications("n")
        if leading.masses:
            self.take("-")
        letters, masses = list[str](), list[float]()
        written = {("n", 0): leading}
        while residue := self.take(_RESIDUE):
            letter = residue[0][-1]
            mass = _weigh_residue(_RESIDUES[letter], isotopes)
            if residue[0] != letter:
                mass += weigh_modification("Phospho", letter)
            added = self.take_modifications(letter if letters else f"n{letter}")
            written["", len(letters)] = added
            masses.append(mass + sum(added.masses))
            letters.append(letter)
        charge = None
        if letters:
            masses[0] += sum(leading.masses)
            if self.take(r"[-.c_](?=[\[(])"):
                written["c", len(letters) - 1] = added = self.take_modifications("c")
                masses[-1] += sum(added.masses)
            self.take(r"\..$" if is_flanked else r"[_.](?=/|$)|_(?=\.[1-9])")
            charge = self.take(r"(?:/|(?<=_)\.)([+-]?[1-9][0-9]{0,2})$")  # Spectronaut writes _PEPTIDE_.2.
        if self.at < len(self.text):
            raise MzPeakError(
                f'"{self.text[self.at]}" is not understood',
                remedy="Write residues in capitals and modifications in brackets, as in PEPM[Oxidation]K.",
            )
        if not letters:
            raise MzPeakError("it has no residues")
        for site, mass in fixed:
            places = {"n": [0], "c": [len(letters) - 1]}.get(site[0], range(len(letters)))
            for place in places:
                # A modification that is both fixed and written out, as in C[160], is there once.
                terminus = site[0] if site[0] in "nc" else ""
                is_written = written.get((terminus, place), _Written([])).holds(mass)
                if site.lstrip("nc") in ("", letters[place]) and not is_written:
                    masses[place] += mass
        water = _weigh_residue("H2O", isotopes)
        return Peptide(
            "".join(letters),
            tuple(masses),
            water,
            labile,
            unplaced,
            int(charge[1]) if charge else None,
            isotopes,
        )


@lru_cache(maxsize=4096)
def parse_peptide(text: str) -> Peptide:
    parser = _Parser(text.strip())
    try:
        return parser.parse()
    except MzPeakError as error:
        cause = f'the peptide "{parser.text}", character {parser.at + 1}: {error.cause}'
        raise MzPeakError(cause, remedy=error.remedy) from None


def _check_charge(text: str, charge: float) -> int:
    if not 1 <= abs(charge) <= MAX_CHARGE or charge != int(charge):
        raise MzPeakError(
            f'the peptide "{text}" cannot have the charge {charge:g}',
            remedy=f"Give a whole number from 1 to {MAX_CHARGE}, or its negative.",
        )
    return int(charge)


def _compute_mz(mass: float, charge: int) -> float:
    return (mass + charge * PROTON_MASS) / abs(charge)


def compute_peptide_mz(text: str, charge: float) -> float:
    """The monoisotopic m/z, in Th, with `charge` protons gained, or lost if it is negative."""
    peptide = parse_peptide(text)
    if peptide.charge not in (None, charge):
        raise MzPeakError(f'the peptide "{text}" states another charge than {charge:g}')
    return _compute_mz(peptide.mass, _check_charge(text, charge))


def list_fragments(text: str, charge: float = 1, ions: str = "by") -> list[Fragment]:
    """Each series in `ions`, from 1 to one short of the whole peptide, at each charge from 1 to `charge`."""
    if not ions or not set(ions) <= set("abcyz"):
        raise MzPeakError(
            f'the ion series "{ions}" are not known', remedy="Give letters of a, b, c, y and z, such as 'cz'."
        )
    peptide, highest = parse_peptide(text), _check_charge(text, charge)
    if peptide.unplaced_mass is not None:
        raise MzPeakError(
            f'the peptide "{text}" has a modification without a place, so its fragments are not known'
        )
    # Each series is a sum of residues from one end, with these atoms gained and lost. z is the radical of ETD.
    weigh = partial(_weigh_residue, isotopes=peptide.isotopes)
    shifts = {"a": -weigh("CO"), "b": 0, "c": weigh("NH3"), "y": weigh("H2O"), "z": weigh("O") - weigh("N")}
    series = {
        kind: [
            mass + shift
            for mass in accumulate(
                peptide.residue_masses[:-1] if kind in "abc" else peptide.residue_masses[:0:-1]
            )
        ]
        for kind, shift in shifts.items()
        if kind in ions
    }
    sign = 1 if highest > 0 else -1
    return [
        Fragment(f"{kind}{number}", z, _compute_mz(mass, z))
        for z in range(sign, highest + sign, sign)
        for kind, masses in series.items()
        for number, mass in enumerate(masses, 1)
    ]
