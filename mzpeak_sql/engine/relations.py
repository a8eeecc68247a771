"""Turning an Arrow table, a data frame or a dict of columns into a DuckDB relation."""

from __future__ import annotations

from typing import Any

import duckdb
import pyarrow as pa

from mzpeak_sql.errors import MzPeakError


def as_relation(con: duckdb.DuckDBPyConnection | None, rows: Any, role: str) -> duckdb.DuckDBPyRelation:
    if isinstance(rows, duckdb.DuckDBPyRelation):
        return rows
    con = con or duckdb.connect()
    if type(rows).__module__.split(".")[0] == "pandas" and hasattr(rows, "columns"):
        return con.from_df(rows if rows.index.names == [None] else rows.reset_index())
    if hasattr(rows, "__arrow_c_stream__") or isinstance(rows, dict):
        return con.from_arrow(pa.table(rows))
    raise MzPeakError(f"{role} must be a relation, an Arrow table or a data frame, not {type(rows).__name__}")
