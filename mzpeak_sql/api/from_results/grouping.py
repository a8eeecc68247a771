"""From rows of points, or rows of lists, to one row for each spectrum with its signal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, Entity
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind, Signal
from mzpeak_sql.formats.mzpeak.write.values import find_differences, narrow_floats, simplify_type
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints

_GROUP_POINTS = 2**19


class Unordered(Exception):
    """The rows do not come spectrum by spectrum in ascending order, so they have to be sorted first."""


@dataclass(frozen=True)
class Shape:
    """The part that each column of a result plays."""

    entity: Entity
    # The columns that identify a spectrum or chromatogram (an entry). With none, each row is one.
    keys: Sequence[str]
    details: Sequence[str]  # The columns that have one value for each entry, such as ms_level.
    arrays: dict[str, ArrayKind]  # The columns that have a value for each point, other than m/z or time.
    is_lists: bool
    names: Sequence[str] = ()  # The columns by which a message names an entry, if not the keys.

    @property
    def columns(self) -> list[str]:
        return list(
            dict.fromkeys([*self.keys, *self.names, *self.details, self.entity.axis_name, *self.arrays])
        )

    def place(self, table: pa.Table, row: int, before: int = 0) -> str:
        values = {name: table[name][row].as_py() for name in self.names or self.keys}
        if not values:
            return f"row {before + row + 1}"
        parts = (
            f"{key.removesuffix('_index').replace('spectrum_id', 'spectrum')} {v}"
            for key, v in values.items()
        )
        return ", ".join(parts)


@dataclass(frozen=True)
class EntryGroup:
    heads: pa.Table  # The keys and details.
    signal: Signal


def _find_starts(table: pa.Table, names: Sequence[str]) -> Bools:
    """For each row after the first, whether it differs from the row before in any of these columns."""
    changed = np.zeros(max(len(table) - 1, 0), np.bool_)
    for name in names:
        column = ragged.make_contiguous(table[name])
        changed |= find_differences(column[1:], column[:-1])
    return changed


def _align_to_entries(tables: Iterator[pa.Table], shape: Shape) -> Iterator[tuple[pa.Table, Ints]]:
    """Regroup tables so that no spectrum or chromatogram is split between two.

    Each comes with its entries' offsets.
    """
    held: list[pa.Table] = []
    size = 0
    for table in tables:
        if not len(table):
            continue
        if shape.is_lists:
            held.append(table)
            size += len(ragged.unlist(ragged.make_contiguous(table[shape.entity.axis_name]))[1]) + 16 * len(
                table
            )
            if size >= _GROUP_POINTS:
                yield pa.concat_tables(held), np.arange(sum(map(len, held)) + 1)
                held, size = [], 0
            continue
        cuts = np.flatnonzero(_find_starts(table, shape.keys)) + 1
        if held and _find_starts(pa.concat_tables([held[-1][-1:], table[:1]]), shape.keys)[0]:
            cuts = np.append(0, cuts)
        if len(cuts):
            yield pa.concat_tables([*held, table[: cuts[-1]]]), np.append(0, cuts + size)
            held, size, table = [], 0, table[cuts[-1] :]
        held.append(table)
        size += len(table)
    if held:
        table = pa.concat_tables(held)
        yield table, np.arange(len(table) + 1) if shape.is_lists else np.array([0, len(table)])


def group_entries(tables: Iterator[pa.Table], shape: Shape) -> Iterator[EntryGroup]:
    last, before = None, 0
    for table, offsets in _align_to_entries(tables, shape):
        names = list(dict.fromkeys([*shape.keys, *shape.names, *shape.details]))
        heads = table.select(names).take(ragged.to_arrow(offsets[:-1])) if names else table.select([])
        if shape.keys:
            keys = heads.select(list(shape.keys))
            _check_order(keys if last is None else pa.concat_tables([last, keys]), heads, shape)
            last = keys[-1:]
        if not shape.is_lists:
            _check_constant(table, offsets, shape)
        yield EntryGroup(heads, _build_signal(table, offsets, shape, before))
        before += len(table)


def _check_order(keys: pa.Table, heads: pa.Table, shape: Shape) -> None:
    for name in keys.column_names:
        if keys[name].null_count:
            raise MzPeakError(f"a row has no {name}")
    if not ragged.is_ascending(
        ragged.view_values(pc.sort_indices(keys, [(name, "ascending") for name in shape.keys]))
    ):
        raise Unordered
    twice = ~_find_starts(keys, shape.keys)
    if twice.any():
        place = shape.place(heads, int(twice.argmax()) + 1 - (len(keys) - len(heads)))
        raise MzPeakError("there are two rows of lists for it", place=place)


def _check_constant(table: pa.Table, offsets: Ints, shape: Shape) -> None:
    for name in shape.details:
        if pa.types.is_nested(table[name].type):
            continue
        changed = _find_starts(table, [name])
        changed[offsets[1:-1] - 1] = False
        if changed.any():
            raise MzPeakError(
                f"its points have more than one {name}",
                place=shape.place(table, int(changed.argmax())),
                remedy="If they come from several runs, keep the run column.",
            )


def _cast_to_floats(values: pa.Array, name: str) -> pa.Array:
    values = simplify_type(values)
    if not ragged.is_number(values.type) and values.null_count < len(values):
        raise MzPeakError(f"the column {name} must hold numbers, not {values.type}")
    return values if pa.types.is_floating(values.type) else values.cast(pa.float64(), safe=False)


def _build_signal(table: pa.Table, offsets: Ints, shape: Shape, before: int) -> Signal:
    axis_name, rows = shape.entity.axis_name, offsets[:-1]
    columns = {name: ragged.make_contiguous(table[name]) for name in (axis_name, *shape.arrays)}

    def make_error(entry: int, cause: str, remedy: str | None = None) -> MzPeakError:
        return MzPeakError(cause, place=shape.place(table, int(rows[entry]), before), remedy=remedy)

    if shape.is_lists:
        offsets = ragged.unlist(columns[axis_name])[0]
        for name, lists in columns.items():
            bounds, flat = ragged.unlist(lists)
            lengths, counts = np.diff(bounds), np.diff(offsets)
            wrong = (lengths != counts) & (ragged.is_present(lists) | (name == "intensity"))
            if wrong.any():
                at = int(wrong.argmax())
                raise make_error(
                    at,
                    f"its lists have unequal lengths ({counts[at]} in {axis_name}, {lengths[at]} in {name})",
                )
            if (lengths != counts).any():
                flat = flat.take(
                    ragged.to_arrow(ragged.expand_ranges(bounds[:-1], counts), np.repeat(lengths > 0, counts))
                )
            columns[name] = flat
    axis = ragged.fill_nulls(_cast_to_floats(columns.pop(axis_name), axis_name).cast(pa.float64()), np.nan)
    if not (finite := np.isfinite(axis)).all():
        label = "m/z" if axis_name == "mz" else axis_name
        raise make_error(
            ragged.find_owner(offsets, int(finite.argmin())),
            f"the {label} of a point is null, NaN or infinite",
        )
    intensity = columns["intensity"] = narrow_floats(_cast_to_floats(columns["intensity"], "intensity"))
    if intensity.null_count:
        entry = ragged.find_owner(offsets, int(ragged.is_present(intensity).argmin()))
        raise make_error(
            entry, "the intensity of a point is null", "Leave it out, or use coalesce(intensity, 0)."
        )
    arrays = {}
    for name, kind in shape.arrays.items():
        values = columns[name]
        if pa.types.is_nested(values.type):
            raise MzPeakError(f"the column {name} holds {values.type}, which cannot be an array")
        arrays[kind] = simplify_type(values)
    if shape.entity is CHROMATOGRAM and "unit" in shape.details:
        units = ragged.make_contiguous(table["unit"].take(ragged.to_arrow(rows))).cast(TEXT)
        del arrays[shape.arrays["intensity"]]
        for unit in pc.unique(units).to_pylist():
            users = ragged.is_true(pc.is_in(units, pa.array([unit], TEXT)))
            kind = ArrayKind.from_term(terms.INTENSITY_ARRAY, None, unit)
            arrays[kind] = ragged.to_arrow(ragged.view_values(intensity), np.repeat(users, np.diff(offsets)))
    return Signal(offsets, axis, arrays)
