"""Isolation windows as a target and two positive offsets, however their writer gave them."""

from __future__ import annotations

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.column_names import inflect
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.support import ragged

_TERMS = (terms.ISOLATION_TARGET, terms.ISOLATION_LOWER, terms.ISOLATION_UPPER)


def normalise_windows(facet: Facet) -> Facet:
    """Mend offsets that are negative or absolute, and fill missing ones from limits or a width.

    sql/plain/metadata.sql does the same.
    """
    window = facet.group("isolation_window")
    stated = target, lower, upper = [window.floats(term) for term in _TERMS]
    lower, upper = np.abs(lower), np.abs(upper)
    # "Offsets" of 499 and 501 around 500 are limits. Those of an all-ion scan, such as 450 and 1,500, are not.
    is_absolute = (lower > 0) & (lower <= target) & (target <= upper) & (lower < upper)
    is_absolute &= (upper < 1.5 * lower) | (np.abs((lower + upper) / 2 - target) < 1)
    low = np.where(is_absolute, lower, window.floats(terms.ISOLATION_LOWER_LIMIT))
    high = np.where(is_absolute, upper, window.floats(terms.ISOLATION_UPPER_LIMIT))
    has_offsets = (lower > 0) | (upper > 0)
    by_limits = (is_absolute | ~has_offsets) & (high > 0) & (low <= high)
    target = np.where(by_limits & ~(target > 0), (low + high) / 2, target)
    half = window.floats(terms.ISOLATION_WIDTH) / 2
    by_width = ~has_offsets & (half > 0)
    lower = np.select([by_limits, by_width], [target - low, half], lower)
    upper = np.select([by_limits, by_width], [high - target, half], upper)
    mended = {
        window.find_name(term) or inflect(term): ragged.to_arrow(values, ~np.isnan(values))
        for term, values, before in zip(_TERMS, (target, lower, upper), stated, strict=True)
        if not np.array_equal(values, before, equal_nan=True)
    }
    return (
        facet.replace_columns({"isolation_window": window.replace_columns(mended).struct()})
        if mended
        else facet
    )
