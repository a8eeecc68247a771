"""Libraries in SQL: their views, their summary, and the search as a function."""

from __future__ import annotations

import os
import secrets

import duckdb
import numpy as np
import pyarrow as pa

from mzpeak_sql.engine import definitions, sql_text, text_output
from mzpeak_sql.engine.duckdb_errors import translate_errors, wrap_relation
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.files.locate import Path
from mzpeak_sql.formats.suffixes import check_output_name
from mzpeak_sql.library.entry_columns import stream_tables
from mzpeak_sql.support.quoting import quote_identifier


def _check_names_are_free(con: duckdb.DuckDBPyConnection, schema: str) -> None:
    """Raise if a user's table or view has the name of a library view.

    Views that read `_library` are ours to replace.
    """
    taken = con.execute(
        "SELECT name FROM (SELECT database_name, schema_name, table_name AS name FROM duckdb_tables() UNION ALL "
        r"SELECT database_name, schema_name, view_name FROM duckdb_views() WHERE NOT regexp_matches(sql, '\b_library\b')) "
        "WHERE database_name = current_database() AND lower(schema_name) = lower($1) AND lower(name) IN $2",
        [schema, list(definitions.load_views("library"))],
    ).fetchall()
    if taken:
        raise MzPeakError(
            f"schema {schema} already has your table or view {taken[0][0]}, and mzpeak-sql needs that name",
            remedy='Rename yours, or put the library in another schema with schema="lib".',
        )


def register(con: duckdb.DuckDBPyConnection, path: Path, *, schema: str = "main") -> None:
    """Show a Yogimass library, as it is now, in the views `library_entries` and `library_tokens`."""
    rows, home, name = (
        pa.concat_tables(stream_tables(path)),
        quote_identifier(schema),
        f"_library_{secrets.token_hex(4)}",
    )
    statements = [
        f"CREATE SCHEMA IF NOT EXISTS {home}",
        f"CREATE OR REPLACE TABLE {home}._library AS FROM {name}",
    ]
    for view, described in definitions.load_views("library").items():
        query = definitions.fill_placeholders(described.query, lambda table: f"{home}._{table}")
        statements += [
            f"CREATE OR REPLACE VIEW {home}.{view} AS {query}",
            *described.comments(f"{home}.{view}"),
        ]
    with translate_errors():
        _check_names_are_free(con, schema)
        con.register(name, rows.append_column("library_index", pa.array(np.arange(len(rows)))))
        try:
            con.execute(";".join(statements))
        finally:
            con.unregister(name)


def summarise_library(path: Path) -> duckdb.DuckDBPyRelation:
    shown = ["identifier", "precursor_mz", "name", "retention_time"]
    rows = pa.concat_tables(table.select(shown) for table in stream_tables(path))
    return duckdb.connect().from_arrow(rows.rename_columns({"identifier": "id"}))


def export_library_summary_csv(library_path: Path, output_path: Path, *, overwrite: bool = False) -> None:
    """Write `id`, `precursor_mz`, `name` and `retention_time`. Text that a spreadsheet would run gets an apostrophe."""
    check_output_name(os.fspath(output_path), "CSV", ("csv", "txt"))
    rows = summarise_library(library_path)
    with atomic.draft_file(os.path.expanduser(output_path), overwrite) as file, translate_errors():
        file.writelines(text_output.render_csv(rows))


def search(
    con: duckdb.DuckDBPyConnection,
    library: Path,
    *,
    queries: str | None = None,
    method: str | None = None,
    top_k: int = 5,
    min_score: float = 0,
    tolerance: float = 0.02,
    precursor_ppm: float | None = None,
    precursor_tolerance: float | None = None,
    min_matched_peaks: int = 0,
    remove_precursor: bool = False,
    same_polarity: bool = True,
) -> duckdb.DuckDBPyRelation:
    """The macro `library_search` on a connection of ours, as a relation."""
    if not isinstance(library, str | os.PathLike) or not isinstance(queries, str | None):
        raise MzPeakError(
            "library must be one path, glob or folder, and queries the name of a table or data frame"
        )
    arguments = [
        os.fspath(library),
        queries,
        method,
        top_k,
        min_score,
        tolerance,
        precursor_ppm,
        precursor_tolerance,
        min_matched_peaks,
        remove_precursor,
        same_polarity,
    ]
    with translate_errors():
        return wrap_relation(
            sql_text.bind_query(con, "FROM library_search(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", arguments)
        )
