"""A run as peak lists, which is how MGF files and libraries see it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql import ragged, terms
from mzpeak_sql.archive import file_metadata, parameter_tables
from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import SPECTRUM
from mzpeak_sql.archive.facet import Facet
from mzpeak_sql.archive.parameters import TEXT
from mzpeak_sql.archive.reader import check_signal_is_described, entries, read_centroids
from mzpeak_sql.archive.signal import Signal
from mzpeak_sql.ragged import Bools, Ints

_NAME_KEYS = ("name", "compound_name", "compoundname", "title", "spectrum title")


def is_peak_list(archive: Archive) -> bool:
    """Whether it was made from MGF or MSP."""
    return any(
        p["name"] == terms.PEAK_LIST_FORMAT
        for file in file_metadata.source_files(archive)
        for p in file["parameters"]
    )


def identifiable(archive: Archive) -> Bools:
    """The MSn spectra; or all, in a peak list and in a run that has none, as with electron ionisation."""
    fragments: Bools = ragged.filled(entries(archive, SPECTRUM).ms_level, 2) > 1
    return np.ones_like(fragments) if not fragments.any() or is_peak_list(archive) else fragments


def identifiable_rows(archive: Archive) -> Ints:
    """As `identifiable`, saying how many are left out."""
    chosen = identifiable(archive)
    if left := int((~chosen).sum()):
        warnings.warn(
            f"{archive.name}: {left:,} MS1 spectra are left out, and the MSn spectra used", stacklevel=2
        )
    return np.flatnonzero(chosen)


def centroids(archive: Archive, rows: Ints) -> Iterator[tuple[Ints, Signal]]:
    """Ascending rows in portions, each with its peaks in order of m/z."""
    check_signal_is_described(archive, SPECTRUM)
    known = entries(archive, SPECTRUM)
    for start, stop in pairwise(np.unique(np.searchsorted(rows, known.blocks)).tolist()):
        yield rows[start:stop], read_centroids(archive, SPECTRUM, known.index[rows[start:stop]]).sorted()


def names(spectra: Facet) -> pa.Array:
    """What each spectrum is called in its parameters, if anything."""
    rows, items = parameter_tables.flat(spectra)
    _, keys, values, _ = items.flatten()
    preference = ragged.filled(pc.index_in(pc.utf8_lower(keys), pa.array(_NAME_KEYS, TEXT)), -1)
    found = np.flatnonzero((preference >= 0) & ragged.present(values))
    found = found[np.lexsort((preference[found], rows[found]))]
    at, named = ragged.lookup(rows[found], np.arange(spectra.length))
    return values.take(ragged.arrow(found[at] if len(found) else at, named))
