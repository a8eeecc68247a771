"""One peaks element: big-endian floats in base64, usually m/z and intensity by turns."""

from __future__ import annotations

from functools import cache
from typing import TypeVar

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import binary
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml import data_types
from mzpeak_sql.formats.mzml.decoding import ArrayForm, decode_base64
from mzpeak_sql.formats.mzml.document import Element
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Numbers

Choice = TypeVar("Choice")
_PRECISIONS = {"32": "MS:1000521", "64": "MS:1000523"}
_COMPRESSIONS = {"none": frozenset[str](), "zlib": frozenset({terms.ZLIB})}
_BYTE_ORDERS = dict.fromkeys(("network", "big"), ">") | {"little": "<"}
_CONTENTS = {
    "m/z-int": (terms.MZ_ARRAY, terms.INTENSITY_ARRAY),
    "m/z": (terms.MZ_ARRAY,),
    "intensity": (terms.INTENSITY_ARRAY,),
    "s/n": ("MS:1000517",),
    "charge": ("MS:1000516",),
}


@cache
def _make_form(accession: str, data_type: str, steps: frozenset[str]) -> ArrayForm:
    return ArrayForm(ArrayKind.from_term(accession, None, None), data_type, steps, (), None)


def _choose(element: Element, name: str, choices: dict[str, Choice], default: str) -> Choice:
    stated = element.get(name) or default
    if (key := stated.strip().lower()) not in choices:
        raise MzPeakError(
            f"its peaks have the {name} {stated!r}, and mzpeak-sql reads {' or '.join(choices)}"
        )
    return choices[key]


def _split_columns(data: Numbers, data_type: str, order: str, count: int) -> list[Numbers] | None:
    """The bytes as `count` interleaved arrays. None if they do not come out even."""
    native = np.dtype(terms.DATA_TYPES[data_type])
    if data.nbytes % (native.itemsize * count):
        return None
    values = data.view(f"{order}f{native.itemsize}")
    return [values[at::count].astype(native) for at in range(count)]


def _rate_reading(columns: list[Numbers] | None) -> int:
    """0 if no instrument could have measured these, 1 if one could, and 2 if m/z also ascends."""
    if columns is None or (columns[0] < 0).any() or not data_types.is_plausible(columns[0], True):
        return 0
    return 1 + (
        ragged.is_ascending(columns[0]) and all(data_types.is_plausible(c, False) for c in columns[1:])
    )


def decode_peaks(element: Element, declared: int | None) -> list[tuple[ArrayForm, Numbers]]:
    """The element's arrays. `declared` is the scan's peaksCount, against which the precision is checked."""
    contents = _choose(
        element, "contentType" if element.get("contentType") else "pairOrder", _CONTENTS, "m/z-int"
    )
    data_type = _choose(element, "precision", _PRECISIONS, "32")
    steps = _choose(element, "compressionType", _COMPRESSIONS, "none")
    order = _choose(element, "byteOrder", _BYTE_ORDERS, "network")
    try:
        data = binary.decode(decode_base64(element.text), _PRECISIONS["32"], steps)
    except CodecFault as fault:
        raise MzPeakError(fault.cause) from None
    if declared == 0 and not data.any():  # ReAdW gives an empty scan one pair of zeros.
        data = data[:0]
    columns = _split_columns(data, data_type, order, len(contents))
    if len(data) and contents[0] == terms.MZ_ARRAY and (columns is None or len(columns[0]) != declared):
        other = data_types.OTHER_WIDTH[data_type]
        mended = _split_columns(data, other, order, len(contents))
        if mended and len(mended[0]) == declared and _rate_reading(mended) >= max(_rate_reading(columns), 1):
            data_types.warn_of_type("peaks", data_type, other)
            columns, data_type = mended, other
        elif columns and not _rate_reading(columns):
            raise MzPeakError(
                f"its m/z values are impossible when read as {terms.NAMES[data_type]}s, as it declares"
            )
    if columns is None:
        raise MzPeakError(
            f"its {data.nbytes:,} bytes are not a whole number of peaks of {terms.NAMES[data_type]}s"
        )
    return [
        (_make_form(accession, data_type, steps), values)
        for accession, values in zip(contents, columns, strict=True)
    ]
