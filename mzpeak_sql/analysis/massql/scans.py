"""A run as MassQL sees it: its spectra with their parents, and their peaks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzpeak_sql.analysis.extraction import fetching
from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import acquisition, fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_member import Request
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints

SCAN_TYPE = (
    "STRUCT(spectrum_index BIGINT, scan BIGINT, mslevel INTEGER, rt DOUBLE, polarity INTEGER, precmz DOUBLE, "
    "charge INTEGER, parent BIGINT, ms1scan BIGINT, ms2scan BIGINT, mobility DOUBLE, has_point_mobility BOOLEAN)"
)


@dataclass(frozen=True)
class Scans:
    """Each array has a value for each spectrum. A row is a position in them."""

    index: Ints
    level: Ints  # 0 for an empty spectrum.
    rt: Floats
    precmz: Floats
    mobility: Floats  # Of the whole spectrum, or NaN.
    table: pa.Array  # Of SCAN_TYPE.

    @property
    def nbytes(self) -> int:
        return 5 * self.index.nbytes + int(self.table.nbytes)

    def find_rows(self, indices: Ints) -> Ints:
        return np.searchsorted(self.index, indices)


def read_scans(archive: Archive) -> Scans:
    return archive.get_or_build(read_scans, lambda: _build_scans(archive))


def _find_filled(archive: Archive) -> Bools:
    """Which spectra have a point. Only those that do not state a count above 0 are read."""
    own = archive.facet(SPECTRUM)
    filled = (own.floats(terms.POINT_COUNT) > 0) | (own.floats(terms.PEAK_COUNT) > 0)
    for block in fetching.split_into_blocks(archive, own.keys[~filled]):
        signal = fetching.read_by_scanning(archive, block, Request(["intensity"]))
        filled[np.searchsorted(own.keys, block)] = signal.counts > 0
    return filled


def _find_parents(archive: Archive, index: Ints, level: Ints) -> tuple[Ints, Ints]:
    """The row of each spectrum's MS1 spectrum and of its MS2 spectrum, or -1.

    That is the last one before it. But instruments that queue MS3 scans name the MS2 spectrum, and are believed.
    """
    ms1, ms2 = (np.maximum.accumulate(np.where(level == n, np.arange(len(level)), -1)) for n in (1, 2))
    if (level == 3).any():
        precursors = archive.facet(SPECTRUM, "precursor")
        child, is_listed = ragged.find_keys(index, precursors.keys)
        named, is_found = ragged.find_keys(
            index, ragged.fill_nulls(precursors.column("precursor_index", pa.int64()), -1)
        )
        child, named = child[is_listed & is_found], named[is_listed & is_found]
        is_link = (level[child] == 3) & (level[named] == 2)
        ms2[child[is_link]] = named[is_link]
        ms1 = np.where((level == 3) & (ms2 >= 0), ms1[ms2], ms1)
    return ms1, ms2


def _find_mobilities(archive: Archive, index: Ints, level: Ints) -> Floats:
    """The mobility of each spectrum as a whole, or NaN.

    Where points have their own, that of a frame or a DIA window is only the middle of its range, and the first of
    several precursors does not speak for the rest. Only a lone precursor's counts then.
    """
    if not acquisition.has_mobility_arrays(archive):
        return acquisition.read_precursor_mobilities(archive)
    ions = archive.facet(SPECTRUM, "selected_ion")
    rows, is_listed = ragged.find_keys(index, ions.keys)
    is_lone = np.bincount(rows[is_listed], minlength=len(index)) == 1
    own = ragged.fill_nulls(fields.read_ion_mobility(ions.take_first(index))[0], np.nan)
    return np.where(is_lone & (level > 1), own, np.nan)


def _build_scans(archive: Archive) -> Scans:
    known = read_entries(archive, SPECTRUM)
    index, rt = known.index, ragged.fill_nulls(known.time, 0)
    level = ragged.fill_nulls(known.ms_level, 0) * _find_filled(archive)
    number = ragged.fill_nulls(fields.read_scan_number(archive.facet(SPECTRUM)), 0)
    precmz, charge = fields.read_precursor_ion(archive)
    ms1, ms2 = _find_parents(archive, index, level)
    parent = np.select([level == 2, level == 3], [ms1, ms2], -1)
    has_arrays, mobility = acquisition.has_mobility_arrays(archive), _find_mobilities(archive, index, level)
    columns = {
        "spectrum_index": ragged.to_arrow(index),
        "scan": ragged.to_arrow(number),
        "mslevel": ragged.to_arrow(level.astype(np.int32)),
        "rt": ragged.to_arrow(rt),
        "polarity": ragged.to_arrow(
            (ragged.fill_nulls(known.polarity, 0) % 3).astype(np.int32)
        ),  # -1 gives 2.
        "precmz": precmz,
        "charge": ragged.to_arrow(np.abs(ragged.fill_nulls(charge, 0)).astype(np.int32)),
        "parent": ragged.to_arrow(index[parent], parent >= 0),
        "ms1scan": ragged.to_arrow(np.where(ms1 >= 0, number[ms1], 0)),
        "ms2scan": ragged.to_arrow(np.where(ms2 >= 0, number[ms2], 0)),
        "mobility": ragged.to_arrow(mobility, ~np.isnan(mobility)),
        "has_point_mobility": ragged.to_arrow(np.isnan(mobility) & has_arrays),
    }
    table = pa.StructArray.from_arrays(list(columns.values()), list(columns))
    return Scans(index, level, rt, ragged.fill_nulls(precmz, np.nan), mobility, table)


@dataclass(frozen=True)
class Peaks:
    """The peaks of some spectra, each in order of m/z."""

    archive: Archive
    scans: Scans
    rows: Ints  # Ascending rows of `scans`.
    offsets: Ints
    mz: Floats
    i: Floats
    mobility: Floats | None = None  # Of each peak, if it was asked for and the run has it.

    def repeat(self, values: Floats) -> Floats:
        """A value for each peak, from one for each spectrum."""
        return np.repeat(values, np.diff(self.offsets))

    def slice_spectra(self, start: int, stop: int) -> Peaks:
        offsets = self.offsets[start : stop + 1]
        at = slice(offsets[0], offsets[-1])
        mobility = None if self.mobility is None else self.mobility[at]
        return Peaks(
            self.archive,
            self.scans,
            self.rows[start:stop],
            offsets - offsets[0],
            self.mz[at],
            self.i[at],
            mobility,
        )

    def read_totals(self) -> tuple[Floats, Floats]:
        """The base peak's intensity and the summed intensity of each whole spectrum. NaN if no peak of it is here."""
        used = np.diff(self.offsets) > 0
        totals = np.full((len(self.rows), 2), np.nan)
        totals[used] = read_summaries(self.archive, self.rows[used])[:, :2]
        return totals[:, 0], totals[:, 1]


SUMMARY = ("i_max", "i_sum", "first_mz", "first_i", "last_mz", "last_i")


def summarise_peaks(offsets: Ints, mz: Floats, i: Floats) -> Floats:
    """A row of SUMMARY for each list of peaks; NaN for an empty one."""
    summary, used = np.full((len(offsets) - 1, len(SUMMARY)), np.nan), np.diff(offsets) > 0
    summary[:, 0] = ragged.reduce_each(np.maximum, i, offsets, np.nan)
    summary[:, 1] = ragged.reduce_each(np.add, i, offsets, np.nan)
    first, last = offsets[:-1][used], offsets[1:][used] - 1
    summary[used, 2:] = np.column_stack([mz[first], i[first], mz[last], i[last]])
    return summary


def _get_summaries(archive: Archive) -> Floats:
    """The summaries of the whole spectra that have been read so far. The rest are NaN."""
    count = len(read_scans(archive).index)
    return archive.get_or_build(_get_summaries, lambda: np.full((count, len(SUMMARY)), np.nan))


def read_summaries(archive: Archive, rows: Ints) -> Floats:
    """A row of SUMMARY for each of these whole spectra, which are read only the first time."""
    summaries = _get_summaries(archive)
    for block in split_rows(archive, np.unique(rows[np.isnan(summaries[rows]).any(axis=1)])):
        peaks = read_peaks(archive, block)
        summaries[block] = summarise_peaks(peaks.offsets, peaks.mz, peaks.i)
    return summaries[rows]


def split_rows(archive: Archive, rows: Ints) -> Sequence[Ints]:
    """Split ascending rows into the blocks that are decoded together."""
    scans = read_scans(archive)
    return [scans.find_rows(block) for block in fetching.split_into_blocks(archive, scans.index[rows])]


def _list_arrays(archive: Archive, by_mobility: bool) -> list[str]:
    if by_mobility:
        acquisition.check_mobility_arrays(archive)
    return ["intensity", *["ion_mobility"] * (by_mobility and acquisition.has_mobility_arrays(archive))]


def _make_peaks(archive: Archive, rows: Ints, signal: Signal, arrays: list[str]) -> Peaks:
    mobility = None
    if arrays[1:]:  # A point without a mobility has that of its precursor or scan.
        mobility = ragged.fill_nulls(signal.column(arrays[1], pa.float64()), np.nan)
        of_scans = np.repeat(acquisition.read_precursor_mobilities(archive)[rows], np.diff(signal.offsets))
        mobility = np.where(np.isnan(mobility), of_scans, mobility)
    i = np.nan_to_num(signal.intensity().astype(np.float64), copy=False)
    return Peaks(archive, read_scans(archive), rows, signal.offsets, signal.axis, i, mobility)


def read_peaks(
    archive: Archive, rows: Ints, windows: Windows | None = None, by_mobility: bool = False
) -> Peaks:
    """The peaks of one block of spectra: all, or those within `windows`."""
    arrays = _list_arrays(archive, by_mobility)
    request = Request(arrays, fill=windows is None, windows=windows)
    peaks = _make_peaks(
        archive, rows, fetching.read_by_keeping(archive, read_scans(archive).index[rows], request), arrays
    )
    if windows is None:
        _get_summaries(archive)[rows] = summarise_peaks(peaks.offsets, peaks.mz, peaks.i)
    return peaks


def read_indexed_peaks(
    archive: Archive, rows: Ints, windows: Windows | None, by_mobility: bool
) -> Peaks | None:
    """The peaks within `windows` from the m/z index, or None if a scan is the better way."""
    if windows is None or not len(rows):
        return None
    arrays = _list_arrays(archive, by_mobility)
    signal = fetching.read_from_index(archive, read_scans(archive).index[rows], windows, arrays=arrays)
    return None if signal is None else _make_peaks(archive, rows, signal, arrays)
