"""The functions behind library_search() and the similarity macros."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import pyarrow as pa

from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.centroids import pick_centroids, warn_of_picking
from mzpeak_sql.formats.mzpeak.read.signal import INTENSITY, Signal
from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_identifier, quote_literal

_SPECTRUM = "STRUCT(mz DOUBLE[], intensity DOUBLE[], precursor_mz DOUBLE)"
_PROFILE = "STRUCT(mz DOUBLE[], intensity DOUBLE[], run VARCHAR, spectrum_index BIGINT)"
_QUERY = "STRUCT(mz DOUBLE[], intensity DOUBLE[], precursor_mz DOUBLE, polarity BIGINT)"
_SEARCH = (
    "STRUCT(library VARCHAR, method VARCHAR, top_k BIGINT, min_score DOUBLE, tolerance DOUBLE, "
    "precursor_ppm DOUBLE, precursor_tolerance DOUBLE, min_matched_peaks DOUBLE, "
    "remove_precursor BOOLEAN, same_polarity BOOLEAN, threads BIGINT)"
)
_HITS = (
    "STRUCT(rank INTEGER, score DOUBLE, matched_peaks INTEGER, identifier VARCHAR, name VARCHAR, "
    "library_precursor_mz DOUBLE, library_run VARCHAR, library_index BIGINT)[]"
)


def _call_by_options(function: Callable[..., pa.Array], options: pa.Array, *columns: pa.Array) -> pa.Array:
    """Call `function` for each stretch of rows that have the same options."""

    def call_stretches() -> Iterator[pa.Array]:
        start = 0
        for chosen, rows in groupby(options.to_pylist()):
            stop = start + len(list(rows))
            yield function(*(ragged.make_contiguous(column)[start:stop] for column in columns), chosen)
            start = stop

    with relay_errors():
        return ragged.join_arrays(list(call_stretches()))


def _pick_given_profiles(rows: pa.Array) -> pa.Array:
    """The centroids of queries that came as lists of a profile's points."""
    mz, intensity, runs, indices = ragged.make_contiguous(rows).flatten()
    (offsets, axis), (ends, heights) = ragged.unlist(mz), ragged.unlist(intensity)

    def name_place(at: int) -> str:
        return f"spectrum {indices[at]} of {runs[at]}"

    with relay_errors():
        if (unequal := offsets[1:] != ends[1:]).any():
            raise MzPeakError("mz and intensity differ in length", place=name_place(int(unequal.argmax())))
        profiles = Signal(offsets, ragged.fill_nulls(axis, math.nan), {INTENSITY: heights})
        picked = pick_centroids(profiles, name_place)
        for run in runs.drop_null().unique().to_pylist():
            warn_of_picking(run)
    columns = (ragged.to_arrow(picked.axis), picked.arrays[INTENSITY])
    return pa.StructArray.from_arrays(
        [ragged.make_lists(picked.offsets, c) for c in columns], ["axis", "intensity"]
    )


def _import_searching() -> Any:
    from mzpeak_sql.library import searching  # It loads Numba.

    return searching


def _build_queries_sql(schema: str, table: str | None) -> str:
    return f"FROM {quote_identifier(schema)}." + (
        "_all_queries()" if table is None else f"_queries_of({quote_literal(table)})"
    )


def add_functions(instance: Instance) -> None:
    instance.functions.add("queries", _build_queries_sql, ["VARCHAR", "VARCHAR"], "VARCHAR")
    instance.functions.add(
        "pick", _pick_given_profiles, [_PROFILE], "STRUCT(axis DOUBLE[], intensity DOUBLE[])", vectorised=True
    )
    instance.functions.add(
        "search",
        lambda queries, options: _call_by_options(_import_searching().find_hits, options, queries),
        [_QUERY, _SEARCH],
        _HITS,
        vectorised=True,
    )
    instance.functions.add(
        "similarity",
        lambda first, second, options: _call_by_options(
            _import_searching().compute_similarity, options, first, second
        ),
        [_SPECTRUM, _SPECTRUM, "STRUCT(method VARCHAR, tolerance DOUBLE)"],
        "STRUCT(score DOUBLE, matched_peaks INTEGER)",
        vectorised=True,
    )
