"""Queries over many runs on a Dask cluster."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.analysis.targets import target_lists
from mzpeak_sql.api.connection import connect_to
from mzpeak_sql.api.statements import sql
from mzpeak_sql.engine import definitions
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.extra_columns import ExtraColumns
from mzpeak_sql.engine.instance import get_instance
from mzpeak_sql.engine.opening import OnError, build_study_tables, open_and_check, should_skip
from mzpeak_sql.engine.progress_bar import hide_progress_bar
from mzpeak_sql.engine.relations import as_relation
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import Path, Sources, identify_file, make_absolute, resolve_path
from mzpeak_sql.files.spreadsheets import tabulate_sheet
from mzpeak_sql.files.urls import StorageOptions, is_url
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.formats.mzpeak.read.caveats import warn_of_calibration, warn_of_left_out
from mzpeak_sql.support import activity, processes
from mzpeak_sql.support.quoting import quote_identifier, quote_literal

__all__ = ["map_reduce"]

Tables = dict[str, pa.Table]


def _connect_with_tables(
    catalog: Catalog, tables: Tables, config: dict[str, Any]
) -> duckdb.DuckDBPyConnection:
    con = connect_to(catalog, ":memory:", config)
    with translate_errors():
        for name, rows in tables.items():
            con.register("_sent", rows)
            con.execute(f"CREATE TABLE {quote_identifier(name)} AS FROM _sent")
            con.unregister("_sent")
    return con


def _describe_columns(path: str, _: str, thoroughly: bool) -> ExtraColumns:
    archives = [open_and_check(path, thoroughly)]
    warn_of_calibration(archives)
    warn_of_left_out(archives)
    return ExtraColumns.from_archives(archives)


@dataclass
class _MapJob:
    """What all runs' tasks share. A worker has one copy, and drops it when the call ends."""

    text: str
    further: ExtraColumns
    study: Tables
    tables: Tables
    is_one_query: (
        bool  # Other SQL may leave tables or settings behind, and gets a new connection for each run.
    )
    folder: str = field(default_factory=os.getcwd)  # The caller's, in which its relative paths start.
    # Connecting takes longer than querying a small run, so a connection goes on to a run of a similar size.
    # These are the idle ones, with their catalogs' numbers, by that size.
    idle: dict[int, list[tuple[duckdb.DuckDBPyConnection, int]]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"idle": {}}


@contextmanager
def _borrow_connection(job: _MapJob, catalog: Catalog) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection whose views show `catalog`. It has one thread, since Dask runs a task on each of a worker's."""
    # Besides the catalog's number, the views' SQL holds only its refusals, and its size for the planner.
    can_share = job.is_one_query and not catalog.refusals
    idle = job.idle.setdefault(catalog.estimate_rows("each_run").bit_length() // 4, []) if can_share else []
    try:
        con, catalog.number = idle.pop()
    except IndexError:
        con = _connect_with_tables(catalog, job.tables, {"threads": 1, "arrow_lossless_conversion": True})
        con.execute(f"SET file_search_path = {quote_literal(job.folder)}")
        hide_progress_bar(con)  # A local worker shares the command's output.
    else:
        instance = get_instance(con)
        instance.registered["memory", "main"] = [instance.adopt(catalog)]
    with ExitStack() as closing:
        closing.enter_context(con)
        yield con
        if can_share:
            closing.pop_all()
            idle.append((con, catalog.number))


def _query_run(path: str, run: str, job: _MapJob) -> pa.Table:
    study = {name: rows.filter(pc.field("run") == run) for name, rows in job.study.items()}
    catalog = Catalog({run: open_and_check(path, False)}, study, job.further)
    with translate_errors(), _borrow_connection(job, catalog) as con:
        if (relation := sql(con, job.text)) is None:
            raise MzPeakError("the map SQL gives no rows")
        if len({name.lower() for name in relation.columns}) < len(relation.columns):
            relation = relation.project("*")  # This renames columns that share a name.
        return relation.to_arrow_table()


def _make_sendable(rows: Any, options: StorageOptions) -> pa.Table:
    if not isinstance(rows, str | os.PathLike):
        with translate_errors():
            return as_relation(None, rows, "a table").to_arrow_table()
    path = resolve_path(rows, options)
    if path.lower().endswith(".parquet"):
        with translate_errors():
            return (
                duckdb.connect().read_parquet(identify_file(path) if is_url(path) else path).to_arrow_table()
            )
    return tabulate_sheet(target_lists.read_target_sheet(path))


def _attach_targets(text: str, tables: Tables, given: Mapping[str, Any], options: StorageOptions) -> str:
    """Add the target lists that xics() and quantify() name to `tables`, and return SQL that names those tables.

    The lists are read here, since the workers may not see this machine's files. A file that was `given` as a
    table is read again as a target list: as typed columns it would lose details, such as the sign of +1.
    """

    def attach(match: re.Match[str]) -> str:
        path = match[2].replace("''", "'")
        if isinstance(source := given.get(path), str | os.PathLike):
            path = os.fspath(source)
        elif path in tables or not (is_url(path) or os.path.isfile(os.path.expanduser(path))):
            return match[0]
        # As on one connection, a web server that only the SQL names gets none of the sources' credentials.
        path = resolve_path(path, None if source is None and path.lower().startswith("http") else options)
        name = f"_targets_{len(tables)}"
        tables[name] = (
            _make_sendable(path, options)
            if path.lower().endswith(".parquet")
            else target_lists.tabulate_targets(
                target_lists.read_targets(path, "quantify" in match[1].lower())
            )
        )
        return match[1] + quote_literal(name)

    return re.sub(
        r"(?i)(\b(?:xics|quantify|_quantify_traces)\s*\(\s*(?:targets\s*:=\s*)?)'((?:[^']|'')+)'",
        attach,
        text,
    )


def _repeat_warnings(outcomes: Mapping[str, processes.Outcome], said: set[str]) -> None:
    """Give the workers' warnings here: each once, naming the first run that had it. `outcomes` are by path."""
    found: dict[str, tuple[str, dict[str, None]]] = {}
    for path, outcome in outcomes.items():
        for warning in outcome.warnings:
            note = warning.removeprefix(f"{path}: ")
            found.setdefault(outcome.topics.get(warning, note), (note, {}))[1][path] = None
    for topic, (note, (first, *others)) in found.items():
        if topic not in said:
            said.add(topic)
            warnings.warn(f"{first}{f' and {len(others)} more' * bool(others)}: {note}", stacklevel=4)


def _gather_by_run(
    client: Any,
    label: str,
    function: Callable[..., Any],
    work: Sequence[tuple[Any, ...]],
    errors: dict[str, MzPeakError] | None,
    said: set[str],
) -> dict[str, Any]:
    """Results by run, in the order of the runs. Failures go into `errors`, or are raised."""
    done: dict[str, processes.Outcome] = {}
    try:
        with activity.report_work(f"{label} {len(work)} runs", lambda: len(done) / max(len(work), 1)):
            for (path, run, *_), outcome in processes.run_on_cluster(client, function, work):
                done[run] = outcome
                if outcome.error is None:
                    continue
                if errors is None or outcome.error.file != path:  # The SQL is at fault, if the run is not.
                    raise outcome.error.within(path)
                errors[run] = outcome.error
    finally:
        _repeat_warnings({str(path): done[run] for path, run, *_ in work if run in done}, said)
    return {run: done[run].result for _, run, *_ in work if done[run].error is None}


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
    skip = should_skip(on_error)
    paths = {
        run: make_absolute(path) for run, path in locate_runs(sources, storage_options, lenient=skip).items()
    }
    sent = {name: _make_sendable(rows, storage_options) for name, rows in (tables or {}).items()}
    map_sql = _attach_targets(map_sql, sent, tables or {}, storage_options)
    study = build_study_tables(paths, {}, sample_sheet, storage_options)
    with translate_errors():
        statements, _ = map(duckdb.connect().extract_statements, (map_sql, reduce_sql))
    is_one_query = [each.type for each in statements] == [duckdb.StatementType.SELECT]
    said: set[str] = set()
    with processes.open_client(client) as cluster:
        # Each run's views get the extra columns of all the runs, as they do on one connection.
        described = _gather_by_run(
            cluster,
            "Opening",
            _describe_columns,
            [(path, run, skip) for run, path in paths.items()],
            errors if skip else None,
            said,
        )
        shared = processes.share_argument(
            cluster, _MapJob(map_sql, ExtraColumns.merged(described.values()), study, sent, is_one_query)
        )
        results = _gather_by_run(
            cluster,
            "Querying",
            _query_run,
            [(paths[run], run, shared) for run in described],
            errors if skip else None,
            said,
        )
    if not results:
        raise next(iter(errors.values()), MzPeakError("there are no runs to query"))
    study |= build_study_tables(paths, {run: errors[run] for run in paths if run in errors}, None)
    with translate_errors():
        rows = pa.concat_tables(results.values(), promote_options="permissive")
        con = _connect_with_tables(Catalog({}, study), sent | {"results": rows}, {})
        # The runs' views would be empty on this connection, and a join to one would silently give no rows.
        con.execute(
            ";".join(
                f"DROP VIEW {view}"
                for view in definitions.load_views()
                if view not in ("sample_sheet", "skipped_runs")
            )
        )
        relation = sql(con, reduce_sql)
    if relation is None:
        raise MzPeakError("the reduce SQL gives no rows")
    return relation
