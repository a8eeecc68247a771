"""The views, decoded, as a DuckDB database or as flat Parquet files, for clients without Python."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import duckdb

from mzpeak_sql.engine import definitions
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.instance import get_instance
from mzpeak_sql.engine.progress_bar import watch_progress
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.support import activity
from mzpeak_sql.support.quoting import quote_identifier, quote_literal
from mzpeak_sql.version import __version__

FORMAT_VERSION = 1
_DERIVED = ("spectrum_arrays", "spectrum_records")


def _get_catalog(con: duckdb.DuckDBPyConnection) -> Catalog:
    return next(iter(get_instance(con).find_schemas(con).values()))


def _list_stored_views(con: duckdb.DuckDBPyConnection) -> Iterator[str]:
    for view in definitions.load_views():
        if view not in _DERIVED:
            with activity.report_work(f"Decoding {view}", watch_progress(con)):
                yield view


@contextmanager
def _use_reachable_path(path: str) -> Iterator[str]:
    """Yield a path where DuckDB can write the database, which ends up at `path`.

    DuckDB cannot write in a folder that has ? or a backslash in its name, so a temporary folder is used then.
    """
    if "?" not in path and (os.sep == "\\" or "\\" not in path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="mzpeak-sql-") as folder:
        yield os.path.join(folder, "export.duckdb")
        shutil.move(os.path.join(folder, "export.duckdb"), path)


def _define_derived_views(catalog: Catalog, kind: str, tables: str) -> str:
    arrays = [quote_identifier(extra.name) for extra in catalog.arrays["spectrum"].values()]
    parts = {
        "view": kind,
        "tables": tables,
        "further": "".join(f"p.{name}, " for name in arrays),
        "lists": "".join(
            f"if(count({name}) > 0, list({name} ORDER BY mz, rowid), NULL) AS {name}, " for name in arrays
        ),
    }
    text = re.sub(r"(?m)^--.*\n", "", (definitions.SQL_FOLDER / "exported.sql").read_text("utf-8"))
    return definitions.fill_placeholders(text, lambda name: parts[name])


def export_database(con: duckdb.DuckDBPyConnection, path: str, overwrite: bool) -> None:
    catalog = _get_catalog(con)
    if os.path.exists(f"{path}.wal"):
        raise MzPeakError(
            "it is in use, or has changes in its .wal file", path, remedy="Close it, or choose another name."
        )
    with (
        atomic.draft_path(path, overwrite) as target,
        _use_reachable_path(target) as draft,
        translate_errors(),
    ):
        con.execute(f"ATTACH {quote_literal(draft)} AS _export (TYPE duckdb)")
        try:
            for view in _list_stored_views(con):
                con.execute(f"CREATE TABLE _export.{view} AS FROM {view}")
            con.execute(
                "CREATE TABLE _export._records AS SELECT * EXCLUDE (mz, intensity, ion_mobility) FROM spectrum_records"
            )
            con.execute(
                f"CREATE TABLE _export._mzpeak_sql AS SELECT {FORMAT_VERSION} AS format, {quote_literal(__version__)} AS version"
            )
            con.execute("CHECKPOINT _export; DETACH _export")
            with duckdb.connect(draft) as exported:
                exported.execute(_define_derived_views(catalog, "VIEW", "main"))
                kinds = {view: "VIEW" if view in _DERIVED else "TABLE" for view in definitions.load_views()}
                described = (
                    line
                    for view, kind in kinds.items()
                    for line in definitions.build_view_comments(catalog, view, view, kind)
                )
                exported.execute(
                    ";".join(
                        [
                            "BEGIN",
                            *described,
                            *definitions.define_macros(definitions.load_macros(True)),
                            "COMMIT",
                        ]
                    )
                )
                exported.execute("CHECKPOINT")  # Closing checkpoints too, but hides a full disk.
        finally:
            with suppress(duckdb.Error):  # After a full disk this fails too, and would hide the cause.
                con.execute("DETACH DATABASE IF EXISTS _export")


def export_parquet(con: duckdb.DuckDBPyConnection, folder: str, overwrite: bool) -> None:
    folder = folder.rstrip("/" + os.sep) or folder
    present = os.listdir(folder) if os.path.isdir(folder) else None
    if present and not set(present) <= {f"{view}.parquet" for view in definitions.load_views()}:
        raise MzPeakError("the folder holds other files", folder, remedy="Export into a new folder.")
    with atomic.draft_path(folder, overwrite or present == []) as draft, translate_errors():
        os.mkdir(draft)
        for view in _list_stored_views(con):
            con.sql(f"FROM {view}").to_parquet(os.path.join(draft, f"{view}.parquet"), compression="zstd")


def build_shell_script(con: duckdb.DuckDBPyConnection, database: str) -> str:
    """Statements that show an exported database as temporary views, which leave the user's own database as it is."""
    statements = [
        f"ATTACH {quote_literal(database)} AS _runs (READ_ONLY)",
        *(
            f"CREATE TEMP VIEW {view} AS FROM _runs.{view}"
            for view in definitions.load_views()
            if view not in _DERIVED
        ),
        _define_derived_views(
            _get_catalog(con), "TEMP VIEW", "_runs"
        ),  # The database's own would read the temporary views above, and not its tables.
        *(
            line
            for view in definitions.load_views()
            for line in definitions.build_view_comments(_get_catalog(con), view, view)
        ),
    ]
    return (
        ";\n".join([*statements, *definitions.define_macros(definitions.load_macros(True), "temp")]) + ";\n"
    )
