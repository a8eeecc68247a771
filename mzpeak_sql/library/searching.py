"""Scoring and searching for the SQL functions: Arrow arrays of peak lists go in, and scores or hits come out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.library import references, scoring
from mzpeak_sql.library.references import METHODS, PRECURSOR_REACH, TOKEN_TOLERANCE
from mzpeak_sql.library.vectors import PeakLists
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints
from mzpeak_sql.support.threads import map_in_parallel

_QUERIES_AT_A_TIME = 128


def _prepare_queries(
    given: pa.Array, method: str, tolerance: float, remove_precursor: bool = False
) -> scoring.Spectra:
    mz, intensity, precursor_mz, *_ = given.flatten()
    peaks = PeakLists.from_lists(mz, intensity)
    precursors = ragged.fill_nulls(precursor_mz, np.nan)
    if remove_precursor:
        peaks = peaks.remove_near(precursors, PRECURSOR_REACH)
    return references.prepare_spectra(peaks, precursors, method, tolerance)


def _check_option(options: dict[str, Any], name: str, low: float = 0, optional: bool = False) -> Any:
    if not (optional if options[name] is None else low <= options[name] < math.inf):
        raise MzPeakError(f"{name} must be a number from {low}, not {options[name]}")
    return options[name]


def _read_tolerance(options: dict[str, Any], method: str) -> float:
    return TOKEN_TOLERANCE if method == "vector_cosine" else float(_check_option(options, "tolerance"))


def compute_similarity(first: pa.Array, second: pa.Array, options: dict[str, Any]) -> pa.Array:
    method, tolerance = options["method"], _read_tolerance(options, options["method"])
    one, other = (_prepare_queries(side, method, tolerance) for side in (first, second))
    scores, matched = scoring.score_pairs(METHODS[method], one, other, tolerance)
    return pa.StructArray.from_arrays(
        [ragged.to_arrow(scores), ragged.to_arrow(matched.astype(np.int32))], ["score", "matched_peaks"]
    )


def _find_candidates(known: Floats, precursor_mz: Floats, ppm: float | None, absolute: float | None) -> Ints:
    """For each query, the range of the ascending `known` precursors within the wider tolerance, ends included."""
    reach = np.maximum(np.abs(precursor_mz) * (ppm or 0) / 1e6, absolute or 0)
    reach += 1e-12 * np.abs(precursor_mz)  # So that 100.01 is within 0.01 of 100.
    return np.column_stack(
        [np.searchsorted(known, precursor_mz - reach), np.searchsorted(known, precursor_mz + reach, "right")]
    )


def find_hits(given: pa.Array, options: dict[str, Any]) -> pa.Array:
    if not options["library"]:
        raise MzPeakError("library_search needs the path of a library")
    method = references.choose_method(options["library"], options["method"])
    tolerance, top, lowest = (
        _read_tolerance(options, method),
        int(_check_option(options, "top_k", 1)),
        _check_option(options, "min_score"),
    )
    ppm, absolute = (
        _check_option(options, name, optional=True) for name in ("precursor_ppm", "precursor_tolerance")
    )
    if lowest > 1:
        raise MzPeakError(f"min_score must be from 0 to 1, not {lowest}")
    fewest_peaks = min(math.ceil(_check_option(options, "min_matched_peaks")), 2**31)
    for name in ("remove_precursor", "same_polarity"):
        if options[name] is None:
            raise MzPeakError(f"{name} must be true or false, not NULL")
    polarity = np.array(ragged.fill_nulls(pc.struct_field(given, "polarity"), 0)) * options["same_polarity"]
    is_open = ppm is None and absolute is None
    found = references.load_reference(
        options["library"], method, tolerance, is_open, options["remove_precursor"]
    )
    queries = _prepare_queries(given, method, tolerance, options["remove_precursor"])
    ranges = (
        np.zeros((0, 2), np.int64)
        if is_open
        else _find_candidates(found.spectra[3][found.by_precursor], queries[3], ppm, absolute)
    )

    def search(rows: Ints) -> tuple[Ints, Ints, Floats, Ints]:
        return scoring.find_best_hits(
            METHODS[method],
            found.spectra,
            found.by_precursor,
            found.peaks,
            found.losses,
            queries,
            rows,
            ranges,
            tolerance,
            top,
            lowest,
            fewest_peaks,
            found.polarity,
            polarity,
        )

    portions = np.array_split(np.arange(len(given)), len(given) // _QUERIES_AT_A_TIME + 1)
    bounds, *columns = zip(*map_in_parallel(search, portions, options["threads"]), strict=True)
    offsets = ragged.make_offsets(np.concatenate([np.diff(some) for some in bounds]))
    places, scores, matched = map(np.concatenate, columns)
    ranks = np.arange(offsets[-1]) - offsets[ragged.find_owners(offsets)] + 1
    labels = found.labels.take(places)
    arrays = [
        *map(ragged.to_arrow, (ranks.astype(np.int32), scores, matched.astype(np.int32))),
        *map(ragged.make_contiguous, labels.columns),
    ]
    return ragged.make_lists(
        offsets, pa.StructArray.from_arrays(arrays, ["rank", "score", "matched_peaks", *labels.column_names])
    )
