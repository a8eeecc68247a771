"""Arrays whose declared data type is contradicted by their length, or by the name of their term."""

from __future__ import annotations

import re
from decimal import Decimal

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.formats.source_warnings import note_doubt
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Numbers

TYPES_BY_NAME = {terms.NAMES[accession]: accession for accession in terms.DATA_TYPES}
_PAIRS = {"MS:1000521": "MS:1000523", "MS:1000519": "MS:1000522"}
OTHER_WIDTH: dict[str | None, str] = {a: b for pair in _PAIRS.items() for a, b in (pair, pair[::-1])}
AXES = (terms.MZ_ARRAY, terms.TIME_ARRAY, terms.WAVELENGTH_ARRAY)
_COUNT = re.compile(r"\s*[+-]?\d{1,20}(\.\d{0,20})?([eE]\+?\d{1,2})?\s*")
_ROUNDED = re.compile(r"\s*(\d\.\d{5,6})e\+(\d+)\s*")  # As C's %g and %e print.


def parse_count(text: str | None) -> int | None:
    """Parse a whole number, also as R writes it (1e+05) or Java (1.0E5). None for anything else."""
    if not text or not _COUNT.fullmatch(text):
        return None
    number = Decimal(text)
    return int(number) if number == int(number) else None


def is_rounded(text: str | None) -> bool:
    """Whether a count has lost its last digits, as 1.23457e+08 has."""
    match = _ROUNDED.fullmatch(text or "")
    return match is not None and int(match[2]) > len(match[1]) - 2


def get_width(data_type: str | None) -> int:
    return np.dtype(terms.DATA_TYPES.get(data_type or "", "u1")).itemsize


def is_plausible(values: Numbers, is_axis: bool) -> bool:
    """Whether an instrument could have measured these. Bytes read as the wrong type seldom pass."""
    # Round 64-bit numbers, read as 32-bit ones, give a zero before each value.
    if values.itemsize == 4 and len(values) % 2 == 0 and values.any() and not values[::2].any():
        return False
    sizes = np.abs(values[values != 0])
    return bool(((sizes > 1e-9) & (sizes < (1e7 if is_axis else 1e15))).all())


def reinterpret(values: Numbers, data_type: str, is_axis: bool) -> Numbers | None:
    """The same bytes as another type, if that gives plausible values."""
    if values.nbytes % get_width(data_type):
        return None
    other = values.view(terms.DATA_TYPES[data_type])
    if is_axis and is_plausible(values, True) and not ragged.is_ascending(other):
        return None
    return other if is_plausible(other, is_axis) else None


def choose_type(readings: dict[str, Numbers | None], is_axis: bool) -> str:
    """Of the conflicting data types that a file gives an array, the only one whose values are plausible."""
    fitting = [kind for kind, read in readings.items() if read is not None and is_plausible(read, is_axis)]
    if len(fitting) != 1:
        names = " and as ".join(f"{terms.NAMES[kind]}s" for kind in readings)
        raise CodecFault(
            0, f"the file describes it both as {names}, and its values do not tell which is right"
        )
    return fitting[0]


def warn_of_type(label: str, declared: str | None, found: str) -> None:
    note_doubt(
        f"an array ({label}) is declared as {terms.NAMES[declared or '']}s but holds "
        f"{terms.NAMES[found]}s, and is read as those"
    )
