"""Yogimass's vectors. A token `peak@123.45` is handled as its number of hundredths, 12345."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints


@dataclass(frozen=True)
class PeakLists:
    """Peak lists, each in order of m/z. For vectors, `mz` holds the tokens' numbers."""

    offsets: Ints
    mz: Floats
    intensity: Floats

    @classmethod
    def from_arrays(cls, offsets: Ints, mz: Floats, intensity: Floats) -> PeakLists:
        mz, intensity = (np.array(values, np.float64) for values in (mz, intensity))
        if not np.isfinite(mz + intensity).all():
            raise MzPeakError("a peak list holds NULL, NaN or infinity")
        if len(ragged.find_descents(mz, offsets)):
            order = np.lexsort((mz, ragged.find_owners(offsets)))
            mz, intensity = mz[order], intensity[order]
        return cls(np.array(offsets, np.int64), mz, intensity)

    @classmethod
    def from_lists(cls, mz: pa.Array, intensity: pa.Array) -> PeakLists:
        """From two Arrow columns of lists, as a query gives them."""
        (offsets, places), (others, heights) = ragged.unlist(mz), ragged.unlist(intensity)
        if not np.array_equal(offsets, others):
            raise MzPeakError("a spectrum's mz and intensity lists have unequal lengths")
        return cls.from_arrays(offsets, ragged.fill_nulls(places, np.nan), ragged.fill_nulls(heights, np.nan))

    def where(self, keep: Bools) -> PeakLists:
        kept = np.flatnonzero(keep)
        return PeakLists(np.searchsorted(kept, self.offsets), self.mz[kept], self.intensity[kept])

    def remove_near(self, centres: Floats, reach: float) -> PeakLists:
        """Each list without its peaks within `reach` of its centre, ends included. A NaN centre removes none."""
        distances = np.abs(self.mz - np.repeat(centres, np.diff(self.offsets)))
        return self.where(~(distances <= reach + 1e-9))

    def divide_intensities(self, divisors: Floats) -> Floats:
        return np.asarray(
            self.intensity / np.repeat(np.where(divisors > 0, divisors, 1), np.diff(self.offsets))
        )

    def normalise_lengths(self) -> PeakLists:
        lengths = np.sqrt(ragged.reduce_each(np.add, self.intensity**2, self.offsets, 0))
        return PeakLists(self.offsets, self.mz, self.divide_intensities(lengths))


def round_to_hundredths(mz: Floats) -> Floats:
    """Each m/z in whole hundredths, rounded exactly as `f"{mz:.2f}"` rounds.

    Where mz * 100 comes out as exactly a half, the rounding error of that multiplication decides the
    direction.
    """
    product = mz * 100
    high = (mz.view(np.uint64) >> np.uint64(27) << np.uint64(27)).view(np.float64)
    error = (high * 100 - product) + (mz - high) * 100
    below = np.floor(product)
    rounded: Floats = np.where((product - below == 0.5) & (error != 0), below + (error > 0), np.rint(product))
    return rounded


def build_vectors(peaks: PeakLists) -> PeakLists:
    """Each peak list as a vector.

    A peak weighs sqrt(intensity / base peak), and peaks with one token are summed.
    """
    peaks = peaks.where((peaks.intensity > 0) & (peaks.mz >= 0))
    weights = np.sqrt(
        peaks.divide_intensities(ragged.reduce_each(np.maximum, peaks.intensity, peaks.offsets, 0))
    )
    numbers, owners = round_to_hundredths(peaks.mz), ragged.find_owners(peaks.offsets)
    firsts = np.flatnonzero((np.diff(numbers, prepend=-1) != 0) | (np.diff(owners, prepend=-1) != 0))
    return PeakLists(
        np.searchsorted(firsts, peaks.offsets),
        numbers[firsts],
        ragged.reduce_each(np.add, weights, np.append(firsts, len(weights)), 0),
    )


def format_tokens(numbers: Floats) -> pa.Array:
    digits = pc.utf8_lpad(ragged.to_arrow(numbers.astype(np.int64)).cast(TEXT), 3, "0")
    return pc.utf8_replace_slice(pc.utf8_replace_slice(digits, -2, -2, "."), 0, 0, "peak@")


def parse_tokens(given: pa.Array) -> pa.Array:
    """Each token's number: 12345 for peak@123.45, and null for a token of another form."""
    ours = pc.if_else(pc.match_substring_regex(given, r"^peak@(0|[1-9]\d{0,11})\.\d\d$"), given, None)
    return pc.replace_substring(pc.utf8_slice_codeunits(ours, 5), ".", "").cast(pa.float64())
