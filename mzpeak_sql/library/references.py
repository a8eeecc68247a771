"""What a search runs against: a Yogimass library, or any runs, prepared for one method."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import cache
from mzpeak_sql.files.locate import identify_file, make_absolute
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.formats.mzpeak.read import as_peak_lists, fields
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import Signal, concatenate
from mzpeak_sql.formats.opening import open_run
from mzpeak_sql.library import scoring, storage, vectors
from mzpeak_sql.library.entry import Identifiers
from mzpeak_sql.library.entry_columns import stream_tables
from mzpeak_sql.library.polarity import read_polarities
from mzpeak_sql.library.vectors import PeakLists
from mzpeak_sql.support import memo, ragged
from mzpeak_sql.support.ragged import Floats, Ints

# vector_cosine needs no kernel of its own. Its tokens are whole numbers (see vectors.py), so the greedy
# cosine with TOKEN_TOLERANCE pairs only equal tokens.
METHODS = {
    "vector_cosine": scoring.COSINE,
    "cosine": scoring.COSINE,
    "modified_cosine": scoring.MODIFIED,
    "entropy": scoring.ENTROPY,
}
TOKEN_TOLERANCE = 0.25
# In Th, to either side: the precursor, its first isotope, and what was isolated with it. Peaks further
# above it stay, because a multiply charged ion has real fragments there.
PRECURSOR_REACH = 1.6
_NO_POSTINGS = (np.zeros(0), np.zeros(0, np.int32), np.zeros(0))


def prepare_spectra(peaks: PeakLists, precursor_mz: Floats, method: str, tolerance: float) -> scoring.Spectra:
    if np.abs(peaks.mz).max(initial=0) > 1e7 or np.abs(peaks.intensity).max(initial=0) > 1e25:
        raise MzPeakError("a peak's m/z or intensity is too large to be scored")
    if method == "entropy":
        mz, intensity = peaks.mz.astype(np.float32), peaks.intensity.astype(np.float32)
        peaks = PeakLists(peaks.offsets, mz, intensity).where((mz > 0) & (intensity > 0))  # type: ignore[arg-type]
        cleaned = scoring.clean_peaks(peaks.offsets, peaks.mz, peaks.intensity, np.float32(2 * tolerance))  # type: ignore[arg-type]
        peaks = PeakLists(*cleaned)
    else:
        peaks = (vectors.build_vectors(peaks) if method == "vector_cosine" else peaks).normalise_lengths()
    return peaks.offsets, peaks.mz, peaks.intensity, np.array(precursor_mz, np.float64)


@dataclass(frozen=True)
class Reference:
    labels: pa.Table  # The columns that a hit reports, one row for each entry.
    spectra: scoring.Spectra
    by_precursor: Ints  # The positions of the entries that have a precursor, by ascending precursor m/z.
    polarity: Ints  # 0 where it is unknown.
    peaks: scoring.Postings = _NO_POSTINGS
    losses: scoring.Postings = _NO_POSTINGS

    @property
    def nbytes(self) -> int:
        return int(
            self.labels.nbytes + sum(array.nbytes for array in (*self.spectra, *self.peaks, *self.losses))
        )


def _make_labels(
    identifier: pa.Array, name: pa.Array, precursor_mz: pa.Array, run: str | None, index: Ints
) -> pa.Table:
    place = pa.repeat(pa.scalar(run, TEXT), len(index)), ragged.to_arrow(index)
    return pa.table(
        [identifier, name, precursor_mz, *place],
        ["identifier", "name", "library_precursor_mz", "library_run", "library_index"],
    )


def _read_library(path: str) -> tuple[pa.Table, PeakLists, Ints]:
    labels, counts, numbers, weights = [], [], [], []
    for table in stream_tables(path):
        offsets, tokens = ragged.unlist(ragged.make_contiguous(table["tokens"]))
        labels.append(table.select(["identifier", "name", "precursor_mz", "polarity"]))
        counts.append(np.diff(offsets))
        # A token of another form gets -1, which no query has.
        numbers.append(ragged.fill_nulls(vectors.parse_tokens(tokens), -1))
        weights.append(ragged.view_values(ragged.unlist(ragged.make_contiguous(table["weights"]))[1]))
    found = PeakLists.from_arrays(
        ragged.make_offsets(np.concatenate(counts)), np.concatenate(numbers), np.concatenate(weights)
    )
    if len(found.mz) and found.mz.max() < 0:
        warnings.warn(f"{path} has no token of the form peak@123.45, so no spectrum can match", stacklevel=2)
    named = pa.concat_tables(labels)
    identifier, name, precursor_mz, polarity = named.columns
    return (
        _make_labels(identifier, name, precursor_mz, None, np.arange(len(named))),
        found,
        np.array(polarity),
    )


def _read_runs(runs: dict[str, str]) -> tuple[pa.Table, PeakLists, Ints]:
    labels, polarities, signals, distinct = [], [], [Signal.empty(0)], Identifiers()
    for run, path in runs.items():
        archive = open_run(path)
        rows = np.flatnonzero(as_peak_lists.mark_identifiable(archive))
        spectra = archive.facet(SPECTRUM).take(rows)
        names = as_peak_lists.read_names(spectra)
        called = pc.coalesce(names, spectra.column("id", TEXT), pa.scalar(run, TEXT)).to_pylist()
        labels.append(
            _make_labels(
                pa.array(list(map(distinct, called)), TEXT),
                names,
                fields.read_precursor_ion(archive)[0].take(rows),
                run,
                spectra.keys,
            )
        )
        polarities.append(read_polarities(archive, rows))
        signals += [signal for _, signal in as_peak_lists.stream_centroids(archive, rows)]
    every = concatenate(signals)
    return (
        pa.concat_tables(labels),
        PeakLists.from_arrays(every.offsets, every.axis, every.intensity()),
        np.concatenate(polarities),
    )


def _build_postings(spectra: scoring.Spectra, keys: Floats, method: str) -> scoring.Postings:
    order = np.argsort(keys)[: np.count_nonzero(~np.isnan(keys))]
    weights = np.sqrt(spectra[2][order]) if method == "entropy" else spectra[2][order]
    return keys[order], ragged.find_owners(spectra[0]).astype(np.int32)[order], weights


def _load(
    paths: dict[str, str], method: str, tolerance: float, is_open: bool, remove_precursor: bool
) -> Reference:
    first = next(iter(paths.values()))
    is_library = storage.is_library_name(first)
    labels, found, polarity = _read_library(first) if is_library else _read_runs(paths)
    precursors = np.array(ragged.fill_nulls(ragged.make_contiguous(labels["library_precursor_mz"]), np.nan))
    if remove_precursor:
        scale = 100 if is_library else 1  # Tokens count hundredths of a Th.
        found = found.remove_near(precursors * scale, PRECURSOR_REACH * scale)
    if is_library:
        found = found.normalise_lengths()
        spectra = (found.offsets, found.mz, found.intensity, precursors)
    else:
        spectra = prepare_spectra(found, precursors, method, tolerance)
    by_precursor = np.argsort(precursors)[: np.count_nonzero(~np.isnan(precursors))]
    reference = Reference(labels.combine_chunks(), spectra, by_precursor, polarity)
    if is_open:
        reference = replace(reference, peaks=_build_postings(spectra, spectra[1], method))
    if is_open and method == "modified_cosine":
        reference = replace(
            reference,
            losses=_build_postings(spectra, np.repeat(precursors, np.diff(spectra[0])) - spectra[1], method),
        )
    return reference


def choose_method(library: str, method: str | None) -> str:
    is_library = storage.is_library_name(library)
    method = method.lower() if method else "vector_cosine" if is_library else "cosine"
    if method not in METHODS:
        raise MzPeakError(f"there is no method {method!r}", remedy=f"The methods are {', '.join(METHODS)}.")
    if is_library and method != "vector_cosine":
        raise MzPeakError(
            f"a Yogimass library has no peaks, which {method} needs",
            library,
            remedy="Use vector_cosine, or search its source.",
        )
    return method


def load_reference(
    library: str, method: str, tolerance: float, is_open: bool, remove_precursor: bool = False
) -> Reference:
    """The library, prepared for searching.

    It stays in memory while there is room and its files do not change.
    """
    paths = locate_runs(library)
    if len(paths) > 1 and any(map(storage.is_library_name, paths.values())):
        raise MzPeakError("this names several Yogimass libraries, and a search takes one", library)
    files = list(map(make_absolute, paths.values()))
    state = cache.read_state([*files, *(path + "-wal" for path in files if os.path.exists(path + "-wal"))])
    key = ("reference", *map(identify_file, files), state, method, method == "entropy" and tolerance, is_open)
    return memo.get_or_build(
        (*key, remove_precursor), lambda: _load(paths, method, tolerance, is_open, remove_precursor)
    )
