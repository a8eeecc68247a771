"""The signal of an archive's spectra and chromatograms, from whichever members hold it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.caveats import check_signal_is_not_elsewhere
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.representation import infer_centroids
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind, Signal, concatenate
from mzpeak_sql.formats.mzpeak.read.signal_member import COPY, EVERYTHING, Request, SignalMember
from mzpeak_sql.formats.mzpeak.read.signal_rows import LARGE_GROUP
from mzpeak_sql.support import limits, ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints

BLOCK_POINTS = 2**20
_ENOUGH_BLOCKS = 64


@dataclass(frozen=True)
class EntryTable:
    """What reading signal needs to know of each spectrum or chromatogram, in ascending order of index."""

    index: Ints
    time: pa.Array
    ms_level: pa.Array
    polarity: pa.Array
    centroid: Bools
    unknown_kind: Bools  # The file does not say whether it is centroids or a profile.
    models: Floats
    sizes: Floats  # About how many points each has, from the row groups that hold it.
    blocks: Ints  # Offsets that divide the entries into batches of a size worth decoding together.

    @property
    def nbytes(self) -> int:
        return len(self.index) * 40 + self.models.nbytes

    def rows(self, indices: Ints) -> Ints:
        return np.searchsorted(self.index, indices)


def read_entries(archive: Archive, entity: Entity) -> EntryTable:
    return archive.get_or_build((entity.name, "entries"), lambda: _build_entries(archive, entity))


def _build_entries(archive: Archive, entity: Entity) -> EntryTable:
    facet = archive.read_essentials(entity)
    stored = facet.columns.get("mz_delta_model", pa.nulls(facet.length))
    if ragged.is_number(stored.type):
        models = ragged.fill_nulls(stored.cast(pa.float64()), np.nan)[:, None]
    else:
        offsets, flat = ragged.unlist(stored)
        counts = np.diff(offsets)
        models = np.zeros((facet.length, int(counts.max(initial=1))))
        models[np.arange(models.shape[1]) < counts[:, None]] = ragged.fill_nulls(
            flat.cast(pa.float64()), np.nan
        )
        models[counts == 0] = np.nan
    sizes, blocks = _cut_blocks(archive, entity, facet.keys)
    centroid = fields.is_centroid(facet)
    return EntryTable(
        index=facet.keys,
        time=pa.nulls(facet.length, pa.float64())
        if entity is CHROMATOGRAM
        else fields.read_time(archive, entity, facet),
        ms_level=facet.number(terms.MS_LEVEL).cast(pa.int32(), safe=False),
        polarity=fields.read_spectrum_polarity(archive, facet)
        if entity is SPECTRUM
        else fields.read_polarity(facet),
        centroid=ragged.is_true(centroid),
        unknown_kind=~ragged.is_present(centroid),
        models=models,
        sizes=sizes,
        blocks=blocks,
    )


def _cut_blocks(archive: Archive, entity: Entity, index: Ints) -> tuple[Floats, Ints]:
    """Each entry's estimated number of points, and the offsets of the blocks in which entries are decoded.

    Blocks end where the largest member's row groups end, so that each row group is read once.
    """
    weight = np.zeros(len(index) + 1)
    ends, largest = np.zeros(0, np.int64), -1
    for member in archive.list_signal_members(entity):
        try:
            groups = member.groups
        except MzPeakError:
            continue  # Reading its signal reports this; the metadata stays readable.
        begins, stops = np.searchsorted(index, groups.low), np.searchsorted(index, groups.high, "right")
        share = groups.points / np.maximum(stops - begins, 1)
        np.add.at(weight, begins, share)
        np.add.at(weight, stops, -share)
        if groups.points.sum() > largest:
            ends, largest = stops, groups.points.sum()
    before = np.append(0, np.cumsum(np.maximum(np.cumsum(weight[:-1]), 0)))
    enough = min(before[-1] / _ENOUGH_BLOCKS, BLOCK_POINTS / 2)
    cuts = [0]
    for end in np.unique(np.append(ends, len(index))).tolist():
        size = before[end] - before[cuts[-1]]
        if size > LARGE_GROUP:
            marks = np.linspace(before[cuts[-1]], before[end], int(size // BLOCK_POINTS) + 1)[1:-1]
            cuts += np.searchsorted(before, marks).tolist()
        if size >= enough or end == len(index):
            cuts.append(end)
    return np.diff(before), np.unique(cuts)


def check_signal_is_described(archive: Archive, entity: Entity, members: Sequence[SignalMember] = ()) -> None:
    """Refuse signal that no metadata row owns, because it would silently go missing from the views."""
    index = archive.read_essentials(entity).keys
    for member in members or archive.list_signal_members(entity):
        bounds = np.concatenate([member.groups.low, member.groups.high])
        found = ragged.find_keys(index, bounds)[1]
        if not found.all():
            orphan = entity.place(bounds[found.argmin()])
            cause = f"there is signal for {orphan}, which the metadata does not list"
            raise MzPeakError(cause, archive.name, member.member.name)


def read_member(
    archive: Archive, entity: Entity, kind: str, wanted: Ints, request: Request = COPY
) -> tuple[Signal, Bools]:
    """What one member holds of ascending `wanted` indices, and which of them it holds."""
    member = archive.get_signal_member(entity, kind)
    if member is None:
        check_signal_is_not_elsewhere(archive, entity, kind, wanted)
        return Signal.empty(len(wanted)), np.zeros(len(wanted), np.bool_)
    known = read_entries(archive, entity)
    if len(wanted):
        sizes = known.sizes[known.rows(wanted)]
        largest = member.member
        if sizes.max() > limits.FREE_VALUES:  # The sizes count the points of both members.
            largest = max(
                (each.member for each in archive.list_signal_members(entity)), key=lambda m: m.blob.size
            )
        with largest.locate_errors():
            largest.check_values(sizes.max(), entity.place(wanted[sizes.argmax()]))
    return member.read(wanted, lambda indices: known.models[known.rows(indices)], request)


def _read_then_confine(
    read: Callable[..., Signal], archive: Archive, entity: Entity, wanted: Ints, request: Request
) -> Signal:
    """Read whole spectra, then apply the windows. This is needed where auxiliary arrays hold the signal."""
    assert request.windows is not None
    return read(archive, entity, wanted, replace(request, windows=None)).confine_to(request.windows)


def read_points(archive: Archive, entity: Entity, wanted: Ints, request: Request = EVERYTHING) -> Signal:
    """Each entry once: its profile where stored, otherwise its centroids."""
    if request.windows and read_auxiliary_arrays(archive, entity).has_main_array():
        return _read_then_confine(read_points, archive, entity, wanted, request)
    signal, held = read_member(archive, entity, "data_arrays", wanted, request)
    if not held.all():
        peaks, found = read_member(archive, entity, "peaks", wanted[~held], request)
        signal = signal.fill_empty_from(peaks.spread(~held))
        held[~held] = found
    return signal if request.windows else _fill_from_auxiliary(archive, entity, wanted, signal, held)


def read_peaks(archive: Archive, entity: Entity, wanted: Ints, request: Request = EVERYTHING) -> Signal:
    """Centroids only, from whichever member holds them. Points of an unknown kind are judged by their shape."""
    if request.windows and read_auxiliary_arrays(archive, entity).has_main_array():
        return _read_then_confine(read_peaks, archive, entity, wanted, request)
    signal, held = read_member(archive, entity, "peaks", wanted, request)
    known = read_entries(archive, entity)
    elsewhere = ~held & known.centroid[known.rows(wanted)]
    if (unknown := ~held & known.unknown_kind[known.rows(wanted)]).any():
        elsewhere[unknown] = infer_centroids(read_points(archive, entity, wanted[unknown]))[0]
    if elsewhere.any():
        data, found = read_member(archive, entity, "data_arrays", wanted[elsewhere], request)
        signal = signal.fill_empty_from(
            _fill_from_auxiliary(archive, entity, wanted[elsewhere], data, found).spread(elsewhere)
        )
    return signal


def _fill_from_auxiliary(
    archive: Archive, entity: Entity, wanted: Ints, signal: Signal, held: Bools
) -> Signal:
    """Take the axis or the intensity from an auxiliary array where an entry keeps it there."""
    intensities = [array for kind, array in signal.arrays.items() if kind.name == "intensity"]
    if held.all() and any(not array.null_count for array in intensities):
        return signal
    stored = read_auxiliary_arrays(archive, entity)
    if not len(stored.keys):
        return signal
    measured = ragged.is_present(signal.column("intensity", pa.float64()))
    lacking = ragged.reduce_each(np.add, measured, signal.offsets, 0) == 0
    lacking &= ragged.find_keys(stored.keys, wanted)[1] & (~held | (signal.counts > 0))
    if not lacking.any():
        return signal
    accessions, units = stored.list_accessions().to_pylist(), stored.units().to_pylist()
    parts = []
    for at in np.flatnonzero(lacking).tolist():
        part = signal.slice_entries(at, at + 1)
        rows = range(*np.searchsorted(stored.keys, [wanted[at], wanted[at] + 1]))
        for row in rows:
            if accessions[row] == entity.axis and not held[at]:
                times, over = (
                    terms.get_time_scale(units[row], terms.MINUTE) if entity is CHROMATOGRAM else (1, 1)
                )
                axis = stored.decode(row).astype(np.float64) * times / over
                part = Signal(np.array([0, len(axis)]), axis)
        # A trace of pressure or voltage has that array in place of an intensity.
        candidates = [row for row in rows if accessions[row] == terms.INTENSITY_ARRAY]
        if entity is CHROMATOGRAM:
            candidates += [row for row in rows if accessions[row] != entity.axis]
        for row in candidates:
            values = stored.decode(row)
            if len(values) == len(part.axis) and values.dtype != object:
                kind = ArrayKind.from_term(terms.INTENSITY_ARRAY, None, units[row])
                part = replace(part, arrays={**part.arrays, kind: ragged.to_arrow(values.astype(np.float64))})
                break
        parts.append(part)
    return concatenate(parts).spread(lacking).fill_empty_from(signal)
