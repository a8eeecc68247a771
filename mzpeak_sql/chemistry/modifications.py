"""The mass of a peptide's modification, from the text in its brackets: +15.9949, Oxidation, UNIMOD:35 or ox.

The common ones are listed here, because the libraries that know all of Unimod go online or add 50 MB.
"""

from __future__ import annotations

import re
from functools import lru_cache

from mzpeak_sql.chemistry.elements import ATOM_MASSES
from mzpeak_sql.errors import MzPeakError

# Unimod's accession, its name, the atoms gained and lost, then other programs' names for it.
_TABLE = """
    1 Acetyl C2H2O ac 1Ac Acetylation
    2 Amidated HNO-1 Amidation
    3 Biotin C10H14N2O2S
    4 Carbamidomethyl C2H3NO CAM Carbamidomethylation
    5 Carbamyl CHNO Carbamylation
    6 Carboxymethyl C2H2O2 Carboxymethylation
    7 Deamidated H-1N-1O de Dea Deamidation Citrullination
    17 NIPCAM C5H9NO
    21 Phospho HO3P ph Pho Phosphorylation
    23 Dehydrated H-2O-1 Water-loss
    24 Propionamide C3H5NO Propionamidation
    26 Pyro-carbamidomethyl C2O
    27 Glu->pyro-Glu H-2O-1 PGE
    28 Gln->pyro-Glu H-3N-1 PGQ
    30 Cation:Na H-1Na
    34 Methyl CH2 1Me Methylation
    35 Oxidation O ox Oxi Hydroxylation
    36 Dimethyl C2H4 2Me Dimethylation
    37 Trimethyl C3H6 3Me Trimethylation
    39 Methylthio CH2S
    40 Sulfo O3S Sulfonation
    41 Hex C6H10O5
    43 HexNAc C8H13NO5
    44 Farnesyl C15H24
    45 Myristoyl C14H26O
    47 Palmitoyl C16H30O
    55 Glutathione C10H15N3O6S
    58 Propionyl C3H4O Propionylation
    64 Succinyl C4H4O3 Succinylation
    108 Nethylmaleimide C6H7NO2 NEM
    121 GG C4H6N2O2 GlyGly
    122 Formyl CO Formylation
    188 Label:13C(6) C-6[13C6]
    193 Label:18O(2) O-2[18O2]
    199 Dimethyl:2H(4) C2[2H4]
    213 ADP-Ribosyl C15H21N5O13P2
    214 iTRAQ4plex C4[13C3]H12N[15N]O
    259 Label:13C(6)15N(2) C-6[13C6]N-2[15N2] Lys8
    262 Label:2H(3) H-3[2H3]
    267 Label:13C(6)15N(4) C-6[13C6]N-4[15N4] Arg10
    268 Label:13C(5)15N(1) C-5[13C5]N-1[15N]
    275 Nitrosyl H-1NO
    295 dHex C6H10O4 Fuc
    299 Carboxy CO2 Carboxylation
    312 Cysteinyl C3H5NO2S
    330 Dimethyl:2H(6)13C(2) H-2[2H6][13C2]
    345 Trioxidation O3
    354 Nitro H-1NO2
    374 Dehydro H-1
    385 Ammonia-loss H-3N-1
    425 Dioxidation O2
    481 Label:2H(4) H-4[2H4] Lys4
    510 Dimethyl:2H(4)13C(2) [2H4][13C2]
    530 Cation:K H-1K
    695 Label:13C(6)15N(1) C-6[13C6]N-1[15N]
    730 iTRAQ8plex C7[13C7]H24N3[15N]O3
    737 TMT6plex C8[13C4]H20N[15N]O2 TMT10plex TMT11plex
    738 TMT2plex C11[13C]H20N2O2
    739 TMT C12H20N2O2
    747 Malonyl C3H2O3 Malonylation
    888 mTRAQ C7H12N2O
    1289 Butyryl C4H6O Butyrylation
    1363 Crotonyl C4H4O Crotonylation
    2016 TMTpro C8[13C7]H25N[15N2]O3 TMT16plex TMT18plex
"""
UNIMOD = [line.split() for line in _TABLE.strip().splitlines()]
_FORMULAS = {
    key.lower(): formula
    for accession, name, formula, *others in UNIMOD
    for key in (f"unimod:{accession}", name, *others)
}
# What a rounded mass may stand for, and on which residues. n and c are the termini. The first residue's
# bracket may hold a modification of the N terminus, as Skyline writes it.
_USUAL_SITES = {
    "Carbamidomethyl": "C",
    "Methylthio": "C",
    "Pyro-carbamidomethyl": "C",
    "Oxidation": "MWP",
    "Phospho": "STY",
    "Deamidated": "NQR",
    "Acetyl": "nK",
    "Trimethyl": "K",
    "Methyl": "KR",
    "Dimethyl": "nKR",
    "Formyl": "nK",
    "GG": "K",
    "Gln->pyro-Glu": "Q",
    "Glu->pyro-Glu": "E",
    "Amidated": "c",
    "Label:13C(6)": "KRLI",
    "Label:13C(6)15N(2)": "K",
    "Label:13C(6)15N(4)": "R",
    "TMT6plex": "nK",
    "TMTpro": "nK",
    "iTRAQ8plex": "nK",
    "iTRAQ4plex": "nK",
}
_SUGARS = {
    "hexnac": "C8H13NO5",
    "hex": "C6H10O5",
    "dhex": "C6H10O4",
    "fuc": "C6H10O4",
    "neuac": "C11H17NO8",
    "neugc": "C11H17NO9",
    "pen": "C5H8O4",
}
_ATOM = re.compile(r"\[(\d+[A-Z][a-z]?)(-?\d{1,6})?\]|([A-Z][a-z]?)(-?\d{1,6})?")
_SUGAR = re.compile(rf"({'|'.join(_SUGARS)})(?:(\d{{1,3}})|\((\d{{1,3}})\))?")
_TYPED_MASS_ERROR = 5e-4  # In Da. A search engine repeats the masses that its user typed, such as 79.966.
_REMEDY = "Give its mass or its atoms, as in [+15.9949] or [Formula:O]."


def _weigh_formula(text: str) -> float | None:
    """ProForma's formulas have negative counts, and an isotope's count inside its brackets: C-6[13C6]."""
    plain = text.replace(" ", "")
    atoms = [(m[3] or f"[{m[1]}]", int(m[2] or m[4] or 1)) for m in _ATOM.finditer(plain)]
    if not atoms or _ATOM.sub("", plain) or any(atom not in ATOM_MASSES for atom, _ in atoms):
        return None
    return sum(ATOM_MASSES[atom] * count for atom, count in atoms)


def _weigh_glycan(text: str) -> float | None:
    plain = text.replace(" ", "").lower()
    if not plain or _SUGAR.sub("", plain):
        return None
    return sum((_weigh_formula(_SUGARS[m[1]]) or 0) * int(m[2] or m[3] or 1) for m in _SUGAR.finditer(plain))


def _weigh_name(name: str) -> float | None:
    """Many programs add the sites to a name: Oxidation (M), or MetaMorpheus's Common Variable:Oxidation on M."""
    key = re.sub(r" \([a-z -]+\)$", "", name.lower())
    if classed := re.fullmatch(r"[a-z -]+:(.+) on [a-z]", key):
        key = classed[1].replace(" ", "-")
    return _weigh_formula(_FORMULAS[key]) if key in _FORMULAS else None


def _weigh_unsigned(text: str, sites: str, bearer_mass: float | None) -> float:
    """Comet's M[15.9949] is the mass added, but pepXML's M[147] includes the residue. A known modification tells which.

    Only the second kind is ever rounded to less than two decimals, which is what keeps K[144] from being iTRAQ.
    """
    value, decimals = float(text), len(text.partition(".")[2])
    usual = [name for name, on in _USUAL_SITES.items() if set(on) & set(sites)]
    names = [name for _, name, *_ in UNIMOD] if decimals > 2 else usual
    bases = [0.0] * (decimals > 1) + ([] if bearer_mass is None else [bearer_mass])
    reach = max(0.5 * 10.0**-decimals, _TYPED_MASS_ERROR)
    masses = {name: _weigh_name(name) or 0 for name in names}
    fitting = {
        name: mass for name, mass in masses.items() for base in bases if abs(value - base - mass) <= reach
    }
    if len(set(fitting.values())) != 1:
        options = f"could be {' or '.join(fitting)}" if fitting else "may include the residue"
        raise MzPeakError(f"the mass {text} has no sign, and {options}", remedy=_REMEDY)
    return next(iter(fitting.values()))


def _weigh_number(text: str, sites: str) -> float:
    """Skyline's C[+57] is carbamidomethyl. Taken at its word, it would put a 1000 Da peptide 21 ppm off."""
    value, decimals = float(text), len(text.partition(".")[2])
    if decimals > 2 or value == 0:
        return value
    usual = {name: _weigh_name(name) or 0 for name, on in _USUAL_SITES.items() if set(on) & set(sites)}
    fitting = [name for name, mass in usual.items() if round(mass, decimals) == value]
    if len(fitting) == 1:
        return usual[fitting[0]]
    if decimals == 2:
        return value
    options = f", and could be {' or '.join(fitting)}" if fitting else ""
    raise MzPeakError(f"the mass {text} is too rounded{options}", remedy="Give its name, or more decimals.")


def _weigh_description(text: str, sites: str, bearer_mass: float | None) -> float | None:
    prefix, _, rest = text.partition(":")
    if prefix.lower() == "formula":
        return _weigh_formula(rest)
    if prefix.lower() == "glycan":
        return _weigh_glycan(rest)
    if prefix.lower() in ("u", "obs"):
        text = rest.strip()
    if re.fullmatch(r"[+-]?[0-9]{1,6}(\.[0-9]+)?", text):
        return _weigh_number(text, sites) if text[0] in "+-" else _weigh_unsigned(text, sites, bearer_mass)
    return _weigh_name(text)


@lru_cache(maxsize=4096)
def weigh_modification(text: str, sites: str, bearer_mass: float | None = None) -> float:
    """The mass that a modification adds, in Da. `sites` has its residue, and n or c at a terminus.

    `bearer_mass` is that of the residue or terminus without it.
    Bars part descriptions of one modification, as in Phospho|+79.966|INFO:sure. The first known one counts.
    """
    parts = [part.strip() for part in text.replace("\u2212", "-").split("|")]
    described = [part for part in parts if not part.lower().startswith("info:")]
    if not described:
        return 0.0
    for part in described:
        if (mass := _weigh_description(part, sites, bearer_mass)) is not None:
            return mass
    raise MzPeakError(f'the modification "{text}" is not known', remedy=_REMEDY)
