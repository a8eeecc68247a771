"""Parameter lists, in the one Arrow type that they have in memory."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.support import ragged

TEXT = pa.large_string()
VALUE = pa.struct(
    [("integer", pa.int64()), ("float", pa.float64()), ("string", TEXT), ("boolean", pa.bool_())]
)
PARAMETER = pa.struct([("value", VALUE), ("accession", TEXT), ("name", TEXT), ("unit", TEXT)])
PARAMETERS = pa.large_list(PARAMETER)
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def conform(array: pa.Array, target: pa.DataType) -> pa.Array:
    """Cast with struct fields matched by name: missing ones are null and others are dropped."""
    array = ragged.make_contiguous(array)
    if array.type == target:
        return array
    if pa.types.is_null(array.type):
        return pa.nulls(len(array), target)
    if pa.types.is_struct(target) and pa.types.is_struct(array.type):
        have = dict(zip((field.name for field in array.type), array.flatten(), strict=True))
        children = [conform(have.get(field.name, pa.nulls(len(array))), field.type) for field in target]
        return pa.StructArray.from_arrays(children, fields=list(target), mask=array.is_null())
    if ragged.is_list(target) and (ragged.is_list(array.type) or "binary" in str(array.type)):
        offsets, items = ragged.unlist(array)
        return ragged.make_lists(offsets, conform(items, target.value_type), ragged.is_present(array)).cast(
            target
        )
    return array.cast(target, safe=not pa.types.is_floating(target))


def make_empty_lists(count: int, item: pa.DataType = PARAMETER) -> pa.Array:
    return ragged.make_lists(np.zeros(count + 1, np.int64), pa.nulls(0, item))


def as_numbers(values: pa.Array, what: str | None = None) -> pa.Array:
    """Values as doubles. Text that is no number becomes null, or an error if `what` names the quantity."""
    if pa.types.is_struct(values.type):
        integer, real, text, _ = values.flatten()
        return pc.coalesce(real, integer.cast(pa.float64(), safe=False), as_numbers(text, what))
    if not ragged.is_text(values.type):
        return values.cast(pa.float64(), safe=False)
    if values.null_count == len(values):
        return pa.nulls(len(values), pa.float64())
    trimmed = pc.utf8_trim_whitespace(values)
    good = pc.match_substring_regex(trimmed, _NUMBER)
    if what is not None:
        bad = trimmed.filter(pc.invert(pc.or_(good, pc.match_substring_regex(trimmed, "^(?i:-?nan)?$"))))
        if len(bad):
            raise MzPeakError(f"the {what} {bad[0].as_py()!r} is not a number")
    return pc.if_else(good, trimmed, None).cast(pa.float64())


def as_texts(values: pa.Array) -> pa.Array:
    """Values as text, numbers in their shortest exact form."""
    if pa.types.is_struct(values.type):
        return pc.coalesce(*(slot.cast(TEXT) for slot in values.flatten()))
    return values.cast(TEXT)


def parse_values(values: pa.Array, are_numbers: ragged.Bools) -> pa.Array:
    """Text as typed parameter values.

    Text that a number would respell (007, 1.10) stays text, unless `are_numbers`.
    """
    values = values.cast(TEXT)
    whole = pc.if_else(pc.match_substring_regex(values, r"^(0|-?[1-9]\d{0,17})$"), values, None)
    real = as_numbers(pc.if_else(whole.is_null(), values, None))
    faithful = pc.or_(ragged.to_arrow(are_numbers), pc.equal(real.cast(TEXT), values))
    real = pc.if_else(pc.and_(faithful, pc.is_finite(real)), real, None)
    text = pc.if_else(pc.and_(whole.is_null(), real.is_null()), values, None)
    slots = [whole.cast(pa.int64()), real, text, pa.nulls(len(values), pa.bool_())]
    return pa.StructArray.from_arrays(slots, fields=list(VALUE))


def find(lists: pa.Array, accessions: Collection[str]) -> pa.Array:
    """From each list, the first parameter with one of these accessions, or null."""
    offsets, items = ragged.unlist(lists)
    if not len(items):
        return pa.nulls(len(lists), PARAMETER)
    return _take_first(
        offsets, items, pc.is_in(pc.struct_field(items, "accession"), pa.array(accessions, TEXT))
    )


def find_named(lists: pa.Array, is_wanted: Callable[[str], object]) -> pa.Array:
    """From each list, the first parameter without an accession whose name is wanted, or null."""
    offsets, items = ragged.unlist(lists)
    if not len(items):
        return pa.nulls(len(lists), PARAMETER)
    _, accessions, names, _ = items.flatten()
    own = accessions.is_null()
    wanted = [name for name in pc.unique(names.filter(own)).to_pylist() if name and is_wanted(name)]
    if not wanted:
        return pa.nulls(len(lists), PARAMETER)
    return _take_first(offsets, items, pc.and_(own, pc.is_in(names, pa.array(wanted, TEXT))))


def _take_first(offsets: ragged.Ints, items: pa.Array, chosen: pa.Array) -> pa.Array:
    hits = np.flatnonzero(ragged.is_true(chosen))
    at, found = ragged.find_keys(np.searchsorted(offsets, hits, "right") - 1, np.arange(len(offsets) - 1))
    return items.take(ragged.to_arrow(hits[at] if len(hits) else at, found))


def remove_terms(lists: pa.Array, accessions: Collection[str], rows: ragged.Bools) -> pa.Array:
    """The lists, with these accessions removed from the chosen rows."""
    offsets, items = ragged.unlist(lists)
    named = ragged.is_true(pc.is_in(pc.struct_field(items, "accession"), pa.array(accessions, TEXT)))
    kept = np.flatnonzero(~(named & np.repeat(rows, np.diff(offsets))))
    return ragged.make_lists(np.searchsorted(kept, offsets), items.take(ragged.to_arrow(kept)))
