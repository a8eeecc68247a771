"""Coordinate grids: integer indices, and for each chunk the model that turns them into m/z or ion mobility."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.support.ragged import Floats, Ints, expand_ranges, find_owner, make_offsets

_PLAUSIBLE_MOBILITY = (0.05, 20)  # 1/K0 in V·s/cm². Unlike m/z, it has no chunk bounds to be checked against.


def _evaluate_linear(i: Floats, a: Floats, b: Floats, scale: Floats) -> Floats:
    return np.asarray((a + b * i) / scale)


def _evaluate_square_root(i: Floats, a: Floats, b: Floats, scale: Floats) -> Floats:
    return np.asarray((a + b * i) ** 2 / scale)


def _evaluate_tof(i: Floats, *model: Floats) -> Floats:
    """The m/z of timsTOF indices.

    Solves the calibration's cubic by Newton's method, starting from its linear term.
    """
    c0, beta, c2, c3, c4, timebase, delay = model
    flight = i * timebase + delay - c0
    u = flight / beta
    for _ in range(50):
        step = (u * (beta + u * (c2 + u * c3)) - flight) / (beta + u * (2 * c2 + 3 * c3 * u))
        u = u - step
        if (settled := np.abs(step) <= 1e-13 * (1 + np.abs(u))).all():
            break
    return np.where(settled, u * u - c4, np.nan)


def _evaluate_mobility(i: Floats, c6: Floats, c7: Floats, third: Floats, fourth: Floats) -> Floats:
    """The 1/K0 of timsTOF indices.

    Some files swap the offset and the slope; the offset is the larger in magnitude.
    """
    in_order = np.abs(third) >= np.abs(fourth)
    values = 1 / (c6 + c7 / (np.where(in_order, third, fourth) + np.where(in_order, fourth, third) * i))
    return np.where((values > _PLAUSIBLE_MOBILITY[0]) & (values < _PLAUSIBLE_MOBILITY[1]), values, np.nan)


# Each grid's function, with the fewest and the most parameters that it takes. An omitted parameter is 1.
_MODELS: dict[str | None, tuple[Callable[..., Floats], int, int]] = {
    terms.LINEAR_GRID: (_evaluate_linear, 2, 3),
    terms.ROOT_GRID: (_evaluate_square_root, 2, 3),
    terms.TIMS_MZ_GRID: (_evaluate_tof, 7, 7),
    terms.TIMS_MOBILITY_GRID: (_evaluate_mobility, 4, 4),
}


def decode(
    kinds: Sequence[str | None],
    parameters: Floats,
    parameter_offsets: Ints,
    indices: Ints,
    offsets: Ints,
    as_steps: bool,
) -> Floats:
    """The values of consecutive chunks. With `as_steps`, each index but a chunk's first is a difference."""
    counts, given, named = np.diff(offsets), np.diff(parameter_offsets), np.array(kinds, object)
    if as_steps:
        running = make_offsets(indices)
        indices = running[1:] - np.repeat(running[offsets[:-1]], counts)
    values = np.empty(len(indices))
    for kind in dict.fromkeys(named[counts > 0]):
        chunks = np.flatnonzero((named == kind) & (counts > 0))
        if kind not in _MODELS:
            raise CodecFault(chunks[0], f"unknown grid type {kind}")
        model, fewest, most = _MODELS[kind]
        if (wrong := (given[chunks] < fewest) | (given[chunks] > most)).any():
            raise CodecFault(
                chunks[wrong][0], f"the grid {kind} has {given[chunks[wrong][0]]} parameters, not {most}"
            )
        table = np.ones((len(chunks), most))
        table[np.arange(most) < given[chunks, None]] = parameters[
            expand_ranges(parameter_offsets[chunks], given[chunks])
        ]
        points = expand_ranges(offsets[chunks], counts[chunks])
        with np.errstate(all="ignore"):
            values[points] = model(
                indices[points].astype(np.float64), *(np.repeat(column, counts[chunks]) for column in table.T)
            )
    if not np.isfinite(values).all():
        at = find_owner(offsets, int(np.isfinite(values).argmin()))
        raise CodecFault(at, f"the grid {kinds[at]} gives an impossible value")
    return values
