"""From a record's headers to Thin Waist fields. Every header is kept as a parameter too."""

from __future__ import annotations

import math
import re
from typing import Any

from mzpeak_sql.sources.peak_lists.lines import Header, Record, at_line, key_of
from mzpeak_sql.sources.peak_lists.peaks import POINT

_MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "?", "unknown")
_QUOTED = re.compile(r'"([^"=]++)=([^"]*+)"|(?<!\S)([A-Za-z][\w/]*+)=(?:"([^"]*+)"|(\S*+))')
_CHARGE = re.compile(r"([+-]?)([0-9]{1,3})(?:[.,]0+)?\s*([+-]?)")
_TIME = re.compile(rf"({POINT})(?:\s*[-, ]\s*{POINT})*+\s*([a-z]*)\.?")
_SECONDS = {
    "s": 1,
    "sec": 1,
    "secs": 1,
    "seconds": 1,
    "m": 60,
    "min": 60,
    "mins": 60,
    "minute": 60,
    "minutes": 60,
}
_MODES = {"p": 1, "pos": 1, "positive": 1, "+": 1, "n": -1, "neg": -1, "negative": -1, "-": -1}


def _in_comments(headers: list[Header]) -> list[Header]:
    """MoNA's "key=value" and NIST's key=value."""
    return [
        Header(item.line, (a or b).strip(), (x or y or z).strip(), key_of(a or b))
        for item in headers
        if item.key in ("comment", "comments")
        for a, x, b, y, z in _QUOTED.findall(item.value)
    ]


def _unclear(item: Header, why: str = "is not understood") -> Exception:
    return at_line(item.line, f"the {item.name} {item.value[:60]!r} {why}")


def _pointed(text: str) -> str:
    """Commas are decimal marks where there is no point, and otherwise separators."""
    return text if "." in text else re.sub(r"(?<=[0-9]),(?=[0-9])", ".", text)


def _charges(item: Header, text: str) -> list[tuple[int, int]]:
    """Each charge with its sign, and the polarity that it states."""
    whole = _CHARGE.fullmatch(text := text.replace("\u2212", "-"))
    parts = (
        [whole]
        if whole
        else [_CHARGE.fullmatch(part) for part in re.split(r"(?i)(?:[\s,;/]|and|or)+", text) if part]
    )
    found = []
    for part in parts:
        if part is None or (part[1] and part[3]):
            raise _unclear(item)
        sign = {"+": 1, "-": -1, "": 0}[part[1] or part[3]]
        found += [(int(part[2]) * (sign or 1), sign)] * (int(part[2]) > 0)
    return list(dict.fromkeys(found))


def _precursor(item: Header) -> tuple[float | None, float | None, str | None]:
    """m/z, intensity and charge. Only PEPMASS may have all three."""
    parts = re.split(r"[\s,;/]+", _pointed(item.value).strip(",;"))
    numbers = parts[:2] if item.key == "pepmass" else parts
    if len(parts) == 2 and item.key == "pepmass" and re.fullmatch(r"[0-9]+[+-]", parts[1]):
        numbers, parts = parts[:1], [parts[0], "", parts[1]]
    numbers = [part for at, part in enumerate(numbers) if at == 0 or part.lower() not in _MISSING]
    if not all(re.fullmatch(POINT, part) and math.isfinite(float(part)) for part in numbers) or (
        item.key == "pepmass" and len(parts) > 3
    ):
        raise _unclear(item)
    if item.key != "pepmass" and len(numbers) > 1:
        raise _unclear(item, "is several numbers, and a spectrum has one precursor m/z")
    mz, intensity, *_ = *map(float, numbers), None
    return mz if mz and mz > 0 else None, intensity, parts[2] if len(parts) > 2 else None


class _Fields:
    def __init__(self, record: Record) -> None:
        self.inner = _in_comments(record.headers)
        self.own: dict[str, list[Header]] = {}
        for item in record.headers:
            if item.value.lower() not in _MISSING or (item.value == "-" and "mode" in item.key):
                self.own.setdefault(item.key, []).append(item)
        self.commented = {
            item.key: item
            for item in reversed(self.inner)
            if item.value.lower() not in _MISSING or item.value == "-"
        }

    def one(self, *keys: str) -> Header | None:
        """The first of these headers. Comments count only where there is none."""
        for key in keys:
            if found := self.own.get(key):
                if other := next((item for item in found if item.value != found[0].value), None):
                    raise _unclear(other, f"differs from that on line {found[0].line}")
                return found[0]
        return None

    def hint(self, *keys: str) -> str:
        """As `one`, in lower case, for fields that are free text and are left unknown unless they are clear."""
        found = [self.own[key][0] for key in keys if key in self.own] or [
            self.commented[key] for key in keys if key in self.commented
        ]
        return found[0].value.lower() if found else ""

    def seconds(self, is_msp: bool) -> float | None:
        """The start of a range. A time without a unit counts only under a key that settles it."""
        for key, usual in (("rtinseconds", 1), ("rtinminutes", 60), ("retentiontime", None), ("rt", None)):
            match = _TIME.fullmatch(_pointed(self.hint(key)))
            item = self.one(key) if usual else next(iter(self.own.get(key, ())), None)
            if usual and item and not match:
                raise _unclear(item)
            by_custom = 60 if is_msp and item and item.name.lower() == "retentiontime" else None
            unit = match and (_SECONDS.get(match[2]) if match[2] else usual or by_custom)
            if match and unit and 0 <= float(match[1]) < math.inf:
                return float(match[1]) * unit
        return None


def fields_of(record: Record, is_msp: bool) -> dict[str, Any]:
    given = _Fields(record)
    mz = intensity = None
    charges: list[tuple[int, int]] = []
    if item := given.one("pepmass", "precursormz", "precursor", "selectedionmz"):
        mz, intensity, charge = _precursor(item)
        charges = _charges(item, charge) if charge else []
    elif re.fullmatch(POINT, parent := given.hint("precursormz", "parent")) and 0 < float(parent) < math.inf:
        mz = float(parent)
    # As for Mascot, the charge in PEPMASS comes before CHARGE, which may be the file's default.
    if not charges and (item := given.one("charge", "precursorcharge")):
        charges = _charges(item, item.value)
    elif not charges and _CHARGE.fullmatch(stated := given.hint("charge")):
        charges = _charges(given.commented["charge"], stated)
    signs = {sign for _, sign in charges}
    adduct = re.search(r"\][0-9]*([+-])$", given.hint("precursortype", "adduct"))
    mode = _MODES.get(given.hint("ionmode", "ionizationmode", "polarity", "msmode")) or (
        adduct and _MODES[adduct[1]]
    )
    level = re.fullmatch(r"(?:ms)?([1-9])", given.hint("mslevel", "spectrumtype"))
    energy = re.fullmatch(rf"({POINT})\s*(?:ev)?", _pointed(given.hint("collisionenergy")))
    scan = re.match(r"[0-9]{1,15}\b", given.hint("scans", "scannumber"))
    title = next(iter(given.own.get("title", ())), None)
    scan = scan or re.search(r"(?<=\bscan=)[0-9]{1,15}\b", title.value if title else "")
    return {
        "native_id": title and title.value,
        "scan_number": scan and int(scan[0]),
        "ms_level": int(level[1]) if level else 1 if mz is None else 2,
        "retention_time": given.seconds(is_msp),
        "polarity": mode or (signs.pop() if len(signs) == 1 else 0),
        "precursor_mz": mz,
        "precursor_charge": charges[0][0] if len(charges) == 1 and mz else None,
        "precursor_intensity": intensity if mz else None,
        "collision_energy": float(energy[1]) if energy and mz else None,
        "parameters": [(item.name, item.value) for item in record.headers + given.inner],
    }
