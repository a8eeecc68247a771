"""Silencing DuckDB's own progress bar, or reading its progress.

DuckDB prints the bar to standard output in any process that it takes for interactive.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import duckdb


def hide_progress_bar(con: duckdb.DuckDBPyConnection) -> None:
    with suppress(duckdb.InvalidInputException):  # In Jupyter without ipywidgets, where there is no bar.
        con.execute("SET enable_progress_bar = false")


def watch_progress(con: duckdb.DuckDBPyConnection) -> Callable[[], float | None]:
    """A function that tells how far the connection's query has come."""
    con.execute("SET enable_progress_bar = true; SET enable_progress_bar_print = false")
    return lambda: share / 100 if (share := con.query_progress()) >= 0 else None
