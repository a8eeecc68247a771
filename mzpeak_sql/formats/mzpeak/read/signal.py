"""Decoded signal of several spectra or chromatograms: what the reader gives and the writer takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.column_names import make_column_name
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints, Numbers


@dataclass(frozen=True)
class ArrayKind:
    """What an array is. `name` is its column in the views, which arrays of several units may share."""

    name: str
    accession: str
    label: str
    unit: str | None

    @classmethod
    def from_term(cls, accession: str, label: str | None, unit: str | None) -> ArrayKind:
        if accession in terms.ARRAY_COLUMNS:
            name = "ion_mobility" if accession in terms.MOBILITY_ARRAYS else terms.ARRAY_COLUMNS[accession]
            label = terms.NAMES[accession]
        else:
            label = label or accession
            name = make_column_name(label.removesuffix(" array")) or "array"
            if name.lower() in _TAKEN:
                name += "_array"
        return cls(name, accession, label, None if unit == terms.NO_UNIT else unit)

    @classmethod
    def from_name(cls, name: str) -> ArrayKind:
        """The array that a column of this name is taken for."""
        if name == "intensity":
            return INTENSITY
        standard = {
            column: accession for accession, column in terms.ARRAY_COLUMNS.items() if column not in _TAKEN
        }
        return cls.from_term(standard.get(name, terms.OTHER_ARRAY), name, None)


_TAKEN = ("mz", "intensity", "time", "wavelength")
INTENSITY = ArrayKind("intensity", terms.INTENSITY_ARRAY, "intensity array", terms.COUNTS)


def find_common_type(kinds: Sequence[pa.DataType]) -> pa.DataType:
    """A type that holds the values of all these."""
    known = [kind for kind in kinds if not pa.types.is_null(kind)] or [pa.null()]
    if all(kind == known[0] for kind in known):
        return known[0]
    if all(map(pa.types.is_integer, known)):
        return pa.int64()
    return pa.float64() if all(map(ragged.is_number, known)) else pa.large_string()


@dataclass(frozen=True)
class Signal:
    """The points of several entries (spectra or chromatograms), as flat arrays.

    Entry i has the positions offsets[i] to offsets[i + 1] of the axis and of every array.
    """

    offsets: Ints
    axis: Floats
    arrays: dict[ArrayKind, pa.Array] = field(default_factory=dict)

    @classmethod
    def empty(cls, entries: int) -> Signal:
        return cls(np.zeros(entries + 1, np.int64), np.empty(0))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def nbytes(self) -> int:
        return (
            self.offsets.nbytes + self.axis.nbytes + sum(int(array.nbytes) for array in self.arrays.values())
        )

    def column(self, name: str, kind: pa.DataType) -> pa.Array:
        """The arrays of this name as one; a point takes its value from the first that has one."""
        arrays = [array.cast(kind, safe=False) for key, array in self.arrays.items() if key.name == name]
        if not arrays:
            return pa.nulls(len(self.axis), kind)
        return arrays[0] if len(arrays) == 1 else pc.coalesce(*arrays)

    def intensity(self) -> Numbers:
        """Intensities for arithmetic: floats of either width, 0 where there is none."""
        types = [array.type for key, array in self.arrays.items() if key.name == "intensity"]
        return ragged.fill_nulls(
            self.column("intensity", pa.float32() if types == [pa.float32()] else pa.float64()), 0
        )

    def points(self, positions: Ints, offsets: Ints) -> Signal:
        """The points at `positions`, which `offsets` divides into entries."""
        index = ragged.to_arrow(positions)
        return Signal(
            offsets, self.axis[positions], {key: array.take(index) for key, array in self.arrays.items()}
        )

    def where(self, keep: Bools) -> Signal:
        """The same entries with fewer points."""
        return self._keep_points(np.flatnonzero(keep))

    def confine_to(self, windows: Windows) -> Signal:
        """The same entries with only their points inside the windows."""
        return self._keep_points(windows.hits(self.axis))

    def _keep_points(self, positions: Ints) -> Signal:
        return self.points(positions, np.searchsorted(positions, self.offsets))

    def slice_entries(self, start: int, stop: int) -> Signal:
        """Entries `start` to `stop`, without a copy."""
        begin, end = int(self.offsets[start]), int(self.offsets[stop])
        arrays = {key: array[begin:end] for key, array in self.arrays.items()}
        return Signal(self.offsets[start : stop + 1] - begin, self.axis[begin:end], arrays)

    def take(self, entries: Ints) -> Signal:
        """Some entries, in the order given."""
        starts, counts = self.offsets[entries], self.counts[entries]
        used = counts > 0
        if counts.sum() == len(self.axis) and (starts[used] == ragged.make_offsets(counts[used])[:-1]).all():
            return replace(self, offsets=ragged.make_offsets(counts))
        return self.points(ragged.expand_ranges(starts, counts), ragged.make_offsets(counts))

    def keep_entries(self, chosen: Bools) -> Signal:
        """The same entries, those not chosen being empty."""
        return self.take(np.flatnonzero(chosen)).spread(chosen)

    def spread(self, chosen: Bools) -> Signal:
        """Insert empty entries where `chosen` is false: two entries and [True, False, True] give three."""
        counts = np.zeros(len(chosen), np.int64)
        counts[chosen] = self.counts
        return replace(self, offsets=ragged.make_offsets(counts))

    def fill_empty_from(self, other: Signal) -> Signal:
        """Each entry from this signal or, where it is empty, from `other`."""
        if not len(self.axis) or not len(other.axis):
            return self if len(self.axis) else other
        return concatenate([self, other]).take(np.arange(len(self)) + len(self) * (self.counts == 0))

    def sorted(self) -> Signal:
        """Each entry in ascending order of the axis, ties keeping their order."""
        unsorted = np.unique(
            np.searchsorted(self.offsets, ragged.find_descents(self.axis, self.offsets), "right") - 1
        )
        if not len(unsorted):
            return self
        order = np.arange(len(self.axis))
        for begin, end in zip(self.offsets[unsorted], self.offsets[unsorted + 1], strict=True):
            order[begin:end] = begin + np.argsort(self.axis[begin:end], kind="stable")
        return self.points(order, self.offsets)


def concatenate(signals: Sequence[Signal]) -> Signal:
    """One signal after the other. An array that a part lacks is null there."""
    if len(signals) == 1:
        return signals[0]
    arrays = {}
    for key in dict.fromkeys(key for signal in signals for key in signal.arrays):
        kind = find_common_type([signal.arrays[key].type for signal in signals if key in signal.arrays])
        arrays[key] = pa.concat_arrays(
            [
                s.arrays[key].cast(kind, safe=False) if key in s.arrays else pa.nulls(len(s.axis), kind)
                for s in signals
            ]
        )
    offsets = ragged.make_offsets(np.concatenate([signal.counts for signal in signals]))
    return Signal(offsets, np.concatenate([signal.axis for signal in signals]), arrays)
