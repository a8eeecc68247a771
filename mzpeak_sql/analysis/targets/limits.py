"""The limits in m/z, time and mobility that a row of a target list sets."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress

from mzpeak_sql.analysis.targets.rows import TargetRow
from mzpeak_sql.errors import MzPeakError

Limits = tuple[float | None, float | None]
_VOLTAGE_SLACK = 0.05  # V. Files store FAIMS voltages as 32-bit numbers.
_RANGE = re.compile(r"([0-9][0-9.,:]*) ?(?:-|\u2013|to) ?([0-9][0-9.,:]*)( ?[a-z]*)")


def find_mz_limits(row: TargetRow, mz: float) -> tuple[float, float | None, float | None]:
    """The middle of the m/z window, and its half width in ppm or else in Th."""
    given = [row.read_mz_tolerance(role) for role in ("ppm", "tolerance", "mz_window") if role in row.cells]
    low, high = row.read_mz("mz_from"), row.read_mz("mz_to")
    if low and high and low > high:
        raise MzPeakError("its lowest m/z is above its highest")
    if (low or high) and (given or not low or not high or low == high):
        reason = "a tolerance is given too" if given else "they enclose nothing"
        row.notes.append((f"the lowest and highest m/z are not used where {reason}", ""))
    elif low and high:
        if not low <= mz <= high:
            row.notes.append(("an m/z is outside its own range, and is not used", f"{mz}, {low} to {high}"))
        return (low + high) / 2, None, (high - low) / 2
    if not given:
        return mz, None, None
    if len(given) > 1:
        row.notes.append(("a target has several m/z tolerances, and the widest is used", ""))
    width, is_ppm = max(given, key=lambda pair: pair[0] * (mz / 1e6 if pair[1] else 1))
    return (mz, width, None) if is_ppm else (mz, None, width)


def _read_around(
    row: TargetRow, quantity: str, read: Callable[[str], float | None]
) -> tuple[float, float] | None:
    """The limits that a middle gives with its window (a full width) or its tolerance (a half width)."""
    widths = [role for role in (f"{quantity}_tolerance", f"{quantity}_window") if role in row.cells]
    if not widths or quantity not in row.cells:
        return None
    middle, width = read(quantity) or 0.0, read(widths[0]) or 0.0
    if width < 0:
        raise MzPeakError(f"its {row.columns[widths[0]].header!r} is negative")
    if not width:  # Instrument lists write 0 for "not scheduled".
        return None
    if len(widths) > 1:
        row.notes.append((f"the column {row.columns[widths[1]].header!r} is not used beside a tolerance", ""))
    half = width if row.is_half_width(widths[0]) else width / 2
    return middle - half, middle + half


def _find_limits(
    row: TargetRow,
    quantity: str,
    read: Callable[[str], float | None],
    ranged: Limits,
    uses_middle: bool = False,
) -> Limits:
    """The limits of `quantity`, "time" or "mobility". A start or end wins over a middle with a width.

    `ranged` has the limits from a cell such as 7-9, which are used if neither a start nor an end is stated.
    """
    if ranged == (None, None) and not any(role.startswith(quantity) for role in row.cells):
        return ranged
    start, end = read(f"{quantity}_from"), read(f"{quantity}_to")
    if start is None and end is None:
        start, end = ranged
    if start is not None and end is not None and start > end:
        raise MzPeakError(f"its {quantity}_from is after its {quantity}_to")
    unused = [role for role in (quantity, f"{quantity}_tolerance", f"{quantity}_window") if role in row.cells]
    if around := _read_around(row, quantity, read):
        start, end = around[0] if start is None else start, around[1] if end is None else end
        if start > end:
            raise MzPeakError(f"its {quantity}_from is after its {quantity}_to")
        if math.isclose(start, around[0], abs_tol=0.011) and math.isclose(end, around[1], abs_tol=0.011):
            unused = []
    elif unused == [quantity] and start is not None and end is not None:
        with suppress(MzPeakError):
            if start <= (read(quantity) or 0) <= end:  # An apex between its limits adds nothing to them.
                unused = []
    if uses_middle and quantity in unused:
        unused = unused[1:] if around else []
    if unused:
        headers = " and ".join(repr(row.columns[role].header) for role in unused)
        subject = f"the column {headers} is" if len(unused) == 1 else f"the columns {headers} are"
        reason = (
            f"since a {quantity} sets limits only with a window or a tolerance above 0"
            if start is None and end is None
            else "since a start or an end is given"
        )
        row.notes.append((f"{subject} not used, {reason}", ""))
    return start, end


def find_time_limits(row: TargetRow, is_timed: bool = False) -> Limits:
    """The start and end time, in minutes. One cell may hold both, as 7-9.

    If `is_timed`, a time without a window has a use, and gets no warning.
    """
    ranged: Limits = None, None
    for role in ("time_window", "time"):
        if ranged[0] is None and (match := _RANGE.fullmatch(row.cells.get(role, ""))):
            ranged = row.read_minutes(role, match[1] + match[3]), row.read_minutes(role, match[2] + match[3])
            del row.cells[role]
    return _find_limits(row, "time", row.read_minutes, ranged, is_timed)


def find_expected_time(row: TargetRow, start: float | None, end: float | None) -> float | None:
    """The time at which the peak should be, given the row's limits. Lists write 0 or -1 for "not known"."""
    if (time := row.read_minutes("time")) is None or time <= 0:
        return None
    if (start is not None and time < start) or (end is not None and time > end):
        row.notes.append(("a time is outside its own limits, and is not used", f"{time:g} min"))
        return None
    return time


def find_mobility_limits(row: TargetRow) -> Limits:
    """The mobility limits, in the run's own unit.

    A FAIMS voltage becomes a narrow range around that voltage.
    """
    limits = _find_limits(row, "mobility", row.read_number, (None, None))
    if (voltage := row.read_number("voltage")) is None:
        return limits
    if limits != (None, None):
        row.notes.append(
            (f"the column {row.columns['voltage'].header!r} is not used beside mobility limits", "")
        )
        return limits
    return voltage - _VOLTAGE_SLACK, voltage + _VOLTAGE_SLACK
