"""Giving a new in-memory database its views and macros from a template in the cache.

Parsing and binding their hundreds of statements takes ten times as long as starting DuckDB. Copying them, comments
included, from a database file needs neither. So the first connection saves what it made, and later ones copy that.

A template serves all runs with the same columns. Its views name no catalog and no sizes: they ask the two macros of
`_define_locators`, which each connection makes for itself. If the cache cannot be used, the statements are run.
"""

from __future__ import annotations

import copy
import os
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress

import duckdb

from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.filesystem import ANY_CATALOG, LOCATE_MACRO, ROWS_MACRO
from mzpeak_sql.engine.tables import TABLES
from mzpeak_sql.files import cache
from mzpeak_sql.support.quoting import quote_literal

_KIND = "views"
_KEPT = 32  # Templates in the cache, of about 200 kB each.
_ALIAS = "_mzpeak_template"


def _define_locators(catalog: Catalog) -> str:
    sizes = " ".join(f"WHEN '{table}' THEN {catalog.estimate_rows(table)}" for table in TABLES)
    return (
        f"CREATE OR REPLACE MACRO {LOCATE_MACRO}(_path) AS replace(_path, '//{ANY_CATALOG}/', '//{catalog.number}/');"
        f"CREATE OR REPLACE MACRO {ROWS_MACRO}(_table) AS CASE _table {sizes} END;"
        f"COMMENT ON MACRO {LOCATE_MACRO} IS 'Internal: where the tables of this connection are.';"
        f"COMMENT ON MACRO {ROWS_MACRO} IS 'Internal: about how many rows a table has.'"
    )


def _list_column_types(catalog: Catalog) -> list[object]:
    """What a saved view depends on besides its SQL."""
    return [
        [(table.columns, list(catalog.list_extra_columns(name))) for name, table in TABLES.items()],
        [[extra.type for extra in arrays.values()] for arrays in catalog.arrays.values()],
        [table.schema.types for table in catalog.study.values()],
    ]


def _copy_schema(con: duckdb.DuckDBPyConnection, path: str, options: str, direction: str) -> bool:
    try:
        con.execute(f"ATTACH {quote_literal(path)} AS {_ALIAS} (TYPE duckdb, {options})")
        try:
            con.execute(f"COPY FROM DATABASE {direction} (SCHEMA)")
        finally:
            con.execute(f"DETACH {_ALIAS}")
    except (duckdb.Error, UnicodeError):
        return False
    return True


def _load_template(con: duckdb.DuckDBPyConnection, path: str) -> bool:
    try:
        owner = os.stat(path).st_uid
    except OSError:
        return False
    if hasattr(os, "getuid") and owner != os.getuid():
        return False  # In a shared cache, another user's macros must not run with this one's rights.
    return _copy_schema(con, path, "READ_ONLY", f"{_ALIAS} TO memory")


def _save_template(con: duckdb.DuckDBPyConnection, path: str) -> None:
    draft = f"{path}.{secrets.token_hex(8)}"
    with suppress(OSError):
        os.makedirs(os.path.dirname(path), 0o700, exist_ok=True)
        try:
            if _copy_schema(con, draft, "BLOCK_SIZE 16384, STORAGE_VERSION 'latest'", f"memory TO {_ALIAS}"):
                os.replace(draft, path)
        finally:
            for left in filter(os.path.exists, (draft, f"{draft}.wal")):
                os.unlink(left)
        cache.keep_newest(_KIND, _KEPT)


def create_from_template(
    con: duckdb.DuckDBPyConnection,
    catalog: Catalog,
    build_script: Callable[[Catalog], str],
    settings: Iterable[object],
) -> None:
    """Give the empty database `memory` what `build_script` defines. `settings` is all else that may affect that."""
    stand_in = copy.copy(catalog)
    stand_in.number = ANY_CATALOG
    script = build_script(stand_in)
    path = cache.locate_shared_file(
        _KIND, [script, duckdb.__version__, repr([*settings, _list_column_types(catalog)])], ".duckdb"
    )
    is_loaded = _load_template(con, path)
    con.execute(_define_locators(catalog))
    if not is_loaded:
        with con.cursor() as cursor:
            cursor.execute(f"BEGIN; {script}; COMMIT")
        _save_template(con, path)
