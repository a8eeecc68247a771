"""The rows of `mzpeak-sql quantify`, gathered on disk, and the long and wide tables that are made of them."""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count

import duckdb
import pyarrow as pa

from mzpeak_sql.engine.catalog import SKIPPED_RUNS
from mzpeak_sql.engine.progress_bar import hide_progress_bar
from mzpeak_sql.files import atomic
from mzpeak_sql.support import stopping
from mzpeak_sql.support.quoting import quote_identifier

_PRIVATE = (
    "run",
    "target_index",
    "expected_time",
    "trace",
)  # Columns of `peaks` that the long table leaves out.
_IS_FLAGGED = "area IS NOT NULL AND flag <> ''"


def _make_unique(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """A name that is taken, in either case, gets a number: name_2."""
    used, unique = {name.lower() for name in taken}, []
    for name in names:
        tries = (f"{name}_{number}" if number > 1 else name for number in count(1))
        unique.append(next(each for each in tries if each.lower() not in used))
        used.add(unique[-1].lower())
    return unique


class Study:
    """`con` has the tables peaks (a row for each run and target), targets, places (the runs' order) and sheet."""

    def __init__(
        self, con: duckdb.DuckDBPyConnection, paths: Mapping[str, str], sheet: pa.Table | None
    ) -> None:
        self.con, self.paths = con, paths
        self.skipped: dict[str, str] = {}
        self._done: set[str] = set()
        sheet = pa.table({"run": pa.nulls(0, pa.string())}) if sheet is None else sheet
        # The sheet's headers are the user's, so inside the database its columns have numbers.
        self._headers: list[str] = sheet.column_names[1:]
        numbered = sheet.rename_columns(["run", *(f"c{at}" for at in range(len(self._headers)))])
        con.from_arrow(numbered.append_column("sheet_row", pa.array(range(len(sheet)), pa.int64()))).create(
            "sheet"
        )
        con.from_arrow(pa.table({"run": pa.array(paths, pa.string()), "place": range(len(paths))})).create(
            "places"
        )

    @property
    def runs(self) -> list[str]:
        return [run for run in self.paths if run in self._done]

    def add_run(self, run: str, rows: pa.Table) -> None:
        relation = self.con.from_arrow(rows)
        if self._done:
            relation.insert_into("peaks")
        else:
            relation.create("peaks")
        self._done.add(run)

    def label_targets(self) -> None:
        """Give each target a label of its own: its name, with its m/z or else its place if the name repeats."""
        rows = self.con.execute(
            "SELECT target_index, name, mz FROM peaks WHERE run = $1 ORDER BY target_index", self.runs[:1]
        ).fetchall()
        names, ions = Counter(row[1] for row in rows), Counter((name, f"{mz:.4f}") for _, name, mz in rows)
        labels = [
            name
            if names[name] == 1
            else f"{name} ({mz:.4f})"
            if ions[name, f"{mz:.4f}"] == 1
            else f"{name} (row {at + 1})"
            for at, name, mz in rows
        ]
        self.con.from_arrow(pa.table({"target_index": [row[0] for row in rows], "label": labels})).create(
            "targets"
        )

    def _list_sheet_columns(self, taken: Iterable[str]) -> list[str]:
        names = _make_unique(self._headers, ["run", *taken])
        return [f"sheet.c{at} AS {quote_identifier(name)}" for at, name in enumerate(names)]

    def select_long(self) -> duckdb.DuckDBPyRelation:
        """The macro's columns, with the sample sheet's after `run`."""
        own = [name for name in self.con.table("peaks").columns if name not in _PRIVATE]
        columns = ["peaks.run", *self._list_sheet_columns(own), *(f"peaks.{name}" for name in own)]
        return self.con.sql(
            f"SELECT {', '.join(columns)} FROM peaks JOIN places USING (run) LEFT JOIN sheet USING (run) "
            "ORDER BY places.place, sheet.sheet_row, peaks.target_index"
        )

    def select_wide(self, cell: str = "area", *, lists_flagged: bool = False) -> duckdb.DuckDBPyRelation:
        """`run`, the sample sheet's columns, and a column for each target, in the list's order.

        `cell` is SQL on a row of `peaks`. With `lists_flagged`, a column before the targets' names the flagged areas.
        """
        rows = self.con.execute("SELECT label FROM targets ORDER BY target_index").fetchall()
        own = ["flagged"] * lists_flagged
        labels = _make_unique((label for (label,) in rows), ["run", *own])
        cells = [f"found.cells[{at}] AS {quote_identifier(label)}" for at, label in enumerate(labels, 1)]
        columns = [
            "found.run",
            *self._list_sheet_columns([*own, *labels]),
            *(f"found.{name}" for name in own),
            *cells,
        ]
        return self.con.sql(
            f"SELECT {', '.join(columns)} FROM (SELECT run, list({cell} ORDER BY target_index) AS cells, "
            f"string_agg(label, '; ' ORDER BY target_index) FILTER ({_IS_FLAGGED}) AS flagged "
            "FROM peaks JOIN targets USING (target_index) GROUP BY run) found "
            "JOIN places USING (run) LEFT JOIN sheet USING (run) ORDER BY places.place, sheet.sheet_row"
        )

    def select_shaded(self) -> duckdb.DuckDBPyRelation:
        """The targets' columns of the wide table, true where an area is flagged."""
        wide = self.select_wide(_IS_FLAGGED)
        return wide.project(
            ", ".join(f"#{at}" for at in range(len(self._headers) + 2, len(wide.columns) + 1))
        )

    def select_skipped(self) -> duckdb.DuckDBPyRelation:
        rows = [
            {"run": run, "path": str(path), "error": self.skipped[run]}
            for run, path in self.paths.items()
            if run in self.skipped
        ]
        return self.con.from_arrow(pa.Table.from_pylist(rows, SKIPPED_RUNS))

    def summarize(self) -> str:
        ((rows, found, flagged),) = self.con.execute(
            "SELECT count(*), count(area), count(nullif(flag, '')) FILTER (area IS NOT NULL) FROM peaks"
        ).fetchall()
        skipped = f" Skipped: {', '.join(run for run in self.paths if run in self.skipped)}" * bool(
            self.skipped
        )
        return (
            f"Found {found:,} of {rows:,} peaks in {len(self._done):,} of {len(self.paths):,} runs, "
            f"and flagged {flagged:,} of those.{skipped}"
        )


@contextmanager
def open_study(paths: Mapping[str, str], sheet: pa.Table | None) -> Iterator[Study]:
    """A study in a temporary database, which spills to disk what does not fit in a gigabyte."""
    folder = tempfile.mkdtemp(prefix="mzpeak-sql-")
    with (
        stopping.clean_after(lambda: atomic.remove(folder)),
        duckdb.connect(
            config={"memory_limit": "1GB", "temp_directory": os.path.join(folder, "spilled")}
        ) as con,
    ):
        hide_progress_bar(con)
        yield Study(con, paths, sheet)
