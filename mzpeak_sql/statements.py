"""`sql`: a query on a connection, with our errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import duckdb

from mzpeak_sql.engine.failures import translated


def sql(
    con: duckdb.DuckDBPyConnection, text: str, params: Sequence[Any] | Mapping[str, Any] | None = None
) -> duckdb.DuckDBPyRelation | None:
    """Run SQL and return the last statement's relation."""
    with translated():
        return con.sql(text, params=params)
