"""Time-of-flight bins that stand for m/z, as mzPeakConverter stores them: m/z = (a + b * bin)²."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import json_text
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

ABSOLUTE, PER_SCAN, CHUNKED = _ENCODINGS = ("absolute", "per-scan-delta", "m/z-chunked")
# By column: the key of the index's metadata that describes it, and the keys of a and b there.
_DESCRIPTIONS = {"tof": ("ims_calibration", "a", "b"), "tof_index": ("tof_calibration", "c0", "c1")}
# Keys that change the formula if they say anything else. None stands for a key that must be absent.
_UNDERSTOOD = {
    "tof": {"mz_from_tof": "(a+b*tof)^2", "per_spectrum_columns": None},
    "tof_index": {
        "model": "sciex_sqrt",
        "mz_from_tof_index": "(c0+c1*tof_index)^2",
        "tof_to_mz": None,
        "tof_encoding": ABSOLUTE,
        "per_spectrum_columns": None,
    },
}


@dataclass(frozen=True)
class Calibration:
    a: float
    b: float
    encoding: str

    def compute_mz(self, bins: Floats) -> Floats:
        root = self.a + self.b * bins
        if (root < 0).any():
            raise MzPeakError(f"the flight time {bins[(root < 0).argmax()]:.0f} lies before m/z 0")
        return root * root


def name_bins(column: str) -> str | None:
    """`tof` or `tof_index`, if a column holds that or a part of its chunks."""
    name = column.split("_chunk")[0]
    return name if name in _DESCRIPTIONS else None


def is_approximate(metadata: Json) -> bool:
    """Whether the m/z values come from the converter's two-term stand-in for a timsTOF's calibration."""
    return json_text.as_mapping(metadata.get("ims_calibration")).get("tof_encoding") in _ENCODINGS


def make_bins_error(column: str, why: str = "whose calibration is ambiguous") -> MzPeakError:
    return MzPeakError(
        f"m/z is stored as the column {column}, {why}",
        remedy="Convert the raw data again, to an archive with m/z values; the metadata views still work.",
    )


def read_calibration(name: str, entry: Json, metadata: Json) -> Calibration:
    """From the bins' entry in the array index and the index's metadata, which must agree."""
    key, *coefficients = _DESCRIPTIONS[name]
    stated = json_text.as_mapping(metadata.get(key))
    if (transform := entry.get("transform")) not in (terms.ROOT_GRID, None):
        raise make_bins_error(name, f"with the unknown transform {transform}")
    for field, known in _UNDERSTOOD[name].items():
        if stated.get(field) and str(stated[field]).replace(" ", "") != known:
            raise make_bins_error(name, f"whose {key} has the unknown {field} {stated[field]!r}")
    # Steps look like bins in the array index, so a `tof` column must state its encoding.
    encoding = stated.get("tof_encoding", ABSOLUTE if name == "tof_index" else None)
    pairs = [entry.get("transform_params"), [stated[each] for each in coefficients if each in stated]]
    pairs = [pair for pair in pairs if pair]
    if encoding is None or not pairs or not all(map(_is_usable, pairs)):
        raise make_bins_error(name)
    if encoding not in _ENCODINGS:
        raise make_bins_error(name, f"with the unknown tof_encoding {encoding!r}")
    first, last = np.array(pairs[0], np.float64), np.array(pairs[-1], np.float64)
    if not np.allclose(first, last, 1e-12, 0):
        raise make_bins_error(name, f"for which transform_params and {key} disagree")
    if name == "tof" and (encoding == CHUNKED) == (entry.get("buffer_format") == "point"):
        raise make_bins_error(name, f"whose layout does not fit the tof_encoding {encoding!r}")
    return Calibration(float(first[0]), float(first[1]), encoding)


def _is_usable(pair: object) -> bool:
    """Two numbers that make m/z ascend with the bin. The converter writes 0 and 1 where it has none."""
    if not isinstance(pair, list) or len(pair) != 2 or pair == [0, 1]:
        return False
    return all(type(number) in (int, float) and abs(number) < 1e9 for number in pair) and pair[1] > 0


def add_steps(steps: Floats, mobility: Floats, offsets: Ints) -> Floats:
    """The bins of `per-scan-delta`: running sums that restart with each spectrum and each new mobility."""
    if math.isnan(steps.sum() + mobility.sum()):
        raise MzPeakError(f"a point lacks its tof or its mobility, which the tof_encoding {PER_SCAN} needs")
    opens = np.ones(len(steps), np.bool_)
    opens[1:] = mobility[1:] != mobility[:-1]
    opens[offsets[:-1][np.diff(offsets) > 0]] = True
    firsts, running = np.flatnonzero(opens), ragged.make_offsets(steps.astype(np.int64))
    bins: Floats = (running[1:] - np.repeat(running[firsts], np.diff(firsts, append=len(steps)))).astype(
        np.float64
    )
    return bins
