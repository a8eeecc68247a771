"""`connect` and `register`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import duckdb

from mzpeak_sql.archive.description import Archive
from mzpeak_sql.engine import scripts
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.failures import translated
from mzpeak_sql.engine.instance import instance_of
from mzpeak_sql.engine.opening import OnError, open_catalog
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extraction import functions as extraction
from mzpeak_sql.library import functions as library
from mzpeak_sql.locate import Path, Sources, identity
from mzpeak_sql.quoting import identifier
from mzpeak_sql.urls import StorageOptions

_SETTINGS = {
    "parquet_metadata_cache": True,  # Halves the time of a one-spectrum query.
    "enable_external_file_cache": False,  # It would copy tables that are in memory already.
}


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
    return connect_to(open_catalog(sources, on_error, sample_sheet, storage_options), database, config)


def connect_to(
    catalog: Catalog, database: Path, config: Mapping[str, Any] | None
) -> duckdb.DuckDBPyConnection:
    with translated():
        con = duckdb.connect(os.fspath(database), config=dict(config or {}))
    try:
        # Not through `config`, which is read before the Parquet extension has added its settings.
        for name, value in _SETTINGS.items():
            if name not in (config or {}):
                con.execute(f"SET GLOBAL {name} = {value}")
        define(con, catalog, "main")
    except BaseException:
        con.close()
        raise
    return con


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
    """
    define(con, open_catalog(sources, on_error, sample_sheet, storage_options), schema)


def define(
    con: duckdb.DuckDBPyConnection, catalog: Catalog, schema: str, database: str | None = None
) -> None:
    with translated():
        instance = instance_of(con)
        with instance.defining:
            extraction.add_functions(instance)
            library.add_functions(instance)
            instance.functions.create_missing(con)
        script = f"CREATE SCHEMA IF NOT EXISTS {identifier(schema)};\n" * (schema != "main")
        script += scripts.definitions(instance.adopt(catalog), schema)
        # On a cursor, so that the views appear together or not at all, whatever `con` is in the middle of.
        home = database or con.sql("SELECT current_database()").fetchall()[0][0]
        with con.cursor() as cursor:
            try:
                cursor.execute(f"USE {identifier(home)}; BEGIN; {script}; COMMIT")
            except duckdb.CatalogException as error:
                cause = f"the views cannot be created in schema {schema} ({str(error).splitlines()[0]})"
                raise MzPeakError(cause, remedy='Register them in another with schema="…".') from error
        instance.schemas[home.lower(), schema.lower()] = catalog


def refresh(con: duckdb.DuckDBPyConnection, path: str) -> None:
    """Open anew the runs that `path` was, so that the views show what has been written there."""
    target = identity(path)
    for (database, schema), catalog in list(instance_of(con).schemas.items()):
        stale = [name for name, archive in catalog.runs.items() if identity(archive.path) == target]
        if stale:
            define(
                con,
                Catalog(catalog.runs | {name: Archive(path) for name in stale}, catalog.study),
                schema,
                database,
            )
