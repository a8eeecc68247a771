"""One interface to the inputs that `write` takes: SQL text, relations, Arrow tables and data frames."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import duckdb
import pyarrow as pa

from mzpeak_sql.engine import sql_text
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.relations import as_relation
from mzpeak_sql.engine.sorting import LIST_ROWS, POINT_ROWS
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_identifier


class Input:
    """Rows that can be read more than once. Core column names are matched whatever their case."""

    def __init__(self, con: duckdb.DuckDBPyConnection, given: Any, role: str, known: Collection[str]) -> None:
        self.role = role
        self.sql: str | None = None
        self.is_query = isinstance(given, str | duckdb.DuckDBPyRelation)
        with translate_errors():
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
        if isinstance(given, str):
            text = f"FROM {given}" if re.fullmatch(r"[\w.]+", given) else given
            statements = con.extract_statements(text)
            if len(statements) != 1 or statements[0].type.name not in ("SELECT", "MULTI"):
                raise MzPeakError(f"{self.role} must be one SELECT or FROM query")
            return sql_text.bind_query(con, sql_text.split_statements(con, text)[0])
        return as_relation(con, given, self.role)

    def require(self, *names: str) -> None:
        missing = [name for name in names if name not in self.columns]
        if missing:
            cause = f"{self.role} lacks the column {' and '.join(missing)}"
            raise MzPeakError(cause, remedy=f"It has {', '.join(self.columns)}.")

    def has_order(self) -> bool:
        """Whether the order of the rows is the user's choice and not DuckDB's."""
        return self.sql is None or re.search(r"\border\s+by\b", self.sql, re.IGNORECASE) is not None

    def batches(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """The rows in tables of at most some megabytes.

        The first is empty, so that the columns are always known.
        """
        chosen = ", ".join(
            f"{quote_identifier(self._spelled[name])} AS {quote_identifier(name)}" for name in columns
        )
        rows = LIST_ROWS if self.lists & set(columns) - {"parameters", "scan_windows"} else POINT_ROWS
        with translate_errors(), self._relation.project(chosen).to_arrow_reader(rows) as reader:
            yield reader.schema.empty_table()
            for batch in reader:
                yield pa.Table.from_batches([batch])

    def table(self, columns: Sequence[str]) -> dict[str, pa.Array]:
        table = pa.concat_tables(self.batches(columns))
        return {name: ragged.make_contiguous(table[name]) for name in columns}
