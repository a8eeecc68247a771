"""Spectra's numbers of points and their intensities, found without reading m/z where that is safe."""

from __future__ import annotations

import numpy as np
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_member import Request, SignalMember
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries, read_peaks, read_points
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

_UNFILLED = Request(["intensity"], fill=False)
_COUNT_TERMS = {"data_arrays": terms.POINT_COUNT, "peaks": terms.PEAK_COUNT}


def _read_vouched_counts(archive: Archive, member: SignalMember, term: str) -> Ints | None:
    """The counts that the metadata states for one member; None unless they are beyond doubt.

    Other writers' counts can be wrong. Ours are computed from the signal, and our seal shows that no other tool has
    changed either member. They must also add up to each row group's size, in case the members are of two archives.
    """
    reader, groups = archive.get_facet_reader(SPECTRUM), member.groups
    if reader is None or not (reader.member.is_sealed and member.member.is_sealed):
        return None
    own = archive.read_essentials(SPECTRUM, term)
    counts = np.nan_to_num(own.floats(term)).astype(np.int64)
    before = ragged.make_offsets(counts)
    stated = (
        before[np.searchsorted(own.keys, groups.high, "right")]
        - before[np.searchsorted(own.keys, groups.low)]
    )
    # Chunks hold one intensity for each point, unless those are packed, and then the sums differ.
    intensities = [array.column for array in member.arrays() if array.kind.name == "intensity"]
    stored = member.rows.count_values(intensities[0] if intensities else member.index.key)
    return counts if np.array_equal(stated, stored) and before[-1] == stored.sum() else None


def _count_in_member(archive: Archive, kind: str, wanted: Ints) -> Ints | None:
    """None if only decoding can tell, or give the error."""
    member = archive.get_signal_member(SPECTRUM, kind)
    if member is None:
        return None
    if member.is_empty:
        return np.zeros(len(wanted), np.int64)
    unknown = np.zeros(0, np.int64)

    def read_counts() -> Ints:
        counts = _read_vouched_counts(archive, member, _COUNT_TERMS[kind])
        return unknown if counts is None else counts

    with member.member.locate_errors():
        member.check_decodable(["intensity"])
    vouched: Ints = archive.get_or_build(("point counts", kind), read_counts)
    if len(vouched):
        return vouched[read_entries(archive, SPECTRUM).rows(wanted)]
    with member.member.locate_errors():
        return None if member.index.chunked else np.diff(member.rows.read(wanted, [])[0])


def count_points(archive: Archive, wanted: Ints) -> Ints:
    """The number of points that `read_points` gives for each of the ascending `wanted` spectra."""
    counts = np.zeros(len(wanted), np.int64)
    if not read_auxiliary_arrays(archive, SPECTRUM).has_main_array():
        for kind in _COUNT_TERMS:
            empty = counts == 0
            if not empty.any() or (found := _count_in_member(archive, kind, wanted[empty])) is None:
                break
            counts[empty] = found
    if (empty := counts == 0).any():
        counts[empty] = read_points(archive, SPECTRUM, wanted[empty], _UNFILLED).counts
    return counts


def _read_intensity_column(member: SignalMember, wanted: Ints) -> Signal | None:
    """One member's intensities, with an axis that means nothing; None if the true axis is needed to read them."""
    index = member.index
    intensities = [array for array in index.others if array.kind.name == "intensity"]
    # In another writer's chunks, only the axis would show that a list of intensities is too short.
    if len(intensities) != 1 or index.undecodable or (index.chunked and not member.member.is_sealed):
        return None
    array = intensities[0]
    if index.chunked and (array.is_grid or array.transform in terms.NUMPRESS):
        return None
    offsets, columns = member.rows.read(wanted, [array.column])
    values = columns[array.column]
    if index.chunked:
        bounds, values = ragged.unlist(values)
        if not np.diff(bounds).all():
            return None
        offsets = bounds[offsets]
    if values.null_count:
        # Unless null marking is declared, a null is 0 only beside a null m/z.
        if array.transform not in terms.NULL_MARKING or values.null_count == len(values):
            return None
        values = pc.fill_null(values, 0)
    return Signal(offsets, np.empty(len(values)), {array.kind: values})


def read_intensities(archive: Archive, wanted: Ints, view: str) -> Signal:
    """The intensities of `points` or `peaks` for ascending `wanted` spectra. The axis is not to be used."""
    if view == "peaks":
        return read_peaks(archive, SPECTRUM, wanted, _UNFILLED)
    member, found = archive.get_signal_member(SPECTRUM, "data_arrays"), None
    if member and not member.is_empty and not read_auxiliary_arrays(archive, SPECTRUM).has_main_array():
        with member.member.locate_errors():
            member.check_decodable(["intensity"])
            found = _read_intensity_column(member, wanted)
    if found is None:
        return read_points(archive, SPECTRUM, wanted, _UNFILLED)
    if (empty := found.counts == 0).any():
        return found.fill_empty_from(read_points(archive, SPECTRUM, wanted[empty], _UNFILLED).spread(empty))
    return found
