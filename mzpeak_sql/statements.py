"""`sql`: statements on a connection, with `COPY` to archives and our errors."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import duckdb

from mzpeak_sql.engine import sql_text
from mzpeak_sql.engine.failures import translated
from mzpeak_sql.errors import MzPeakError

Parameters = Sequence[Any] | Mapping[str, Any] | None


def sql(
    con: duckdb.DuckDBPyConnection, text: str, params: Parameters = None
) -> duckdb.DuckDBPyRelation | None:
    """Run SQL and return the last statement's relation, or None if it gives no rows.

    Beyond what `con.sql` does, `COPY (query) TO 'x.mzpeak'` writes an archive. `params` fill the
    placeholders of the last statement.
    """
    with translated():
        return _run(con, all_but_last(con, text), params)


def all_but_last(con: duckdb.DuckDBPyConnection, text: str) -> str:
    """Run the statements before the last one, and return that."""
    statements = sql_text.split(con, text)
    if not statements:
        raise MzPeakError("there is no SQL statement to run")
    for earlier in statements[:-1]:
        if (result := _run(con, earlier, None)) is not None:
            result.fetchall()
    return statements[-1]


def _run(con: duckdb.DuckDBPyConnection, text: str, params: Parameters) -> duckdb.DuckDBPyRelation | None:
    if re.search(r"\bcopy\b.*mzpeak", text, re.IGNORECASE | re.DOTALL):
        from mzpeak_sql.results.copy_statement import parse_copy
        from mzpeak_sql.results.writing import write_results

        if copy := parse_copy(text):
            query = con.sql(copy.query, params=params) if params else copy.query
            write_results(con, copy.path, {"": query, **copy.inputs}, copy.options)
            return None
    return con.sql(text, params=params)
