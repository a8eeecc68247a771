"""Queries over many runs on a Dask cluster."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql import activity, parallel
from mzpeak_sql.connection import connect_to
from mzpeak_sql.engine import scripts
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.extras import Further
from mzpeak_sql.engine.failures import translated
from mzpeak_sql.engine.opening import OnError, opened, skips, study_tables
from mzpeak_sql.engine.progress_bar import silence
from mzpeak_sql.engine.relations import as_relation
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extraction import targets
from mzpeak_sql.locate import Path, Sources, absolute, locate
from mzpeak_sql.quoting import identifier, literal
from mzpeak_sql.spreadsheets import as_table, read_sheet
from mzpeak_sql.statements import sql
from mzpeak_sql.urls import StorageOptions

__all__ = ["map_reduce"]

Tables = dict[str, pa.Table]


def _with_tables(catalog: Catalog, tables: Tables, config: dict[str, Any]) -> duckdb.DuckDBPyConnection:
    con = connect_to(catalog, ":memory:", config)
    with translated():
        for name, rows in tables.items():
            con.register("_sent", rows)
            con.execute(f"CREATE TABLE {identifier(name)} AS FROM _sent")
            con.unregister("_sent")
    return con


def _describe(path: str, _: str, thoroughly: bool) -> Further:
    return Further.of([opened(path, thoroughly)])


def _map(path: str, run: str, shared: tuple[str, Further, Tables, Tables]) -> pa.Table:
    """Run the map SQL on one run.

    DuckDB gets one thread, since Dask runs a task on each of a worker's threads.
    """
    text, further, study, tables = shared
    study = {name: rows.filter(pc.field("run") == run) for name, rows in study.items()}
    catalog = Catalog({run: opened(path, False)}, study, further)
    with (
        _with_tables(catalog, tables, {"threads": 1, "arrow_lossless_conversion": True}) as con,
        translated(),
    ):
        silence(con)  # A local worker shares the command's output.
        if (relation := sql(con, text)) is None:
            raise MzPeakError("the map SQL gives no rows")
        return relation.project("*").to_arrow_table()  # project() renames columns that share a name.


def _sendable(rows: Any) -> pa.Table:
    if not isinstance(rows, str | os.PathLike):
        with translated():
            return as_relation(None, rows, "a table").to_arrow_table()
    path = os.path.expanduser(rows)
    if path.lower().endswith(".parquet"):
        with translated():
            return duckdb.connect().read_parquet(path).to_arrow_table()
    return as_table(read_sheet(path, targets.is_header))


def _with_targets_sent(text: str, tables: Tables, given: Mapping[str, Any]) -> str:
    """Add the target lists that xics() names to `tables`, and return SQL that names those tables.

    The lists are read here, since the workers may not see this machine's files. A file that was `given` as a
    table is read again as a target list: as typed columns it would lose details, such as the sign of +1.

    So is a file that was `given` as a table: as typed columns it would lose details, such as the sign of +1.
    """

    def sent(match: re.Match[str]) -> str:
        path = match[2].replace("''", "'")
        if isinstance(source := given.get(path), str | os.PathLike):
            path = os.fspath(source)
        elif path in tables or not os.path.isfile(os.path.expanduser(path)):
            return match[0]
        name = f"_targets_{len(tables)}"
        tables[name] = (
            _sendable(path)
            if path.lower().endswith(".parquet")
            else targets.tabulate_targets(targets.read_targets(path))
        )
        return match[1] + literal(name)

    return re.sub(r"(?i)(\bxics\s*\(\s*(?:targets\s*:=\s*)?)'((?:[^']|'')+)'", sent, text)


def _each(
    client: Any,
    label: str,
    function: Callable[..., Any],
    work: Sequence[tuple[Any, ...]],
    errors: dict[str, MzPeakError] | None,
) -> dict[str, Any]:
    """Results by run, in the order of the runs. Failures go into `errors`, or are raised."""
    results: dict[str, Any] = {}
    with activity.doing(f"{label} {len(work)} runs", lambda: len(results) / max(len(work), 1)):
        for (path, run, *_), outcome in parallel.on_cluster(client, function, work):
            for note in outcome.warnings:
                warnings.warn(f"{path}: {note}", stacklevel=2)
            if outcome.error is None:
                results[run] = outcome.result
            elif errors is not None and outcome.error.file == path:  # The run is at fault, not the SQL.
                errors[run] = outcome.error
            else:
                raise outcome.error.within(path)
    return {run: results[run] for _, run, *_ in work if run in results}


def map_reduce(
    sources: Sources,
    map_sql: str,
    reduce_sql: str = "FROM results",
    *,
    client: Any = None,
    tables: Mapping[str, Any] | None = None,
    sample_sheet: Path | None = None,
    on_error: OnError = "raise",
    storage_options: StorageOptions = None,
) -> duckdb.DuckDBPyRelation:
    """Run `map_sql` on each run by itself, and `reduce_sql` here on all their rows, which are the table `results`.

    `client` is a Dask client, or a scheduler's address or file; by default a local cluster is started for the call.
    `tables` gives names to small data frames, relations or files, which both queries can use, as they can `sample_sheet`.
    """
    errors: dict[str, MzPeakError] = {}
    skip = skips(on_error)
    paths = {run: absolute(path) for run, path in locate(sources, storage_options, lenient=skip).items()}
    sent = {name: _sendable(rows) for name, rows in (tables or {}).items()}
    map_sql, study = _with_targets_sent(map_sql, sent, tables or {}), study_tables(paths, {}, sample_sheet)
    with translated():
        for text in (map_sql, reduce_sql):
            duckdb.connect().extract_statements(text)
    with parallel.cluster_client(client) as cluster:
        # Each run's views get the extra columns of all the runs, as they do on one connection.
        described = _each(
            cluster,
            "Opening",
            _describe,
            [(path, run, skip) for run, path in paths.items()],
            errors if skip else None,
        )
        shared = parallel.shared(cluster, (map_sql, Further.merged(described.values()), study, sent))
        results = _each(
            cluster,
            "Querying",
            _map,
            [(paths[run], run, shared) for run in described],
            errors if skip else None,
        )
    if not results:
        raise next(iter(errors.values()), MzPeakError("there are no runs to query"))
    study |= study_tables(paths, {run: errors[run] for run in paths if run in errors}, None)
    with translated():
        rows = pa.concat_tables(results.values(), promote_options="permissive")
        con = _with_tables(Catalog({}, study), sent | {"results": rows}, {})
        # The runs' views would be empty on this connection, and a join to one would silently give no rows.
        con.execute(
            ";".join(
                f"DROP VIEW {view}"
                for view in scripts.views()
                if view not in ("sample_sheet", "skipped_runs")
            )
        )
        relation = sql(con, reduce_sql)
    if relation is None:
        raise MzPeakError("the reduce SQL gives no rows")
    return relation
