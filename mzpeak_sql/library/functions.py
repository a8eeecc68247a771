"""The functions behind library_search() and the similarity macros."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import pyarrow as pa

from mzpeak_sql import ragged
from mzpeak_sql.engine.failures import relayed
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.quoting import identifier, literal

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


def _by_options(function: Callable[..., pa.Array], options: pa.Array, *columns: pa.Array) -> pa.Array:
    """Call `function` for each stretch of rows that have the same options."""

    def stretches() -> Iterator[pa.Array]:
        start = 0
        for chosen, rows in groupby(options.to_pylist()):
            stop = start + len(list(rows))
            yield function(*(ragged.whole(column)[start:stop] for column in columns), chosen)
            start = stop

    with relayed():
        return ragged.joined(list(stretches()))


def _searching() -> Any:
    from mzpeak_sql.library import searching  # It loads Numba.

    return searching


def _queries(schema: str, table: str | None) -> str:
    return f"FROM {identifier(schema)}." + (
        "_all_queries()" if table is None else f"_queries_of({literal(table)})"
    )


def add_functions(instance: Instance) -> None:
    instance.functions.add("queries", _queries, ["VARCHAR", "VARCHAR"], "VARCHAR")
    instance.functions.add(
        "search",
        lambda queries, options: _by_options(_searching().hits, options, queries),
        [_QUERY, _SEARCH],
        _HITS,
        vectorised=True,
    )
    instance.functions.add(
        "similarity",
        lambda first, second, options: _by_options(_searching().similarity, options, first, second),
        [_SPECTRUM, _SPECTRUM, "STRUCT(method VARCHAR, tolerance DOUBLE)"],
        "STRUCT(score DOUBLE, matched_peaks INTEGER)",
        vectorised=True,
    )
