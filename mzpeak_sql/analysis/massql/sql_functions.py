"""The functions that compiled MassQL calls. Each gets its conditions as MassQL text.

The values of the subqueries in that text come beside it, as one list for each.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from inspect import Parameter, Signature
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from mzpeak_sql.analysis.massql import filtering, matching, x_values
from mzpeak_sql.analysis.massql.checking import drop_idle_qualifiers
from mzpeak_sql.analysis.massql.scans import SCAN_TYPE, SUMMARY, read_scans, read_summaries, summarise_peaks
from mzpeak_sql.analysis.massql.syntax import Condition
from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.engine.filesystem import ANY_CATALOG
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.acquisition import has_mobility_arrays
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.as_peak_lists import is_peak_list
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

_PAIRS_TYPE = "STRUCT(spectrum_index BIGINT, x DOUBLE)[]"
_TOTALS = ("base_peak", "tic")
_SUMMARY_TYPE = f"STRUCT({', '.join(f'{name} DOUBLE' for name in (*SUMMARY, *_TOTALS))})"
_PEAKS_TYPE = "STRUCT(mz DOUBLE[], i DOUBLE[], base_peak DOUBLE, tic DOUBLE)"


def _read_conditions(
    text: pa.Scalar, lists: pa.Scalar | None = None, is_filter: bool = False
) -> list[Condition]:
    from mzpeak_sql.analysis.massql.parsing import parse_conditions

    answers, conditions = iter(lists.as_py() if lists is not None else ()), []
    for each in parse_conditions(text.as_py()):
        each = drop_idle_qualifiers(each, is_filter)
        if each.subquery:
            each = replace(each, values=tuple(mz for mz in next(answers, None) or () if mz is not None))
        conditions.append(each)
    return conditions


def _read_numbers(listed: pa.Scalar) -> Any:
    return np.array(ragged.view_values(listed.values))


def _pack_pairs(archive: Archive, rows: Ints, x: Floats) -> pa.Array:
    columns = [ragged.to_arrow(read_scans(archive).index[rows]), ragged.to_arrow(x)]
    return pa.StructArray.from_arrays(columns, ["spectrum_index", "x"])


def _list_scans(archive: Archive) -> pa.Array:
    archive.check_unchanged()
    scans = read_scans(archive)
    return scans.table.take(ragged.to_arrow(np.flatnonzero((scans.level >= 1) & (scans.level <= 3))))


def _select_spectra(archive: Archive, spectra: pa.Scalar, text: pa.Scalar, lists: pa.Scalar) -> pa.Array:
    scans = read_scans(archive)
    rows = scans.find_rows(np.unique(_read_numbers(spectra)))
    kept = rows[matching.match_pairs(archive, rows, np.zeros(len(rows)), _read_conditions(text, lists))]
    return scans.table.take(ragged.to_arrow(kept))


def _match_pairs(archive: Archive, pairs: pa.Scalar, text: pa.Scalar, lists: pa.Scalar) -> pa.Array:
    indices, x = (ragged.view_values(column) for column in pairs.values.flatten())
    order = np.lexsort((x, indices))
    rows, x = read_scans(archive).find_rows(indices[order]), x[order]
    keep = matching.match_pairs(archive, rows, x, _read_conditions(text, lists))
    return _pack_pairs(archive, rows[keep], x[keep])


def _choose_x_values(archive: Archive, spectra: pa.Scalar, text: pa.Scalar) -> pa.Array:
    rows = read_scans(archive).find_rows(np.unique(_read_numbers(spectra)))
    return ragged.to_arrow(x_values.choose_x_values(archive, rows, _read_conditions(text)))


def _join_x_values(
    archive: Archive, spectra: pa.Scalar, xs: pa.Scalar, text: pa.Scalar, lists: pa.Scalar, options: pa.Scalar
) -> pa.Array:
    rows = read_scans(archive).find_rows(np.unique(_read_numbers(spectra)))
    found = x_values.join_x_values(
        archive, rows, _read_numbers(xs), _read_conditions(text, lists), options.as_py()
    )
    return _pack_pairs(archive, *found)


def _pack_totals(archive: Archive, rows: Ints, has_peaks: ragged.Bools) -> list[pa.Array]:
    totals = np.full((2, len(rows)), np.nan)
    totals[:, has_peaks] = read_summaries(archive, rows[has_peaks])[:, :2].T
    return [ragged.to_arrow(column, has_peaks) for column in totals]


def _summarise(archive: Archive, rows: Ints, x: Floats, conditions: list[Condition]) -> pa.Array:
    if any(each.level or has_mobility_arrays(archive) for each in conditions):
        summary = np.concatenate(
            [summarise_peaks(*batch) for batch in filtering.filter_peaks(archive, rows, x, conditions)]
        )
    else:
        summary = read_summaries(archive, rows)
    has_peaks = ~np.isnan(summary[:, 0])
    columns = [ragged.to_arrow(np.ascontiguousarray(column), has_peaks) for column in summary.T]
    return pa.StructArray.from_arrays(
        [*columns, *_pack_totals(archive, rows, has_peaks)], [*SUMMARY, *_TOTALS]
    )


def _list_peaks(archive: Archive, rows: Ints, x: Floats, conditions: list[Condition]) -> pa.Array:
    offsets, *sides = zip(*filtering.filter_peaks(archive, rows, x, conditions), strict=True)
    counts = np.concatenate([np.diff(each) for each in offsets])
    lists = [
        ragged.make_lists(ragged.make_offsets(counts), ragged.to_arrow(np.concatenate(side)))
        for side in sides
    ]
    return pa.StructArray.from_arrays(
        [*lists, *_pack_totals(archive, rows, counts > 0)], ["mz", "i", *_TOTALS]
    )


def _call_for_each_run(
    instance: Instance, function: Callable[..., pa.Array], keys: pa.Array, *others: pa.Array
) -> pa.Array:
    """For a function with one row for each run, whose result is a list."""
    with relay_errors():
        results = [
            function(instance.run(key)[1], *(other[at] for other in others))
            for at, key in enumerate(keys.to_pylist())
        ]
    return ragged.make_lists(
        ragged.make_offsets([len(each) for each in results]), ragged.join_arrays(results)
    )


def _call_for_each_pair(
    instance: Instance,
    function: Callable[..., pa.Array],
    keys: pa.Array,
    indices: pa.Array,
    xs: pa.Array,
    text: pa.Array,
    lists: pa.Array,
) -> pa.Array:
    """For a function with one row for each pair. It gets one run's pairs at a time, in order of their spectra."""
    runs, spectra, x = (ragged.view_values(ragged.make_contiguous(each)) for each in (keys, indices, xs))
    order = np.lexsort((spectra, runs))

    def call_runs() -> Iterator[pa.Array]:
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(runs[order])) + 1).tolist(), len(order)]):
            own, first = order[start:stop], int(order[start])
            archive, conditions = (
                instance.run(int(runs[first]))[1],
                _read_conditions(text[first], lists[first], True),
            )
            yield function(archive, read_scans(archive).find_rows(spectra[own]), x[own], conditions)

    with relay_errors():
        results = ragged.join_arrays(list(call_runs()))
    return results if ragged.is_ascending(order) else results.take(ragged.to_arrow(np.argsort(order)))


def _skip_empty_level(instance: Instance, keys: pa.Array, levels: pa.Array) -> pa.Array:
    """Whether each run's conditions on a level without spectra are skipped. In a peak list they are false."""
    skipped = []
    for key, level in set(zip(keys.to_pylist(), levels.to_pylist(), strict=True)):
        archive = instance.run(key)[1]
        if not is_peak_list(archive):
            skipped.append(key)
            warnings.warn(
                f"{archive.name}: MassQL skips the conditions on MS{level}, since no such spectrum is in range",
                stacklevel=2,
            )
    return ragged.to_arrow(np.isin(keys.to_pylist(), skipped))


def _build_sql(instance: Instance, text: str | None, schema: str, catalog: int) -> str:
    from mzpeak_sql.analysis.massql.cautions import warn_of_pitfalls
    from mzpeak_sql.analysis.massql.checking import check_query
    from mzpeak_sql.analysis.massql.compiling import compile_query
    from mzpeak_sql.analysis.massql.parsing import parse_query

    with relay_errors():
        if text is None:
            raise MzPeakError("massql needs a query, not NULL")
        query = check_query(parse_query(text), text)
        if catalog == ANY_CATALOG:  # The macro came from a template.
            catalog = instance.templated or catalog
        warn_of_pitfalls(query, text, instance.catalog(catalog).archives)
        every = (read_scans(archive) for archive in instance.catalog(catalog).archives)
        has_mobility = any(np.isfinite(scans.mobility[scans.level == query.level]).any() for scans in every)
        return compile_query(query, schema, has_mobility)


def _bind(call: Callable[..., Any], count: int) -> Callable[..., Any]:
    """DuckDB counts a callable's parameters, so one that takes any number must say how many."""
    bound: Any = partial(call)
    bound.__signature__ = Signature([Parameter(f"a{n}", Parameter.POSITIONAL_ONLY) for n in range(count)])
    return bound  # type: ignore[no-any-return]


def add_functions(instance: Instance) -> None:
    def add(name: str, call: Callable[..., pa.Array], arguments: list[str], returns: str) -> None:
        instance.functions.add(
            f"massql_{name}", _bind(call, 1 + len(arguments)), ["BIGINT", *arguments], returns, True
        )

    by_run, by_pair = (
        partial(partial, _call_for_each_run, instance),
        partial(partial, _call_for_each_pair, instance),
    )
    conditions, options = ["VARCHAR", "DOUBLE[][]"], "STRUCT(lowest_only BOOLEAN, threads BIGINT)"
    add("scans", by_run(_list_scans), [], f"{SCAN_TYPE}[]")
    add("select", by_run(_select_spectra), ["BIGINT[]", *conditions], f"{SCAN_TYPE}[]")
    add("match", by_run(_match_pairs), [_PAIRS_TYPE, *conditions], _PAIRS_TYPE)
    add("x_values", by_run(_choose_x_values), ["BIGINT[]", "VARCHAR"], "DOUBLE[]")
    add("join_x", by_run(_join_x_values), ["BIGINT[]", "DOUBLE[]", *conditions, options], _PAIRS_TYPE)
    add("summary", by_pair(_summarise), ["BIGINT", "DOUBLE", *conditions], _SUMMARY_TYPE)
    add("peaks", by_pair(_list_peaks), ["BIGINT", "DOUBLE", *conditions], _PEAKS_TYPE)
    add("skip", partial(_skip_empty_level, instance), ["INTEGER"], "BOOLEAN")
    instance.functions.add(
        "massql_sql", _bind(partial(_build_sql, instance), 3), ["VARCHAR", "VARCHAR", "BIGINT"], "VARCHAR"
    )
