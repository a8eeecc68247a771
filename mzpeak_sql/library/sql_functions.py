"""The functions behind library_search() and the similarity macros."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import pyarrow as pa

from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_identifier, quote_literal

_SPECTRUM = "STRUCT(mz DOUBLE[], intensity DOUBLE[], precursor_mz DOUBLE)"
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
