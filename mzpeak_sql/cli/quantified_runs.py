"""Running the macro quantify() on one run at a time, so that memory stays flat and a bad run fails alone."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import duckdb
import pyarrow as pa

from mzpeak_sql.api.connection import connect_to
from mzpeak_sql.cli import common
from mzpeak_sql.cli.quantified_study import Study
from mzpeak_sql.display.review.packing import allot_points, pack_traces
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.opening import open_catalog
from mzpeak_sql.engine.progress_bar import hide_progress_bar
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import is_url
from mzpeak_sql.formats import registry
from mzpeak_sql.support import activity, memo, stopping
from mzpeak_sql.support.processes import run_jobs
from mzpeak_sql.support.quoting import quote_literal

_TRACES_AT_A_TIME = 256


@dataclass(frozen=True)
class Request:
    arguments: str  # Of the macro, as SQL.
    targets: int
    trace_points: int  # For each trace in the report, or 0 if there is no report.

    @classmethod
    def prepare(cls, path: str, options: Mapping[str, Any], runs: int, with_traces: bool) -> Request:
        """Read the list before any run, so that its faults are not blamed on every run."""
        if registry.find_format(path) or os.path.isdir(path):
            raise MzPeakError(
                "it is not a list", path, remedy="The compound list comes first, then the runs."
            )
        if not is_url(path) and not os.path.isfile(os.path.expanduser(path)):
            raise MzPeakError(
                "there is no such file", path, remedy="The compound list comes first, then the runs."
            )
        # Without ./ the macro would take a bare file name for the name of a table.
        given = [quote_literal(path if any(mark in path for mark in "./\\") else f"./{path}")] + [
            f"{name} := {quote_literal(value) if isinstance(value, str) else value}"
            for name, value in options.items()
            if value is not None
        ]
        sizing = [
            given[0],
            *(each for each in given[1:] if each.startswith(("isotopologues ", "ppm ", "tolerance "))),
        ]
        with connect_to(Catalog({}), ":memory:", None) as con:
            ((count,),) = con.sql(
                f"SELECT len(_targets) FROM _quantified_targets({', '.join(sizing)})"
            ).fetchall()
        if not count:
            raise MzPeakError("it lists no compounds", path)
        return cls(", ".join(given), count, allot_points(count * runs) * with_traces)

    def check_fits_workbook(self, runs: int) -> None:
        from mzpeak_sql.engine.xlsx_output import MAX_ROWS

        if runs * self.targets > MAX_ROWS:
            raise MzPeakError(
                f"{runs:,} runs by {self.targets:,} compounds are more than the {MAX_ROWS:,} rows of an Excel sheet",
                remedy="Write .csv, .tsv or .parquet.",
            )


def _fetch_rows(con: duckdb.DuckDBPyConnection, request: Request) -> pa.Table:
    if not request.trace_points:
        rows = con.sql(f"FROM quantify({request.arguments})").to_arrow_table()
        return rows.append_column("target_index", pa.array(range(len(rows))))
    relation = con.sql(f"SELECT * EXCLUDE (precursor_mz) FROM _quantify_traces({request.arguments})")
    with relation.to_arrow_reader(_TRACES_AT_A_TIME) as reader:
        return pa.concat_tables(pack_traces(batch, request.trace_points) for batch in reader)


def _quantify_run(path: str, run: str, request: Request) -> pa.Table:
    """One row for each target."""
    memo.forget_all()  # What was kept of the run before is of no use now, and holds on to its metadata.
    (archive,) = open_catalog([path]).archives
    with (
        connect_to(Catalog({run: archive}), ":memory:", None) as con,
        stopping.cancel_on_stop(con.interrupt),
        translate_errors(),
    ):
        hide_progress_bar(con)
        return _fetch_rows(con, request)


def quantify_runs(request: Request, study: Study, skip: bool, jobs: int | None) -> None:
    """Add each run's rows to `study`. With `skip`, a run that fails, at whatever point, adds only its error."""
    work = [(path, run, request) for run, path in study.paths.items()]
    done = 0
    with activity.report_work("Quantifying", lambda: done / max(len(work), 1)):
        for (path, run, _), outcome in run_jobs(_quantify_run, work, jobs):
            stopping.check_not_stopped()
            done += 1
            for note in outcome.warnings:
                warnings.warn(note, stacklevel=2)
            if outcome.error is None:
                study.add_run(run, outcome.result)
            elif skip:
                study.skipped[run] = str(outcome.error.within(path))
                common.say(f"Warning: the run {run} is skipped: {study.skipped[run]}", err=True)
            else:
                error = outcome.error.within(path)
                advice = [error.remedy, "--on-error skip goes on without this run." * (len(work) > 1)]
                raise MzPeakError(error.cause, error.file, error.place, " ".join(filter(None, advice)))
    if not study.runs:
        raise MzPeakError("no run could be read, so nothing is written")
    study.label_targets()
