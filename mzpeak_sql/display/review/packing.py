"""Making a trace small enough that a page can hold tens of thousands."""

from __future__ import annotations

import base64
import json

import numpy as np
import pyarrow as pa

from mzpeak_sql.support.ragged import Floats, Ints

_POINTS_ON_A_PAGE = 2_000_000
_FEWEST_POINTS, _MOST_POINTS = 40, 400
_LEVELS = 4095  # A time and an intensity take 12 bits each.
_LISTS = ("times", "intensities")


def allot_points(traces: int) -> int:
    """How many points each of this many traces may have."""
    return min(max(_POINTS_ON_A_PAGE // max(traces, 1), _FEWEST_POINTS), _MOST_POINTS)


def choose_window(
    start: float | None, end: float | None, expected: float | None, widths: float = 1.5
) -> tuple[float, float]:
    """The times that a reviewer needs: the peak and the expected time, with some peak `widths` around them.

    Without a peak of some width, that is all that was searched.
    """
    if start is None or end is None or start == end:
        return -np.inf, np.inf
    times = [start, end, start if expected is None else expected]
    return min(times) - widths * (end - start), max(times) + widths * (end - start)


def _thin_out(intensity: Floats, rows: Ints, most: int) -> Ints:
    """At most about `most` of the rows: the ends, and the lowest and highest of each stretch, so no spike is lost."""
    if len(rows) <= most:
        return rows
    size = -(-len(rows) // max(most // 2, 1))
    stretches = np.append(rows, np.full(-len(rows) % size, rows[-1])).reshape(-1, size)
    values, each = intensity[stretches], np.arange(len(stretches))
    return np.concatenate(
        [rows[[0, -1]], stretches[each, values.argmin(1)], stretches[each, values.argmax(1)]]
    )


def pack_trace(
    time: Floats,
    intensity: Floats,
    window: tuple[float, float],
    bounds: tuple[float, float] | None,
    most: int,
) -> str:
    """JSON for the trace within `window`: its first and last time, its highest intensity, and its points in base64.

    Half of the points go to the peak between `bounds`. Intensity is stored as its square root, which keeps the shape
    of a small peak beside a tall one. unpackTrace() in drawing.js reads this.
    """
    rows = np.flatnonzero((time >= window[0]) & (time <= window[1]) & np.isfinite(intensity))
    if not len(rows):
        return "null"
    if bounds is None or len(rows) <= most:
        rows = np.unique(_thin_out(intensity, rows, most))
    else:
        cuts = [np.searchsorted(time[rows], bounds[0]), np.searchsorted(time[rows], bounds[1], "right")]
        parts = zip(np.split(rows, cuts), (4, 2, 4), strict=True)
        rows = np.unique(np.concatenate([_thin_out(intensity, part, most // share) for part, share in parts]))
    time, intensity = time[rows], np.maximum(intensity[rows], 0)
    x = np.rint((time - time[0]) / (time[-1] - time[0] or 1) * _LEVELS).astype(np.uint32)
    y = np.rint(np.sqrt(intensity / (intensity.max() or 1)) * _LEVELS).astype(np.uint32)
    points = (x << 12 | y).astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:]
    head = [round(float(time[0]), 5), round(float(time[-1]), 5), float(f"{intensity.max():.5g}")]
    return json.dumps([*head, base64.b64encode(points.tobytes()).decode()], separators=(",", ":"))


def pack_traces(rows: pa.RecordBatch, most: int) -> pa.Table:
    """Rows of _quantify_traces(), with the column `trace` in place of their lists."""
    packed = []
    limits = (rows[name].to_pylist() for name in ("start_time", "end_time", "expected_time"))
    for start, end, expected, *lists in zip(*limits, *(rows[name] for name in _LISTS), strict=True):
        time, intensity = (np.asarray(each.values) if each.is_valid else np.empty(0) for each in lists)
        window = choose_window(start, end, expected)
        packed.append(pack_trace(time, intensity, window, None if start is None else (start, end), most))
    return pa.table(rows).drop_columns(list(_LISTS)).append_column("trace", pa.array(packed, pa.string()))
