"""A run as peak lists, which is how MGF files and libraries see it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import file_metadata, parameter_tables
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.centroids import read_centroids
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described, read_entries
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints

_NAME_KEYS = ("name", "compound_name", "compoundname", "title", "spectrum title")
_NAMED_SCAN = re.compile(
    r'(?i)(?:\bscan(?:id)?=|scan ?(?:number|no)\.?[ :=]+|\bscans?[ :=#]+"?)([0-9]{1,15})\b(?!\.[0-9])'
)
_DOTTED_SCAN = re.compile(r"\.([0-9]{1,15})\.([0-9]{1,15})\.[0-9]{0,2}(?:\s|$|\.dta)")
_WIDEST_SCAN_RANGE = 500


def parse_scan_number(title: str) -> int | None:
    """From a title that names its scan, or has the run.first.last.charge of the Trans-Proteomic Pipeline."""
    dotted = _DOTTED_SCAN.search(title)
    # Sciex's "Locus:1.1.1.1234.2" ends in a period, a cycle and an experiment, and has no scan number.
    if (
        dotted
        and "locus:" not in title.lower()
        and 0 <= int(dotted[2]) - int(dotted[1]) <= _WIDEST_SCAN_RANGE
    ):
        return int(dotted[1])
    named = _NAMED_SCAN.search(title)
    return int(named[1]) if named else None


def is_peak_list(archive: Archive) -> bool:
    """Whether it was made from MGF or MSP."""
    return any(
        p["name"] == terms.PEAK_LIST_FORMAT
        for file in file_metadata.list_source_files(archive)
        for p in file["parameters"]
    )


def mark_identifiable(archive: Archive) -> Bools:
    """Which spectra a search or a library uses by default: the MSn spectra.

    In a peak list, and in a run without MSn spectra (as with electron ionisation), all are used.
    """
    fragments: Bools = ragged.fill_nulls(read_entries(archive, SPECTRUM).ms_level, 2) > 1
    return np.ones_like(fragments) if not fragments.any() or is_peak_list(archive) else fragments


def select_identifiable(archive: Archive) -> Ints:
    """The rows that `mark_identifiable` chooses, with a warning of how many spectra are left out."""
    chosen = mark_identifiable(archive)
    if left := int((~chosen).sum()):
        warnings.warn(
            f"{archive.name}: {left:,} MS1 spectra are left out, and the MSn spectra used", stacklevel=2
        )
    return np.flatnonzero(chosen)


def stream_centroids(archive: Archive, rows: Ints) -> Iterator[tuple[Ints, Signal]]:
    """Yield the ascending `rows` in blocks, each with its centroids in order of m/z. Profiles are picked."""
    check_signal_is_described(archive, SPECTRUM)
    known = read_entries(archive, SPECTRUM)
    for start, stop in pairwise(np.unique(np.searchsorted(rows, known.blocks)).tolist()):
        yield rows[start:stop], read_centroids(archive, known.index[rows[start:stop]], warn=True).sorted()


def read_names(spectra: Facet) -> pa.Array:
    """What each spectrum is called in its parameters, if anything."""
    rows, items = parameter_tables.flatten_parameters(spectra)
    _, keys, values, _ = items.flatten()
    preference = ragged.fill_nulls(pc.index_in(pc.utf8_lower(keys), pa.array(_NAME_KEYS, TEXT)), -1)
    found = np.flatnonzero((preference >= 0) & ragged.is_present(values))
    found = found[np.lexsort((preference[found], rows[found]))]
    at, named = ragged.find_keys(rows[found], np.arange(spectra.length))
    return values.take(ragged.to_arrow(found[at] if len(found) else at, named))
