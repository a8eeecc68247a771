"""Comparing and converting the columns that users hand to the writer."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools


def simplify_type(values: pa.Array) -> pa.Array:
    """Text as large_string, and decimals as doubles.

    A decimal is cast through text, which gives the nearest double.
    """
    if pa.types.is_decimal(values.type):
        return values.cast(TEXT).cast(pa.float64())
    return values.cast(TEXT) if ragged.is_text(values.type) else values


def find_differences(one: pa.Array, other: pa.Array) -> Bools:
    """Where two arrays differ. Null equals null, and NaN equals NaN."""
    if pa.types.is_nested(one.type):
        return np.array([a != b for a, b in zip(one.to_pylist(), other.to_pylist(), strict=True)], np.bool_)
    if pa.types.is_null(one.type):
        return ragged.is_present(other)
    differ = ragged.is_true(pc.not_equal(one, other))
    if pa.types.is_floating(one.type) and differ.any():
        differ &= ~ragged.is_true(pc.and_(pc.is_nan(one), pc.is_nan(other)))
    return (
        differ | (ragged.is_present(one) != ragged.is_present(other))
        if one.null_count or other.null_count
        else differ
    )


def narrow_floats(values: pa.Array) -> pa.Array:
    """The values as 32-bit floats if that changes none, as with intensities that were 32-bit in their source."""
    if values.type != pa.float64():
        return values
    narrow = values.cast(pa.float32(), safe=False)
    return values if ragged.is_true(pc.not_equal(narrow, values)).any() else narrow
