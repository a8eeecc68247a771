"""The functions that the m/z macros and the rewritten queries call."""

from __future__ import annotations

import hashlib
import json
import os
import re
import threading
from collections import OrderedDict
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from mzpeak_sql.analysis.extraction import fetching, lazy_trace, scan_kinds, sums
from mzpeak_sql.analysis.extraction.trace_warnings import warn_of_trace
from mzpeak_sql.analysis.extraction.visibility import TARGETS_TYPE, Targets, Visibility
from mzpeak_sql.analysis.extraction.zero_filling import BLOCK_TYPE, expand_blocks, pack_blocks
from mzpeak_sql.analysis.targets import target_lists
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.engine.signal_functions import SIGNAL_TYPE, pack_lists
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import resolve_path
from mzpeak_sql.files.spreadsheets import Sheet
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.formats.mzpeak.read.signal import concatenate
from mzpeak_sql.formats.mzpeak.read.signal_member import Request
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries
from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_literal
from mzpeak_sql.support.ragged import Ints

RunByKey = Callable[[int], tuple[Catalog, Archive]]
_OPTIONS_TYPE = "STRUCT(zeros BOOLEAN, purpose VARCHAR, threads BIGINT, query BIGINT)"
_REQUEST_TYPE = f"STRUCT(targets {TARGETS_TYPE}, options {_OPTIONS_TYPE})"
MOST_WINDOWS = 2**16  # The most m/z windows of a rewritten query. With more, it reads every point.
_KEPT_WINDOWS = 1024
_windows: OrderedDict[str, Windows] = OrderedDict()
_lock = threading.Lock()


def _make_extractor(
    run: RunByKey, extract: Callable[[Visibility, dict[str, Any]], pa.Array]
) -> Callable[[pa.Array, pa.Array], pa.Array]:
    """A function of a run's key and a request, which gives what `extract` makes of the run and the options."""

    def extract_vector(keys: pa.Array, requests: pa.Array) -> pa.Array:
        rows, (lists, options) = [], ragged.make_contiguous(requests).flatten()
        with relay_errors():
            for at, (key, chosen) in enumerate(zip(keys.to_pylist(), options.to_pylist(), strict=True)):
                catalog, archive = run(key)
                archive.check_unchanged()
                rule = Visibility(archive, Targets(ragged.unlist(lists[at : at + 1])[1]), chosen["purpose"])
                if len(rule.targets):
                    warn_of_trace(rule, (catalog.number, chosen["query"]))
                rows.append(extract(rule, chosen))
        return ragged.join_arrays(rows)

    return extract_vector


def _pack_rows(rule: Visibility, options: dict[str, Any]) -> pa.Array:
    found, zeros = sums.sum_windows(rule, options["threads"]), options["zeros"]
    return sums.pack_result(rule.archive, rule.spectra, sums.add_zeros(rule, found) if zeros else found)


def _make_expander(run: RunByKey) -> Callable[[pa.Array, pa.Array], pa.Array]:
    def expand_vector(keys: pa.Array, blocks: pa.Array) -> pa.Array:
        runs, blocks = ragged.view_values(ragged.make_contiguous(keys)), ragged.make_contiguous(blocks)
        cuts = [0, *(np.flatnonzero(np.diff(runs)) + 1).tolist(), len(runs)]
        with relay_errors():
            return ragged.join_arrays(
                [expand_blocks(run(int(runs[a]))[1], blocks[a:b]) for a, b in pairwise(cuts)]
            )

    return expand_vector


def label_modes(catalog: Catalog, archive: Archive, indices: Ints, _: str) -> pa.Array:
    """For the report: each spectrum's kind of scan, such as "negative, FTMS", where its MS level has several."""
    labels = archive.get_or_build(label_modes, lambda: scan_kinds.label_modes(archive))
    return labels.take(ragged.to_arrow(read_entries(archive, SPECTRUM).rows(indices)))


def build_targets_query(instance: Instance, source: str | None, is_timed: bool = False) -> str:
    """SQL for one row, whose one value is the list of targets in the file or table `source`."""
    kind, parse = (target_lists.TIMED_TYPE, "timed_targets") if is_timed else (target_lists.TYPE, "targets")
    with relay_errors():
        if not source:
            raise MzPeakError(
                f"{'quantify' if is_timed else 'xics'} needs the name of a table or the path of a file"
            )
        path = instance.add_credentials(resolve_path(source))
        if isinstance(path, Url) and path != path.full:
            raise MzPeakError(
                "a list's URL may not hold a password or a query string, because reports show it",
                path,
                remedy="Download it first.",
            )
        is_file = bool(re.search(r"(?i)[/\\]|\.(csv|tsv|txt|tab|xlsx?|ods)$", source)) or (
            "." in source and os.path.isfile(path)
        )
        if is_file and not source.lower().endswith((".parquet", ".json")):
            found = json.dumps(target_lists.read_targets(path, is_timed))
            return f"SELECT {quote_literal(found)}::JSON::{kind} AS _targets"
    rows = f"(SELECT list(to_json(_row)::VARCHAR) FROM query_table({quote_literal(source)}) AS _row)"
    return f"SELECT _mzpeak_{parse}({quote_literal(source)}, {rows})::JSON::{kind} AS _targets"


def parse_table_targets(table: str, rows: list[str] | None, is_timed: bool = False) -> str:
    """Parse a table's rows into a JSON list of targets.

    Rows come as JSON, so columns may have any names and types.
    """
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    parsed: list[dict[str, Any]] = [decoder.decode(row) for row in rows or ()]
    if not parsed:
        return "[]"
    cells = [
        (f"row {n}", ["" if v is None else str(v).strip() for v in row.values()])
        for n, row in enumerate(parsed, 1)
    ]
    with relay_errors():
        return json.dumps(target_lists.parse_targets(Sheet(list(parsed[0]), cells), table, is_timed))


def register_windows(given: list[dict[str, float | None]] | None) -> str:
    """Store a query's m/z windows and return a short token, which is cheaper to pass with each spectrum.

    The windows are widened a little, because the query's own condition may round differently.
    """
    pairs = [(w["low"], w["high"]) for w in given or () if None not in w.values()]
    if len(given or ()) > MOST_WINDOWS:
        pairs = [(-np.inf, np.inf)]
    low, high = np.array(pairs, np.float64).reshape(-1, 2).T
    high = np.where(np.isnan(high), np.inf, high)  # In DuckDB every number is below NaN.
    low = np.where(np.isnan(low), -np.inf, low)
    slack = 1e-9 * (1 + np.nan_to_num(np.abs([low, high]), posinf=0).max(axis=0))
    windows = Windows.from_union(low - slack, high + slack)
    token = hashlib.sha256(windows.low.tobytes() + windows.high.tobytes()).hexdigest()[:24]
    with _lock:
        _windows[token] = _windows.pop(token, windows)
        while len(_windows) > _KEPT_WINDOWS:
            _windows.popitem(last=False)
    return token


def decode_signal_within(catalog: Catalog, archive: Archive, indices: Ints, request: str) -> pa.Array:
    """Like `_mzpeak_signal`, but only the points within m/z windows.

    `request` is `<view> <filled or measured> <token>`, with a token from `register_windows`. "measured"
    leaves null-marked points unfilled.
    """
    view, zeros, token = request.split()
    if (windows := _windows.get(token)) is None:
        raise MzPeakError("this prepared query has expired", remedy="Run it through mzpeak_sql.sql again.")
    wanted, order = np.unique(indices, return_inverse=True)
    signal = fetching.read_from_index(archive, wanted, windows, view=view, is_vector=True)
    if signal is None:
        within = Request(fill=zeros == "filled", windows=windows)
        signal = concatenate(
            [
                fetching.read_by_scanning(archive, block, within, view)
                for block in fetching.split_into_blocks(archive, wanted)
            ]
        )
    return pack_lists(catalog, signal.take(order), view)


def add_functions(instance: Instance) -> None:
    add = instance.functions.add
    # DuckDB counts a callable's parameters, so those with defaults are hidden from it.
    table = ["VARCHAR", "VARCHAR[]"]
    add("targets_query", lambda source: build_targets_query(instance, source), ["VARCHAR"], "VARCHAR")
    add("targets", lambda name, rows: parse_table_targets(name, rows), table, "VARCHAR")
    add(
        "timed_targets_query",
        lambda source: build_targets_query(instance, source, True),
        ["VARCHAR"],
        "VARCHAR",
    )
    add("timed_targets", lambda name, rows: parse_table_targets(name, rows, True), table, "VARCHAR")
    add("windows", register_windows, ["STRUCT(low DOUBLE, high DOUBLE)[]"], "VARCHAR")
    as_rows = _make_extractor(instance.run, _pack_rows)
    as_blocks = _make_extractor(
        instance.run, lambda rule, options: pack_blocks(rule, sums.sum_windows(rule, options["threads"]))
    )
    add("sums", as_rows, ["BIGINT", _REQUEST_TYPE], sums.RESULT_TYPE, vectorised=True)
    add("blocks", as_blocks, ["BIGINT", _REQUEST_TYPE], f"{BLOCK_TYPE}[]", vectorised=True)
    trace_rows = _make_extractor(instance.run, lazy_trace.list_trace_rows)
    add("trace_rows", trace_rows, ["BIGINT", _REQUEST_TYPE], sums.RESULT_TYPE, vectorised=True)
    trace_sums = lazy_trace.make_trace_summer(instance.run)
    add("trace_sums", trace_sums, [*["BIGINT"] * 3, _REQUEST_TYPE], "DOUBLE", vectorised=True)
    add("expand", _make_expander(instance.run), ["BIGINT", BLOCK_TYPE], sums.RESULT_TYPE, vectorised=True)
    instance.add_run_function("mode", label_modes, "VARCHAR")
    instance.add_run_function("within", decode_signal_within, SIGNAL_TYPE)
