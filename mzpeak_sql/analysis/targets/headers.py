"""What the headers of target lists mean: each column's role, and its unit."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

# How many of each unit make one minute, or one Th.
PER_MINUTE = {
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1.0),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 60.0),
    **dict.fromkeys(("h", "hr", "hours"), 1 / 60),
}
PER_TH = {
    **dict.fromkeys(("th", "mz", "da", "dalton", "daltons", "amu", "u"), 1.0),
    "mda": 1e3,
    "mth": 1e3,
    "mmu": 1e3,
}
UNITS = {*PER_MINUTE, *PER_TH, "ppm", "v", "ms", "msec", "vscm2", "1k0", "gmol", "percent", "pct"}

_TIME = "rt retentiontime time rettime tr t retention explicitretentiontime"
_MOBILITY = "mobility ionmobility im 1k0 ook0 drifttime explicitionmobility"
_STARTS = "from min start begin left low lower lo rangemin windowstart"
_ENDS = "to until finish max end stop right high upper hi rangemax windowend"
_WINDOWS = "window win width range"
_TOLERANCES = "tolerance tol halfwidth halfwindow"
QUALIFIERS = f"{_STARTS} {_ENDS} {_WINDOWS} {_TOLERANCES}".split()


def _combine(quantities: str, qualifiers: str) -> str:
    """Both orders of each pair: rtstart and startrt."""
    return " ".join(f"{a}{b} {b}{a}" for a in quantities.split() for b in qualifiers.split())


# Each role's headers, in lower case, without unit or punctuation. Where a list has several, the earliest here
# wins.
_SPELLINGS = {
    "name": "name compound compoundname metabolite metabolitename molecule moleculename analyte target label id "
    "analytename targetname precursorname peptidemodifiedsequence featureid rowid alignmentid peakid",
    "mz": "mz targetmz theoreticalmz expectedmz moverz masstocharge massmz mzmed medmz rowmz averagemz "
    "calculatedmz calcmz exactmz ionmz observedmz measuredmz extractionmass extractedmass",
    "precursor_mz": "precursormz precmz parentmz q1 q1mz q1mass precursorion parention precursormass precursor parent",
    "product_mz": "productmz fragmentmz productionmz fragmentionmz daughtermz q3 q3mz q3mass productmass "
    "fragmentmass quantifiermz production daughterion fragmention quantifierion quantifier product fragment daughter",
    "formula": "formula molecularformula chemicalformula sumformula moleculeformula precursorformula "
    "precursorionformula ionformula elementalcomposition",
    "mass": "monoisotopicmass neutralmass exactmass",
    "adduct": "adduct precursoradduct precursortype adducttype ion adductname adduction iontype ionspecies species",
    "charge": "charge precursorcharge chargestate z cs precursorz",
    "product_formula": "productformula productionformula fragmentformula",
    "product_adduct": "productadduct fragmentadduct",
    "product_charge": "productcharge fragmentcharge",
    "product_name": "productname fragmenttype fragmentiontype",
    "ppm": "ppm toleranceppm ppmtolerance tolppm ppmtol mzppm massppm",
    "tolerance": f"tolerance tol {_combine('mz mass', _TOLERANCES)} da mda datolerance mdatolerance",
    "mz_window": f"{_combine('mz mass xic eic extraction', 'window width')}",
    "tolerance_unit": _combine("tolerance mztolerance masstolerance tol", "unit units"),
    "mz_from": _combine("mz", _STARTS),
    "mz_to": _combine("mz", _ENDS),
    "time": f"{_TIME} expectedrt expectedretentiontime targetrt rttime rtexpected apexrt rtapex rtmed medrt "
    "rowretentiontime averagert",
    "time_from": f"timefrom {_combine(_TIME, _STARTS)} start begin from peakstart elutionstart windowstart",
    "time_to": f"timeto {_combine(_TIME, _ENDS)} end stop to peakend elutionend windowend",
    "time_window": f"{_combine(_TIME, _WINDOWS)} deltarettime deltaretentiontime window",
    "time_tolerance": _combine(_TIME, _TOLERANCES),
    "time_unit": _combine(_TIME, "unit units"),
    "polarity": "polarity ionmode ionizationmode ionisationmode esimode scanpolarity pol mode",
    "ion_polarity": "ionpolarity",
    "mobility": _MOBILITY,
    "mobility_from": _combine(_MOBILITY, _STARTS),
    "mobility_to": _combine(_MOBILITY, _ENDS),
    "mobility_window": _combine(_MOBILITY, _WINDOWS),
    "mobility_tolerance": _combine(_MOBILITY, _TOLERANCES),
    "voltage": "faimscv faimsvoltage compensationvoltage faimscompensationvoltage explicitcompensationvoltage cv",
    "scan_filter": "scanfilter filterstring",
}
# Columns that describe a peptide. They are found apart from the roles above, since one may be the name as well.
_PEPTIDE_FORMS = ("monoisotopicmasses", "unimodids", "fullnames", "threelettercodes", "")  # Skyline's.
PEPTIDE_SPELLINGS = {
    "peptide": [
        "proforma",
        "peptidoform",
        *(f"{level}modifiedsequence{form}" for level in ("", "peptide") for form in _PEPTIDE_FORMS),
        *("modifiedpeptide", "modifiedpeptidesequence", "fullunimodpeptidename", "peptidesequence"),
        *("sequence", "peptide", "strippedsequence", "strippedpeptide"),
    ],
    "peptide_modifications": ["modifications", "assignedmodifications", "modification", "mods"],
    "peptide_label": ["isotopelabeltype", "labeltype"],
    "peptide_loss": ["fragmentlosstype", "losses", "lossneutralmass", "neutralloss"],
}
_ROLES = {key: (role, rank) for role, keys in _SPELLINGS.items() for rank, key in enumerate(keys.split())}
_SUGGESTIVE = re.compile(
    r"\b(rt|t|tr|tol|ppm|m?da|m z|mw|cv|ccs|q1|q3|k0|start|stop|end|width|mode|accuracy|deviation|quantifier|qualifier"
    r"|left|right|delta|from|to|ms ?level)\d*\b"
    r"|^rt|mz|time|retention|window|toleran|mass\b|molecular weight|polarity|charge|adduct|mobility|faims"
    r"|(product|fragment|precursor) (ion|\d)|\b(min|sec|minutes|seconds)$"
)


@dataclass(frozen=True)
class TargetColumn:
    at: int
    header: str
    key: str  # The spelling that it matched, or all its letters and digits.
    unit: str
    role: str | None
    rank: int = 0  # Its place among the spellings of its role; lower is better.


@lru_cache(maxsize=256)  # Each row of a list asks for its units.
def strip_to_key(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower().replace("²", "2").replace("%", "percent"))


def _list_readings(header: str) -> list[tuple[str, str]]:
    """The ways to split a header into a name and a unit, likelier ones first."""
    text = header.lower()
    match = re.fullmatch(r"(?s)(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*", text)
    if match:
        name, note = strip_to_key(match[1]), strip_to_key(match[2]).removeprefix("in")
        if note in QUALIFIERS and note not in UNITS:  # RT (start)
            return [(name + note, ""), *((key + note, unit) for key, unit in _list_readings(match[1]))]
        if name == "mass" and note in ("mz", "ppm"):
            return [(name + note, "")]
        return [(name, note), (name + note, "")]
    key = strip_to_key(text)
    readings = [(key, "")]
    for unit in sorted(UNITS, key=lambda unit: (-len(unit), unit)):  # rt_sec, RT in minutes
        if key.endswith(unit) and (len(unit) > 1 or re.search(rf"[\W_]{unit}\W*$", text)):
            readings += [(key.removesuffix(unit), unit), (key.removesuffix(f"in{unit}"), unit)]
    return readings


def parse_header(header: str, at: int = 0) -> TargetColumn:
    readings = _list_readings(header)
    key, unit = next((reading for reading in readings if reading[0] in _ROLES), readings[0])
    role, rank = _ROLES.get(key, (None, 0))
    if key in ("tolerance", "tol") and unit in PER_MINUTE:
        role = "time_tolerance"
    elif key == "window" and (unit in PER_TH or unit == "ppm"):
        role = "mz_window"
    elif role == "tolerance" and (named := re.search("m?da", key)):
        unit = named[0]
    if "±" in header or "+/-" in header:  # A header with ± is a half width, even if it says window.
        if role in ("time", "time_window") or (not key and unit in PER_MINUTE):
            role = "time_tolerance"
        elif role in ("mobility", "mobility_window"):
            role = "mobility_tolerance"
        elif role in ("mz", "mz_window"):
            role = "tolerance"
    if unit == "ppm" and role in ("tolerance", "mz"):
        role = "ppm"
    return TargetColumn(at, header, key, unit, role, rank)


def looks_like_limit(header: str) -> bool:
    """Whether a header suggests a time, a mass, a tolerance, a polarity or a mobility."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"([a-z])([A-Z])", r"\1 \2", header)).lower().strip()
    return bool(_SUGGESTIVE.search(words) or re.search(r"±|\+/-", header))
