"""One face for what `write` takes: SQL text, relations, Arrow tables and data frames."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import duckdb
import pyarrow as pa

from mzpeak_sql import ragged
from mzpeak_sql.engine import sql_text
from mzpeak_sql.engine.failures import translated
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.quoting import identifier

_POINT_ROWS = 2**19
_LIST_ROWS = 128
_SORT_MEMORY = "600MB"


class Input:
    """Rows that can be read more than once. Core column names are matched whatever their case."""

    def __init__(self, con: duckdb.DuckDBPyConnection, given: Any, role: str, known: Collection[str]) -> None:
        self.role = role
        self.sql: str | None = None
        self.is_query = isinstance(given, str | duckdb.DuckDBPyRelation)
        with translated():
            self._relation = self._as_relation(con, given)
            if self.is_query:
                self.sql = given if isinstance(given, str) else self._relation.sql_query()
            names = self._relation.columns
            self._spelled = {
                name.lower() if name.lower() in known else name: name for name in reversed(names)
            }
            kinds = dict(zip(reversed(names), reversed(self._relation.types), strict=True))
        self.columns = list(reversed(self._spelled))
        self.lists = {name for name in self.columns if kinds[self._spelled[name]].id in ("list", "array")}

    def _as_relation(self, con: duckdb.DuckDBPyConnection, given: Any) -> duckdb.DuckDBPyRelation:
        if isinstance(given, duckdb.DuckDBPyRelation):
            return given
        if isinstance(given, str):
            text = f"FROM {given}" if re.fullmatch(r"[\w.]+", given) else given
            statements = con.extract_statements(text)
            if len(statements) != 1 or statements[0].type.name not in ("SELECT", "MULTI"):
                raise MzPeakError(f"{self.role} must be one SELECT or FROM query")
            return con.sql(sql_text.split(con, text)[0])
        if type(given).__module__.split(".")[0] == "pandas" and hasattr(given, "columns"):
            return con.from_df(given if given.index.names == [None] else given.reset_index())
        if hasattr(given, "__arrow_c_stream__") or isinstance(given, dict):
            return con.from_arrow(pa.table(given))
        raise MzPeakError(
            f"{self.role} must be SQL, a relation, an Arrow table or a data frame, not {type(given).__name__}"
        )

    def require(self, *names: str) -> None:
        missing = [name for name in names if name not in self.columns]
        if missing:
            cause = f"{self.role} lacks the column {' and '.join(missing)}"
            raise MzPeakError(cause, remedy=f"It has {', '.join(self.columns)}.")

    def has_order(self) -> bool:
        """Whether the order of the rows is the user's choice and not DuckDB's."""
        return self.sql is None or re.search(r"\border\s+by\b", self.sql, re.IGNORECASE) is not None

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """At least one table, and none of more than some megabytes."""
        chosen = ", ".join(f"{identifier(self._spelled[name])} AS {identifier(name)}" for name in columns)
        rows = _LIST_ROWS if self.lists & set(columns) - {"parameters", "scan_windows"} else _POINT_ROWS
        with translated(), self._relation.project(chosen).to_arrow_reader(rows) as reader:
            yield reader.schema.empty_table()
            for batch in reader:
                yield pa.Table.from_batches([batch])

    def table(self, columns: Sequence[str]) -> dict[str, pa.Array]:
        table = pa.concat_tables(self.batches(columns))
        return {name: ragged.whole(table[name]) for name in columns}


def sorted_by(tables: Iterator[pa.Table], keys: Sequence[str], folder: str) -> Iterator[pa.Table]:
    """Sort in a database of our own, whose memory is bounded and which spills into `folder`."""
    first = next(tables)
    raised: list[BaseException] = []

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            yield from first.to_batches()
            for table in tables:
                yield from table.to_batches()
        except BaseException as error:  # DuckDB would pass on its text only.
            raised.append(error)

    rows = _LIST_ROWS if any(ragged.is_list(field.type) for field in first.schema) else _POINT_ROWS
    with (
        tempfile.TemporaryDirectory(prefix=".mzpeak-sql-", dir=folder) as scratch,
        translated(),
        duckdb.connect(
            config={"memory_limit": _SORT_MEMORY, "temp_directory": scratch, "threads": 2}
        ) as sorter,
    ):
        sorter.execute("SET enable_progress_bar = false")
        stream = pa.RecordBatchReader.from_batches(first.schema, batches()).__arrow_c_stream__()
        with (
            sorter.from_arrow(stream).order(", ".join(map(identifier, keys))).to_arrow_reader(rows) as reader
        ):
            for batch in reader:
                if raised:
                    break
                yield pa.Table.from_batches([batch])
        if raised:
            raise raised[0]
