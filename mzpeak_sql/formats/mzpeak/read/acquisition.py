"""How each spectrum was acquired: its scan and isolation windows, filter, analyzer and mobility.

Every function gives one value for each spectrum, in the order of `read_entries()`, and is computed when first needed.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import fields, file_metadata, parameters
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal_member import Request
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries, read_points
from mzpeak_sql.support import memo, ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints

_ASSUMED_HALF_WIDTH = 0.5  # Th, of an isolation window whose width the file does not give.
_RANGE_IN_FILTER = (
    r"\[(?P<lower>[\d.]+)-[^\]]*?(?P<upper>[\d.]+)\]"  # From the first m/z in brackets to the last.
)
# What differs between filter strings of one type: collision energies, and marks such as d for a dependent scan.
_DETAILS_IN_FILTER = r"(?<=[a-z]{3})\d+\.\d+| (?:d|lock|t|r|w)(?= )"
_PROBED_SPECTRA = 16
_ROUNDING = 0.01  # Th. Writers print a spectrum's lowest and highest m/z with as few as two decimals.


def _cache_per_archive(function: Callable[[Archive], memo.T]) -> Callable[[Archive], memo.T]:
    @wraps(function)
    def recall(archive: Archive) -> memo.T:
        return archive.get_or_build(function, lambda: function(archive))

    return recall


@dataclass(frozen=True)
class Ranges:
    """Ranges of m/z. Spectrum i has those from offsets[i] to offsets[i + 1], and may have none."""

    offsets: Ints
    lower: Floats
    upper: Floats

    @classmethod
    def collect(cls, count: int, owners: Ints, lower: Floats, upper: Floats) -> Ranges:
        """Build from ranges and their spectra (`owners`, ascending). Repeats and unknown ends are dropped."""
        keep = (lower <= upper) & (upper > 0)
        keep[1:] &= (np.diff(owners) != 0) | (lower[1:] != lower[:-1]) | (upper[1:] != upper[:-1])
        return cls(np.searchsorted(owners[keep], np.arange(count + 1)), lower[keep], upper[keep])

    @property
    def nbytes(self) -> int:
        return self.offsets.nbytes + 2 * self.lower.nbytes

    def count(self, rows: Ints) -> Ints:
        return self.offsets[rows + 1] - self.offsets[rows]

    def overlap(self, rows: Ints, low: Floats, high: Floats) -> Bools:
        """For each i, whether any range of spectrum rows[i] meets low[i] to high[i]."""
        counts = self.count(rows)
        pair, at = np.repeat(np.arange(len(rows)), counts), ragged.expand_ranges(self.offsets[rows], counts)
        found = np.zeros(len(rows), np.bool_)
        found[pair[(self.lower[at] <= high[pair]) & (low[pair] <= self.upper[at])]] = True
        return found

    def encode(self) -> Ints:
        """A number for each spectrum, equal for spectra with equal ranges, and 0 for those with none."""
        ids = np.unique(self.lower + 1j * self.upper, return_inverse=True)[1]
        tokens = np.random.default_rng(0).integers(1, 2**63, len(ids))[ids]
        return np.diff(ragged.make_offsets(tokens)[self.offsets])  # The sums may wrap around.

    def describe(self, row: int) -> str:
        at = slice(self.offsets[row], self.offsets[row + 1])
        return " + ".join(f"{a:g}\u2013{b:g}" for a, b in zip(self.lower[at], self.upper[at], strict=True))


def _read_first_scans(archive: Archive) -> Facet:
    return archive.facet(SPECTRUM, "scan").take_first(read_entries(archive, SPECTRUM).index)


def _match_text(texts: pa.Array, pattern: str) -> pa.Array:
    return pc.struct_field(pc.extract_regex(texts, f"(?P<found>{pattern})"), "found").cast(TEXT)


@_cache_per_archive
def find_calibration_scans(archive: Archive) -> Bools:
    return fields.is_calibration(archive.facet(SPECTRUM))


@_cache_per_archive
def read_filters(archive: Archive) -> pa.Array:
    """The text that `scan_filter` searches: the filter string or, for a scan that has none, the native id."""
    own = archive.facet(SPECTRUM)
    return pc.coalesce(_read_first_scans(archive).text(terms.FILTER_STRING), own.column("id", TEXT))


@_cache_per_archive
def read_analyzers(archive: Archive) -> pa.Array:
    """FTMS, ITMS and the like from the filter string, or else the analyzers of the scan's configuration."""
    scans = _read_first_scans(archive)
    named = _match_text(scans.text(terms.FILTER_STRING), r"^\w+MS\b")
    used = scans.column("instrument_configuration_id", TEXT)
    if named.null_count < len(named) or len(pc.unique(used)) < 2:
        return named
    listed = file_metadata.list_instruments(archive)
    ids, analyzers = (pa.array([row[key] for row in listed], TEXT) for key in ("id", "analyzer"))
    return analyzers.take(pc.index_in(used, ids))


@_cache_per_archive
def read_scan_types(archive: Archive) -> pa.Array:
    """Each spectrum's scan type as text: full or SIM, in-source or all-ion fragmentation, HCD or ETD.

    That is the filter string without its details. An MS1 scan that has none has the Waters function or SCIEX
    experiment of its id, or its collision energy. MSn spectra get no type from their function, since the
    instrument uses whichever is free.
    """
    scans = _read_first_scans(archive)
    filters = scans.text(terms.FILTER_STRING)
    # Removing precursors and ranges first leaves few distinct texts for the Python loop.
    coded = pc.replace_substring_regex(filters, r" [\d.]+@| ?\[.*\]", " ").dictionary_encode()
    shortened = [
        " ".join(re.sub(_DETAILS_IN_FILTER, "", text).split()) for text in coded.dictionary.to_pylist()
    ]
    function = _match_text(archive.facet(SPECTRUM).column("id", TEXT), r"\b(?:function|experiment)=\d+")
    energy = scans.number(terms.COLLISION_ENERGY).cast(TEXT)
    energy = pc.binary_join_element_wise(energy, pa.scalar("eV", TEXT), pa.scalar(" ", TEXT))
    is_survey = pc.equal(read_entries(archive, SPECTRUM).ms_level, 1)
    others = pc.if_else(is_survey, pc.coalesce(function, energy), None)
    return pc.coalesce(pa.array(shortened, TEXT).take(coded.indices), others)


@_cache_per_archive
def read_mobilities(archive: Archive) -> Floats:
    """The drift time, 1/K0 or FAIMS voltage of the whole spectrum; NaN if it has none."""
    return ragged.fill_nulls(fields.read_spectrum_mobility(archive)[0], np.nan)


@_cache_per_archive
def read_precursor_mobilities(archive: Archive) -> Floats:
    """Like `read_mobilities`, but the selected ion's mobility is preferred to the scan's."""
    ion = archive.facet(SPECTRUM, "selected_ion").take_first(read_entries(archive, SPECTRUM).index)
    own = ragged.fill_nulls(fields.read_ion_mobility(ion)[0], np.nan)
    return np.where(np.isnan(own), read_mobilities(archive), own)


@_cache_per_archive
def read_faims_voltages(archive: Archive) -> Floats:
    value, kind = fields.read_spectrum_mobility(archive)
    return np.where(
        ragged.is_true(pc.equal(kind, terms.FAIMS_VOLTAGE)), ragged.fill_nulls(value, np.nan), np.nan
    )


def check_mobility_arrays(archive: Archive) -> None:
    """Refuse a run whose points have a mobility that cannot be decoded."""
    for member in archive.list_signal_members(SPECTRUM):
        for array in member.list_left_out():
            if array.kind.name == "ion_mobility":
                raise MzPeakError(str(array.fault), archive.name, member.member.name)


def has_mobility_arrays(archive: Archive) -> bool:
    members = archive.list_signal_members(SPECTRUM)
    return any(array.kind.name == "ion_mobility" for member in members for array in member.arrays())


@_cache_per_archive
def read_isolation_windows(archive: Archive) -> Ranges:
    """One window for each precursor. A spectrum that names no isolation target has one around its selected ion."""
    index, precursors = read_entries(archive, SPECTRUM).index, archive.facet(SPECTRUM, "precursor")
    rows, is_listed = ragged.find_keys(index, precursors.keys)
    target, window = (
        ragged.fill_nulls(fields.read_isolation_target(precursors), np.nan),
        precursors.group("isolation_window"),
    )
    below, above = window.floats(terms.ISOLATION_LOWER), window.floats(terms.ISOLATION_UPPER)
    below, above = np.where(below + above > 0, [below, above], _ASSUMED_HALF_WIDTH)
    used = is_listed & ~np.isnan(target)
    others = np.setdiff1d(np.arange(len(index)), rows[used])
    ion = ragged.fill_nulls(fields.read_precursor_ion(archive)[0], np.nan)[others]
    owners = np.concatenate([rows[used], others])
    lower = np.concatenate([(target - below)[used], ion - _ASSUMED_HALF_WIDTH])
    upper = np.concatenate([(target + above)[used], ion + _ASSUMED_HALF_WIDTH])
    order = np.argsort(owners, kind="stable")
    return Ranges.collect(len(index), owners[order], lower[order], upper[order])


@_cache_per_archive
def read_recorded_windows(archive: Archive) -> Ranges:
    """The scan windows as the file has them, whether or not they are the instrument's settings.

    A file that has none may give them in its filter strings.
    """
    index, scans = read_entries(archive, SPECTRUM).index, archive.facet(SPECTRUM, "scan")
    offsets, windows = scans.windows()
    rows, is_listed = ragged.find_keys(index, scans.keys[ragged.find_owners(offsets)])
    lower, upper = windows.floats(terms.WINDOW_LOWER), windows.floats(terms.WINDOW_UPPER)
    recorded = Ranges.collect(len(index), rows[is_listed], lower[is_listed], upper[is_listed])
    if len(recorded.lower):
        return recorded
    written = pc.extract_regex(_read_first_scans(archive).text(terms.FILTER_STRING), _RANGE_IN_FILTER)
    lower, upper = (ragged.fill_nulls(parameters.as_numbers(end), np.nan) for end in written.flatten())
    return Ranges.collect(len(index), np.arange(len(index)), lower, upper)


@_cache_per_archive
def read_scan_windows(archive: Archive) -> Ranges:
    """The ranges that the instrument was set to scan. Recorded windows that are something else are left out."""
    recorded, levels = (
        read_recorded_windows(archive),
        ragged.fill_nulls(read_entries(archive, SPECTRUM).ms_level, -1),
    )
    owners = ragged.find_owners(recorded.offsets)
    keep = np.zeros(len(owners), np.bool_)
    for level in np.unique(levels[owners]).tolist():
        at_level = levels[owners] == level
        keep[at_level] = _are_settings(archive, recorded, np.unique(owners[at_level]), level)
    return Ranges.collect(len(levels), owners[keep], recorded.lower[keep], recorded.upper[keep])


def _are_settings(archive: Archive, windows: Ranges, rows: Ints, level: int) -> bool:
    """Whether the windows of one MS level are what the instrument scanned.

    Some writers put each spectrum's own lowest and highest m/z there, and some a range that holds none of
    its points or is far too narrow for them, such as 100 to 101. A few spectra are decoded to tell; in an ordinary
    run the first one settles it.
    `_scan_windows_are_settings` in sql/portable/extraction.sql makes the same tests.
    """
    lower = ragged.reduce_each(np.minimum, windows.lower, windows.offsets, np.nan)[rows]
    upper = ragged.reduce_each(np.maximum, windows.upper, windows.offsets, np.nan)[rows]
    repeats = np.unique(lower + 1j * upper, return_counts=True)[1]
    if level == 1 and len(repeats) > len(rows) / 2 and repeats.max() < len(rows) / 20:
        return False  # Real MS1 scan ranges repeat, and these hardly do.
    if len(repeats) > 1 and repeats.min() > 2:
        return True  # Windows that take turns, as in SIM, where the ions may well lie on their edges.
    known = read_entries(archive, SPECTRUM)
    # A profile may fill its window from edge to edge, but then the edge is the same in many spectra.
    may_fill = not known.centroid[rows].any() and len(np.unique(lower)) <= len(rows) / 2
    are_extremes, are_elsewhere, probed = not may_fill, True, False
    for at in range(0, len(rows), -(-len(rows) // _PROBED_SPECTRA)):
        mz = read_points(archive, SPECTRUM, known.index[rows[at : at + 1]], Request(["intensity"])).axis
        if len(mz):
            probed = True
            are_extremes &= max(abs(mz.min() - lower[at]), abs(mz.max() - upper[at])) <= _ROUNDING
            is_too_narrow = np.ptp(mz) > 2 * (upper[at] - lower[at]) + 1
            are_elsewhere &= mz.max() < lower[at] or mz.min() > upper[at] or is_too_narrow
            if not (are_extremes or are_elsewhere):
                return True
    return not probed
