"""From an MGF or MSP record's headers to the fields of a SpectrumRecord.

Each header is kept as a parameter too.
"""

from __future__ import annotations

import math
import re
from typing import Any

from mzpeak_sql.chemistry.polarity import ADDUCT_KEYS, parse_adduct_polarity, parse_mode
from mzpeak_sql.formats.mzpeak.read.as_peak_lists import parse_scan_number
from mzpeak_sql.formats.peak_lists.lines import HeaderLine, Record, make_line_error, normalise_key
from mzpeak_sql.formats.peak_lists.peaks import POINT
from mzpeak_sql.formats.source_warnings import note_doubt

_MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "?", "unknown")
_QUOTED = re.compile(r'"([^"=]++)=([^"]*+)"|(?<!\S)([A-Za-z][\w/]*+)=(?:"([^"]*+)"|(\S*+))')
_CHARGE = re.compile(r"([+-]?)([0-9]{1,3})(?:[.,]0+)?\s*([+-]?)")
_TIME = re.compile(rf"(?:pt)?({POINT})(?:\s*[-, ]\s*{POINT})*+\s*([a-z]*)\.?")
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
_PRECURSOR_KEYS = ("pepmass", "precursormz", "precursor", "selectedionmz")


def _parse_comments(headers: list[HeaderLine]) -> list[HeaderLine]:
    """The headers inside a Comment line, written as MoNA's "key=value" or NIST's key=value."""
    return [
        HeaderLine(item.line, (a or b).strip(), (x or y or z).strip(), normalise_key(a or b))
        for item in headers
        if item.key in ("comment", "comments")
        for a, x, b, y, z in _QUOTED.findall(item.value)
    ]


def _make_header_error(item: HeaderLine, why: str = "is not understood") -> Exception:
    return make_line_error(item.line, f"the {item.name} {item.value[:60]!r} {why}")


def _normalise_commas(text: str) -> str:
    """Turn 445,12 into 445.12. In text that has a point, commas are separators and stay."""
    return text if "." in text else re.sub(r"(?<=[0-9]),(?=[0-9])", ".", text)


def _parse_charges(item: HeaderLine, text: str) -> list[tuple[int, int]]:
    """Each signed charge, and the polarity that it states: "2+ and 3" gives [(2, 1), (3, 0)]."""
    whole = _CHARGE.fullmatch(text := text.replace("\u2212", "-"))
    parts = (
        [whole]
        if whole
        else [_CHARGE.fullmatch(part) for part in re.split(r"(?i)(?:[\s,;/]|and|or)+", text) if part]
    )
    found = []
    for part in parts:
        if part is None or {part[1], part[3]} == {"+", "-"}:
            raise _make_header_error(item)
        sign = {"+": 1, "-": -1, "": 0}[part[1] or part[3]]
        found += [(int(part[2]) * (sign or 1), sign)] * (int(part[2]) > 0)
    return list(dict.fromkeys(found))


def _parse_precursor(item: HeaderLine, level: int | None) -> tuple[float | None, float | None, str | None]:
    """A header's precursor m/z, intensity and charge.

    Only PEPMASS may have all three. In other headers, several numbers are the precursors of MSn stages.
    """
    is_pepmass, text = item.key == "pepmass", item.value.strip("()[]")
    parts = re.split(
        r"[\s,;/]+", (text if (level or 0) > 2 and not is_pepmass else _normalise_commas(text)).strip(",;")
    )
    if is_pepmass and len(parts) == 2 and re.fullmatch(r"[0-9]+[+-]", parts[1]):
        parts.insert(1, "")
    numbers = [
        part
        for at, part in enumerate(parts[:2] if is_pepmass else parts)
        if at == 0 or part.lower() not in _MISSING
    ]
    if not all(re.fullmatch(POINT, part) and math.isfinite(float(part)) for part in numbers) or (
        is_pepmass and len(parts) > 3
    ):
        raise _make_header_error(item)
    if not is_pepmass and len(numbers) > 1:
        note_doubt(f"spectra whose {item.name} is several numbers get no precursor_mz; it stays a parameter")
        return None, None, None
    mz, intensity, *_ = *map(float, numbers), None
    return mz if mz and mz > 0 else None, intensity, parts[2] if len(parts) > 2 and is_pepmass else None


class _Fields:
    def __init__(self, record: Record) -> None:
        self.inner, self._line = _parse_comments(record.headers), record.line
        self.own: dict[str, list[HeaderLine]] = {}
        for item in record.headers:
            if item.value.lower() not in _MISSING or (
                item.value == "-" and item.key.endswith(("mode", "polarity"))
            ):
                self.own.setdefault(item.key, []).append(item)
        self.commented = {
            item.key: item
            for item in reversed(self.inner)
            if item.value.lower() not in _MISSING or item.value == "-"
        }

    def get_first(self, *keys: str) -> HeaderLine | None:
        """The header of the first key that is present, preferring the record's own to the file's.

        Conflicts raise.
        """
        for key in sorted(keys, key=lambda key: key in self.own and self.own[key][0].line < self._line):
            if found := self.own.get(key):
                if other := next((item for item in found if item.value != found[0].value), None):
                    raise _make_header_error(other, f"differs from that on line {found[0].line}")
                return found[0]
        return None

    def find_hint(self, *keys: str) -> str:
        """The lower-case value of a header, or else of a key in a comment; "" if there is none.

        Unlike `get_first`, this never raises. It is for free-text fields, which stay unknown unless they are clear.
        """
        found = [self.own[key][0] for key in keys if key in self.own] or [
            self.commented[key] for key in keys if key in self.commented
        ]
        return found[0].value.lower() if found else ""

    def read_seconds(self, in_minutes: bool) -> float | None:
        """The retention time in seconds; of a range, its start.

        A time without a unit counts only under a key that implies one, such as RTINSECONDS.
        """
        for key, usual in (
            ("rtinseconds", 1),
            ("rtinseconds0", 1),
            ("rtinminutes", 60),
            ("retentiontime", None),
            ("rt", None),
        ):
            match = _TIME.fullmatch(_normalise_commas(self.find_hint(key)))
            item = self.get_first(key) if usual else next(iter(self.own.get(key, ())), None)
            if usual and item and not match:
                raise _make_header_error(item)
            by_custom = 60 if in_minutes and item and item.name.lower() == "retentiontime" else None
            unit = match and (_SECONDS.get(match[2]) if match[2] else usual or by_custom)
            if match and unit and 0 <= float(match[1]) < math.inf:
                return float(match[1]) * unit
        return None


def _read_ion(given: _Fields, level: int | None) -> tuple[float | None, float | None, list[tuple[int, int]]]:
    """The precursor's m/z and intensity, and its possible charges."""
    mz = intensity = charge = None
    for key in _PRECURSOR_KEYS:
        if mz is None and (item := given.get_first(key)):
            mz, intensity, charge = _parse_precursor(item, level)
            # As in Mascot, PEPMASS's charge wins over CHARGE.
            if charge and (charges := _parse_charges(item, charge)):
                return mz, intensity, charges
    parent = given.find_hint("precursormz", "parent")
    if (
        mz is None
        and re.fullmatch(POINT, parent)
        and 0 < float(parent) < math.inf
        and not given.get_first(*_PRECURSOR_KEYS)
    ):
        mz = float(parent)
    if item := given.get_first("charge", "precursorcharge"):
        return mz, intensity, _parse_charges(item, item.value)
    if _CHARGE.fullmatch(stated := given.find_hint("charge")):
        return mz, intensity, _parse_charges(given.commented["charge"], stated)
    implied = re.search(r"\]([2-9])[+-]$", given.find_hint(*ADDUCT_KEYS)) or re.match(
        r"[^\s/]*[a-z]{4}[^\s/]*/([1-9])(?:_|$)", given.find_hint("name")
    )
    return mz, intensity, [(int(implied[1]), 0)] if implied else []


def parse_fields(record: Record, in_minutes: bool) -> dict[str, Any]:
    """`in_minutes` says that the format's RetentionTime is in minutes by custom, as MSP's is."""
    given = _Fields(record)
    level = (
        int(match[1])
        if (match := re.fullmatch(r"(?:ms)?([1-9])", given.find_hint("mslevel", "spectrumtype")))
        else None
    )
    mz, intensity, charges = _read_ion(given, level)
    signs = {sign for _, sign in charges}
    # Many programs write a charge as "1+" whatever the polarity, so its sign counts last.
    mode = parse_mode(given.find_hint("ionmode", "ionizationmode", "polarity", "msmode"))
    mode = mode or parse_adduct_polarity(given.find_hint(*ADDUCT_KEYS))
    energy = re.fullmatch(
        rf"\[?({POINT})\]?\s*(?:e?v)?", _normalise_commas(given.find_hint("collisionenergy"))
    )
    title = next((item.value for item in given.own.get("title", ())), "")
    scan = re.match(r"(?:f[0-9]+:)?([0-9]{1,15})\b", given.find_hint("scans", "scans0", "scannumber"))
    has_stages = (
        mz is None
        and (item := given.get_first("precursormz")) is not None
        and re.search(r"[0-9][\s,;/]+[0-9]", item.value)
    )
    return {
        "native_id": title,
        "scan_number": int(scan[1]) if scan else parse_scan_number(title),
        "ms_level": level or (3 if has_stages else 1 if mz is None else 2),
        "retention_time": given.read_seconds(in_minutes),
        "polarity": mode or (signs.pop() if len(signs) == 1 else 0),
        "precursor_mz": mz,
        "precursor_charge": charges[0][0] if len(charges) == 1 and mz else None,
        "precursor_intensity": intensity if mz else None,
        "collision_energy": float(energy[1]) if energy and mz else None,
        "parameters": [(item.name, item.value) for item in record.headers + given.inner],
    }
