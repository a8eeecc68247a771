"""`connect` and `register`: opening runs, and creating their views and macros on a DuckDB connection."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import duckdb

from mzpeak_sql.api.functions import add_functions
from mzpeak_sql.engine import definitions
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.instance import Instance, get_instance
from mzpeak_sql.engine.name_collisions import Occupants, check_collisions, describe_manifest, find_occupants
from mzpeak_sql.engine.opening import OnError, open_catalog
from mzpeak_sql.engine.templates import create_from_template
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import Path, Sources, identify_file
from mzpeak_sql.files.urls import StorageOptions
from mzpeak_sql.formats.opening import open_run
from mzpeak_sql.support.quoting import quote_identifier

_FILE_CACHE = "enable_external_file_cache"  # Turned off: it would copy tables that are in memory already.


def connect(
    sources: Sources | None = None,
    *,
    database: Path = ":memory:",
    config: Mapping[str, Any] | None = None,
    sample_sheet: Path | None = None,
    on_error: OnError = "raise",
    storage_options: StorageOptions = None,
) -> duckdb.DuckDBPyConnection:
    """Open a DuckDB connection with the views and macros of some runs.

    `sources` is a path, a glob, a URL, a folder of runs, or a list of them. Only the archives' indexes and Parquet
    footers are read. `database` and `config` go to `duckdb.connect`, and `storage_options` to fsspec.
    `sample_sheet` is a CSV, TSV or SDRF file for the view of that name. With `on_error="skip"`, a run that cannot
    be opened is warned of and listed in `skipped_runs`.
    """
    catalog = open_catalog(sources, on_error, sample_sheet, storage_options)
    return connect_to(catalog, database, config, sources is not None or sample_sheet is not None)


def connect_to(
    catalog: Catalog, database: Path, config: Mapping[str, Any] | None, has_sources: bool = True
) -> duckdb.DuckDBPyConnection:
    with translate_errors():
        con = duckdb.connect(os.fspath(database), config=dict(config or {}))
    try:
        with translate_errors():
            if _FILE_CACHE not in (config or {}):
                con.execute(f"SET GLOBAL {_FILE_CACHE} = false")
            if database == ":memory:" and not catalog.refusals:  # Refusals name their runs in the views' SQL.
                _fill_new_database(con, catalog, config)
                return con
            home = _get_database(con)
            occupants = find_occupants(con, home, "main")
            if not has_sources and any(map(get_instance(con).is_open, occupants.catalogs)):
                return con  # Another connection to this database has the runs open.
            check_collisions(occupants, "main")
            _create_objects(con, catalog, home, "main", occupants, not has_sources and occupants.had_runs)
    except BaseException:
        con.close()
        raise
    return con


def _fill_new_database(
    con: duckdb.DuckDBPyConnection, catalog: Catalog, config: Mapping[str, Any] | None
) -> None:
    instance = _install_functions(con)
    settings = [config, [(each.name, each.arguments, each.returns) for each in instance.functions]]
    create_from_template(
        con, instance.adopt(catalog), partial(build_script, schema="main", occupants=Occupants()), settings
    )
    instance.registered["memory", "main"], instance.templated = [catalog], catalog.number


def register(
    con: duckdb.DuckDBPyConnection,
    sources: Sources | None,
    *,
    schema: str = "main",
    sample_sheet: Path | None = None,
    on_error: OnError = "raise",
    storage_options: StorageOptions = None,
) -> None:
    """Create the views and macros of some runs on your own connection.

    They replace the runs registered in `schema` before. To keep several sets, give each a schema.
    Inside a transaction, they are part of it.
    """
    catalog = open_catalog(sources, on_error, sample_sheet, storage_options)
    with translate_errors():
        _install_functions(con)  # First, since an open transaction sees only what existed at its first query.
        database = _get_database(con)
        occupants = find_occupants(con, database, schema)
        check_collisions(occupants, schema)
        _create_objects(con, catalog, database, schema, occupants)


def _is_in_transaction(con: duckdb.DuckDBPyConnection) -> bool:
    """Ask for the transaction's id twice: outside a transaction, each statement gets a new one."""
    first, second = (con.execute("SELECT current_transaction_id()").fetchall() for _ in range(2))
    return first == second


def _get_database(con: duckdb.DuckDBPyConnection) -> str:
    return str(con.execute("SELECT current_database()").fetchall()[0][0])


def _check_writable(con: duckdb.DuckDBPyConnection, database: str) -> None:
    query = "FROM duckdb_databases() WHERE readonly AND lower(database_name) = lower($1)"
    if con.execute(query, [database]).fetchall():
        raise MzPeakError(
            f"the database {database} is read-only, and the views of the runs must be created in it",
            remedy="Use connect(sources) with no database, and read your tables through "
            f"ATTACH 'FILE' AS {quote_identifier(database)} (READ_ONLY).",
        )


def _install_functions(con: duckdb.DuckDBPyConnection) -> Instance:
    instance = get_instance(con)
    with instance.defining:
        add_functions(instance)
        instance.functions.create_missing(con)
    return instance


def build_script(catalog: Catalog, schema: str, occupants: Occupants, lacks_sources: bool = False) -> str:
    """The statements that give a schema the views and macros of a catalog, in any host."""
    return ";\n".join(
        [
            *([] if schema == "main" else [f"CREATE SCHEMA IF NOT EXISTS {quote_identifier(schema)}"]),
            definitions.define_objects(catalog, schema, {name for _, name in occupants.theirs}),
            *describe_manifest(schema, bool(catalog.runs) or lacks_sources),
        ]
    )


def _create_objects(
    con: duckdb.DuckDBPyConnection,
    catalog: Catalog,
    database: str,
    schema: str,
    occupants: Occupants,
    lacks_sources: bool = False,
) -> None:
    """Create the views and macros, together or not at all, and leave the user's own objects as they are.

    With `lacks_sources`, reading a view is an error, where a count of 0 would look like an answer.
    """
    instance = _install_functions(con)
    _check_writable(con, database)
    place = database.lower(), schema.lower()
    script = build_script(instance.adopt(catalog), schema, occupants, lacks_sources)
    with instance.defining:
        if _is_in_transaction(con) and _get_database(con).lower() == place[0]:
            if not instance.functions.are_visible(con):
                raise MzPeakError(
                    "this transaction began before mzpeak-sql's functions were added to the database, and cannot see them",
                    remedy="COMMIT or ROLLBACK, and register again.",
                )
            instance.registered.setdefault(place, []).append(catalog)
            con.execute(script)
        else:
            with con.cursor() as cursor:
                cursor.execute(f"USE {quote_identifier(database)}; BEGIN; {script}; COMMIT")
            instance.registered[place] = [] if lacks_sources else [catalog]
    if lacks_sources:
        instance.forget(catalog)


def reopen_runs(con: duckdb.DuckDBPyConnection, path: str) -> None:
    """Reopen every registered run whose source is `path`, so that the views show the file just written there."""
    target = identify_file(path)
    with translate_errors():
        for (database, schema), catalog in get_instance(con).find_schemas(con).items():
            stale = [
                name for name, archive in catalog.runs.items() if identify_file(archive.source) == target
            ]
            if stale:
                renewed = Catalog(catalog.runs | {name: open_run(path) for name in stale}, catalog.study)
                _create_objects(con, renewed, database, schema, find_occupants(con, database, schema))
