"""One scan element, taken apart as a spectrum of mzML is."""

from __future__ import annotations

import re
from collections.abc import Iterable

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.data_types import parse_count
from mzpeak_sql.formats.mzml.document import Element, get_tag
from mzpeak_sql.formats.mzml.elements import ParsedElement
from mzpeak_sql.formats.mzml.params import Param
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzxml.header import list_notes, parse_flag
from mzpeak_sql.formats.mzxml.peaks import decode_peaks

# The term and unit of each attribute, by the part of a spectrum that it describes.
Meanings = dict[str, tuple[str, str | None]]
_OF_SPECTRUM: Meanings = {
    "msLevel": (terms.MS_LEVEL, None),
    "lowMz": (terms.LOWEST_MZ, terms.MZ_UNIT),
    "highMz": (terms.HIGHEST_MZ, terms.MZ_UNIT),
    "basePeakMz": (terms.BASE_PEAK_MZ, terms.MZ_UNIT),
    "basePeakIntensity": (terms.BASE_PEAK_INTENSITY, terms.COUNTS),
    "totIonCurrent": (terms.TOTAL_ION_CURRENT, None),
}
_OF_SCAN: Meanings = {
    "filterLine": (terms.FILTER_STRING, None),
    "compensationVoltage": (terms.FAIMS_VOLTAGE, "UO:0000218"),
}
_OF_WINDOW: Meanings = {
    "startMz": (terms.WINDOW_LOWER, terms.MZ_UNIT),
    "endMz": (terms.WINDOW_UPPER, terms.MZ_UNIT),
}
_OF_ACTIVATION: Meanings = {"collisionEnergy": (terms.COLLISION_ENERGY, terms.ELECTRONVOLT)}
_OF_ION: Meanings = {
    "precursorCharge": (terms.CHARGE, None),
    "precursorIntensity": (terms.PEAK_INTENSITY, terms.COUNTS),
}
_POLARITIES = {
    "+": terms.POSITIVE,
    "-": terms.NEGATIVE,
    "positive": terms.POSITIVE,
    "negative": terms.NEGATIVE,
}
_SCAN_TYPES = {"sim": "MS:1000582", "srm": "MS:1000583", "mrm": "MS:1000583", "crm": "MS:1000581"}
_SCAN_TYPES["calibration"] = terms.CALIBRATION_SPECTRUM
_METHODS = {"CID": "MS:1000133", "HCD": "MS:1000422", "ETD": "MS:1000598", "ECD": "MS:1000250"}
_METHODS |= {"PQD": "MS:1000599", "IRMPD": "MS:1000262", "UVPD": "MS:1003246", "SA": "MS:1002679"}
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d{1,2})?"
_DURATION = re.compile(
    rf"(-?)P(?=.*\d)(?:0+Y)?(?:0+M)?(?:({_NUMBER})D)?(?:T(?:({_NUMBER})H)?(?:({_NUMBER})M)?(?:({_NUMBER})S)?)?",
    re.ASCII,
)


def _make_term(accession: str, value: str | None = None, unit: str | None = None) -> Param:
    return accession, terms.NAMES[accession], value, unit, unit is not None


def _take_terms(stated: dict[str, str], meanings: Meanings) -> list[Param]:
    """Remove these attributes, and return them as terms."""
    return [
        _make_term(term, stated.pop(name), unit) for name, (term, unit) in meanings.items() if name in stated
    ]


def _list_user_params(notes: Iterable[tuple[str, str | None]]) -> list[Param]:
    return [(None, name, value, None, False) for name, value in notes]


def _read_attributes(element: Element) -> dict[str, str]:
    return {name: value for name, text in element.items() if (value := text.strip())}


def _parse_time(text: str) -> Param:
    """A duration such as PT1M30.5S. A bare number has no unit, and is later taken as seconds with a warning."""
    plain = text.upper().replace(",", ".")
    if found := _DURATION.fullmatch(plain):
        sign, *parts = found.groups()
        seconds = sum(
            float(part) * size for part, size in zip(parts, (86400, 3600, 60, 1), strict=True) if part
        )
        return _make_term(terms.SCAN_START_TIME, repr(-seconds if sign else seconds), terms.SECOND)
    if re.fullmatch(_NUMBER, plain):
        return _make_term(terms.SCAN_START_TIME, plain)
    raise MzPeakError(f"the retentionTime {text[:40]!r} is not a duration such as PT90.5S")


def _take_kinds(stated: dict[str, str]) -> list[Param]:
    """The polarity, representation and type. A word that has no term is left among the attributes."""
    found = []
    if (sign := stated.get("polarity", "any").lower()) in (*_POLARITIES, "any"):
        stated.pop("polarity", None)
        found.append(_POLARITIES.get(sign))
    if (centroided := parse_flag(stated.get("centroided"))) is not None:
        del stated["centroided"]
        found.append(terms.CENTROID if centroided else terms.PROFILE)
    level = parse_count(stated.get("msLevel"))
    by_level = None if not level else terms.MS1_SPECTRUM if level == 1 else terms.MSN_SPECTRUM
    found.append(_SCAN_TYPES.get(stated.get("scanType", "").lower(), by_level))
    return [_make_term(term) for term in found if term]


def _read_isolation(mz: str, width: str | None) -> list[Param]:
    """The window of this whole width around the precursor. mzXML has no other centre for it."""
    if width is None:
        return []
    try:
        half = repr(float(width.replace(",", ".")) / 2)
    except ValueError:
        raise MzPeakError(f"the windowWideness {width[:40]!r} is not a number") from None
    values = {terms.ISOLATION_TARGET: mz, terms.ISOLATION_LOWER: half, terms.ISOLATION_UPPER: half}
    return [_make_term(term, value, terms.MZ_UNIT) for term, value in values.items()]


def _find_parent(scan: Element, precursors: int) -> str | None:
    """The number of the scan around this one, where that can only be the one its precursors were chosen in."""
    around = scan.getparent()
    if around is None or get_tag(around) != "scan":
        return None
    level, above = parse_count(scan.get("msLevel")), parse_count(around.get("msLevel"))
    is_parent = above is not None and level == above + 1 and (precursors == 1 or level == 2)
    return around.get("num") if is_parent else None


def _make_id(number: str | None) -> str | None:
    return f"scan={count if (count := parse_count(number)) is not None else number}" if number else None


class ParsedScan(ParsedElement):
    """The scan without those nested in it. Attributes and elements that have no term become userParams."""

    def __init__(self, element: Element) -> None:
        stated = _read_attributes(element)
        if "num" not in stated:
            raise MzPeakError("it has no num")
        self.entity, self.arrays = SPECTRUM, []
        self.attributes = {"id": _make_id(stated.pop("num")) or ""}
        self.declared_length = parse_count(stated.get("peaksCount"))
        if "peaksCount" in stated:
            self.attributes["defaultArrayLength"] = stated.pop("peaksCount")
        self.own = _take_kinds(stated) + _take_terms(stated, _OF_SPECTRUM)
        times = [_parse_time(stated.pop("retentionTime"))] if "retentionTime" in stated else []
        instrument = {"instrumentConfigurationRef": stated.pop("msInstrumentID", "")}
        self.parts = [("scan", instrument, times + _take_terms(stated, _OF_SCAN))]
        if window := _take_terms(stated, _OF_WINDOW):
            self.parts.append(("scanWindow", {}, window))
        precursors = []
        for child in element:
            tag = get_tag(child)
            if tag == "peaks":
                self.arrays += decode_peaks(child, self.declared_length)
            elif tag == "precursorMz":
                precursors.append(child)
            elif tag != "scan":
                self.own += _list_user_params(list_notes(child))
        energy = _take_terms(stated, _OF_ACTIVATION) if precursors else []
        for precursor in precursors:
            self._add_precursor(precursor, _find_parent(element, len(precursors)), energy)
        self.own += _list_user_params(stated.items())

    def _add_precursor(self, element: Element, parent: str | None, energy: list[Param]) -> None:
        stated, mz = _read_attributes(element), (element.text or "").strip()
        reference = _make_id(stated.pop("precursorScanNum", parent))
        window = _read_isolation(mz, stated.pop("windowWideness", None))
        ion = [_make_term(terms.SELECTED_MZ, mz or None, terms.MZ_UNIT), *_take_terms(stated, _OF_ION)]
        charges = re.findall(r"[^\s,;]+", stated.pop("possibleCharges", ""))
        ion += [_make_term(terms.POSSIBLE_CHARGE, charge) for charge in charges]
        words = re.findall(r"[^\s+/,]+", stated.get("activationMethod", "").upper())
        methods = [_make_term(_METHODS[word]) for word in words if word in _METHODS]
        if len(methods) == len(words):
            stated.pop("activationMethod", None)
        self.parts += [
            ("precursor", {"spectrumRef": reference} if reference else {}, window),
            ("selectedIon", {}, ion + _list_user_params(stated.items())),
            ("activation", {}, methods + energy),
        ]
