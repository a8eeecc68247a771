"""Reading one row of a target list: its cells as numbers, with times in minutes and m/z in Th."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from mzpeak_sql.analysis.targets.columns import MISSING
from mzpeak_sql.analysis.targets.headers import PER_MINUTE, PER_TH, UNITS, TargetColumn, strip_to_key
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.spreadsheets import parse_number
from mzpeak_sql.files.workbooks import UNSAVED, UNSAVED_REMEDY

_PLUS_MINUS = re.compile(r"^(±|\+/?-)\s*")
_BARE_NUMBER = re.compile(r"[0-9]{1,15}(\.[0-9]+)?")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)")
_DASHES = ("-", "\u2013", "\u2014")
_SIGNED_ROLES = ("polarity", "ion_polarity", "charge", "product_charge")
_SIGNS = {
    **dict.fromkeys(("1", "+1", "1+", "+", "p", "pos", "positive", "+ve"), 1),
    **dict.fromkeys(("-1", "1-", "-", "n", "neg", "negative", "-ve"), -1),
}


def parse_sign(text: str) -> int | None:
    """The polarity that text such as pos, -1 or ESI(+) stands for."""
    plain = text.lower().replace("\u2212", "-").replace("\u2013", "-").removesuffix(".0")
    return _SIGNS.get(re.sub(r"^(h?esi|apci)|[ ()]|ion|mode", "", plain))


class TargetRow:
    """A row's filled cells by role, such as "mz" or "time_from". `notes` collects warnings for the user."""

    def __init__(self, cells: list[str], columns: Mapping[str, TargetColumn], decimal: str | None) -> None:
        self.columns, self._decimal = columns, decimal
        self.notes: list[tuple[str, str]] = []  # The kind of trouble, and its details in this row.
        self.cells = {
            role: text
            for role, column in columns.items()
            if (text := cells[column.at])
            and (role == "name" or text.lower() not in MISSING)
            and (role in ("name", *_SIGNED_ROLES) or text not in _DASHES)
        }

    def check_saved(self) -> None:
        for role, text in self.cells.items():
            if text == UNSAVED:
                cause = f"its {self.columns[role].header!r} is a formula whose value was not saved"
                raise MzPeakError(cause, remedy=UNSAVED_REMEDY)

    def is_half_width(self, role: str) -> bool:
        return role.endswith("tolerance") or bool(_PLUS_MINUS.match(self.cells[role]))

    def _split_unit(self, role: str, text: str) -> tuple[float, str]:
        """A number, and the unit that follows it, if any."""
        if _BARE_NUMBER.fullmatch(text) and (self._decimal == "." or "." not in text):
            return float(text), ""  # As below, but five times as quick for the usual cell.
        text = _PLUS_MINUS.sub("", text)
        match = re.fullmatch(r"(.*[0-9])\s*([A-Za-z/]+)\.?", text)
        unit = strip_to_key(match[2]) if match else ""
        value = parse_number(match[1] if match and unit in UNITS else text, role, self._decimal)
        if not math.isfinite(value):
            raise MzPeakError(f"the {role} {text!r} is not a number")
        return value, unit

    def read_number(self, role: str) -> float | None:
        if role in self.cells and self.columns[role].unit in ("percent", "pct"):
            raise MzPeakError(
                f"the column {self.columns[role].header!r} is in percent, and not in a unit of its own"
            )
        return self._split_unit(role, self.cells[role])[0] if role in self.cells else None

    def read_mz(self, role: str) -> float | None:
        if (mz := self.read_number(role)) is not None and mz <= 0:
            raise MzPeakError(f"the m/z {self.cells[role]} is not a positive number")
        return mz

    def read_minutes(self, role: str, text: str | None = None) -> float | None:
        """The cell, or `text` from it: 7.5, 450 s, 7:30 or 0:07:30."""
        if (text := text or self.cells.get(role)) is None:
            return None
        if ":" in text and (clock := _CLOCK.fullmatch(text)):
            return float(clock[1] or 0) * 60 + float(clock[2]) + float(clock[3].replace(",", ".")) / 60
        value, unit = self._split_unit(role, text)
        unit = unit or self.columns[role].unit or strip_to_key(self.cells.get("time_unit", "min"))
        if unit not in PER_MINUTE:
            raise MzPeakError(f"the {role} {text!r} is neither in minutes nor in seconds")
        return value / PER_MINUTE[unit]

    def read_mz_tolerance(self, role: str) -> tuple[float, bool]:
        """A half width, and whether it is in ppm and not in Th."""
        text = self.cells[role]
        value, unit = self._split_unit(role, text)
        if value < 0:
            raise MzPeakError(f"the tolerance {text} is negative")
        if role == "ppm":
            unit = unit or "ppm"
        unit = unit or strip_to_key(self.cells.get("tolerance_unit", "")) or self.columns[role].unit
        if not unit and value > 1:
            raise MzPeakError(
                f"the tolerance {text} could be in ppm or in Th",
                remedy=f"Call the column '{self.columns[role].header} (ppm)' or '{self.columns[role].header} (Da)'.",
            )
        if unit not in ("", "ppm", *PER_TH):
            raise MzPeakError(f"the tolerance {text} is in {unit!r}, and not in ppm, Da or mDa")
        share = 1 if role == "ppm" or self.is_half_width(role) else 0.5
        return share * value / PER_TH.get(unit, 1), unit == "ppm"

    def read_polarity(self, role: str) -> int | None:
        if (text := self.cells.get(role, "0")) in ("0", "0.0"):
            return None
        if (sign := parse_sign(text)) is None:
            raise MzPeakError(f"the polarity {text!r} is neither positive nor negative")
        return sign

    def read_charge(self, role: str) -> tuple[int, int | None]:
        """The charge's size (0 if none) and written sign: "2-" gives (2, -1), and "2" gives (2, None)."""
        if role not in self.cells:
            return 0, None
        text = self.cells[role].replace("\u2212", "-").removesuffix(".0")
        if match := re.fullmatch(r"([+-]?)([0-9]{1,3})|([0-9]{1,3})([+-])", text):
            size = int(match[2] or match[3])
            return size, _SIGNS.get(match[1] or match[4]) if size else None
        if sign := parse_sign(text):
            return 1, sign
        self.notes.append(("a charge is not understood, and is not used", repr(text)))
        return 0, None
