"""Opening runs in a client: `CALL mzpeak_attach(…)`, `FROM 'run.mzpeak'`, and the start of `mzpeak-sql shell`."""

from __future__ import annotations

import ctypes
import glob
import json
import os
from pathlib import Path
from typing import Any

import pyarrow as pa

from mzpeak_sql.api.connection import build_script
from mzpeak_sql.cli.common import print_error, say
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.engine import definitions, name_collisions
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.engine.opening import open_catalog
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extension import c_api
from mzpeak_sql.extension.arrow_bridge import Writer, fetch_rows, parse_type
from mzpeak_sql.extension.banner import describe_runs
from mzpeak_sql.extension.c_api import Pointer, api
from mzpeak_sql.extension.internals import BorrowedDatabase
from mzpeak_sql.extension.interrupts import run_interruptibly
from mzpeak_sql.formats import registry
from mzpeak_sql.support.quoting import quote_literal

_LIST_TYPE, _ANY_TYPE = 24, 34  # Of the C API's enum duckdb_type.
_OPTIONS = ("schema", "sample_sheet", "on_error")
_TEMPORARY = ("temp", "main")  # The database and schema of the views that `mzpeak-sql shell` makes.
_OTHER_SCHEMA = "Give the new runs a schema: mzpeak_attach(…, schema := 'more')."


def prepare_shell(instance: Instance, request: str) -> bool:
    """Open the runs that `mzpeak-sql shell` asks for, and write the script that the shell reads next.

    The views are temporary, to leave the user's database as it is, and only the shell's own connection can make those.
    """
    with open(request, encoding="utf-8") as file:
        arguments = json.load(file)
    script = arguments.pop("script")
    try:
        with show_progress():
            catalog = instance.adopt(open_catalog(**arguments))
            banner = describe_runs(catalog)
        statements = definitions.define_objects(catalog, "temp")
    except KeyboardInterrupt:
        Path(script).write_text(".exit 130\n")
        return False
    except MzPeakError as error:
        print_error(error)
        return False
    instance.registered[_TEMPORARY] = [catalog]
    Path(script).write_text(f"{statements};\n", "utf-8")
    say(banner, err=True)
    return True


def _attach(instance: Instance, database: BorrowedDatabase, schema: str = "main", **given: Any) -> Catalog:
    """As `register`, on a new connection, since the caller's is busy with the CALL."""
    if schema.lower() == "temp":
        raise MzPeakError("mzpeak_attach cannot make temporary views", remedy="Use `mzpeak-sql shell`.")
    if schema.lower() == "main" and _TEMPORARY in instance.registered:
        raise MzPeakError(
            "the views of the runs that this shell was started on would hide the new ones",
            remedy=f"{_OTHER_SCHEMA} To switch between runs, start `mzpeak-sql shell` without any.",
        )
    with database.connect() as connection:
        query = (
            "SELECT database_name, readonly FROM duckdb_databases() WHERE database_name = current_database()"
        )
        ((home, is_read_only),) = fetch_rows(connection, query)
        if is_read_only:
            raise MzPeakError(
                f"the database {home} is read-only, and the views of the runs must be created in it",
                remedy="Use `mzpeak-sql shell SOURCE -- -readonly FILE`, whose views are temporary.",
            )
        with show_progress():
            catalog = instance.adopt(run_interruptibly(lambda: open_catalog(**given)))
        with instance.defining:
            rows = fetch_rows(connection, name_collisions.build_occupants_query(home, schema))
            try:
                occupants = name_collisions.sort_occupants(rows, home)
                name_collisions.check_collisions(occupants, schema)
            except MzPeakError as error:  # Its own remedy is a call in Python.
                raise MzPeakError(error.cause, remedy=_OTHER_SCHEMA) from None
            c_api.execute(connection, f"BEGIN; {build_script(catalog, schema, occupants)}; COMMIT")
            instance.registered[home.lower(), schema.lower()] = [catalog]
    return catalog


def _read_sources(info: Pointer) -> list[str | None]:
    with c_api.own(api.bind_get_parameter(info, 0), api.destroy_value) as value:
        if api.is_null_value(value):
            return [None]
        if api.get_type_id(api.get_value_type(value)) != _LIST_TYPE:
            return [c_api.take_text(api.get_varchar(value))]
        return [c_api.take_value(api.get_list_child(value, at)) for at in range(api.get_list_size(value))]


def install_attach(connection: Pointer, instance: Instance, database: BorrowedDatabase) -> None:
    """Add `mzpeak_attach(sources, schema, sample_sheet, on_error)`. It gives one row: the number of runs."""
    writer = Writer("BIGINT")

    def bind(info: Pointer) -> None:
        if None in (sources := _read_sources(info)):
            raise MzPeakError("mzpeak_attach needs a path or a list of paths, not NULL")
        named = {
            name: c_api.take_value(api.bind_get_named_parameter(info, name.encode())) for name in _OPTIONS
        }
        given = {name: value for name, value in named.items() if value is not None}
        api.bind_add_result_column(info, b"runs", parse_type("BIGINT"))
        api.bind_set_bind_data(info, *c_api.keep({"sources": sources, **given}))

    def start(info: Pointer) -> None:
        api.init_set_init_data(info, *c_api.keep([c_api.get_kept(api.init_get_bind_data(info))]))

    def produce(info: Pointer, chunk: Pointer) -> None:
        # The work is done here and not in `bind`, so that EXPLAIN and PREPARE change nothing.
        if waiting := c_api.get_kept(api.function_get_init_data(info)):
            catalog = _attach(instance, database, **waiting.pop())
            writer.write(pa.array([len(catalog.runs)]), api.data_chunk_get_vector(chunk, 0))
            api.data_chunk_set_size(chunk, 1)

    with (
        c_api.own(api.create_table_function(), api.destroy_table_function) as function,
        c_api.own(api.create_logical_type(_ANY_TYPE), api.destroy_logical_type) as any_type,
    ):
        api.table_function_set_name(function, b"mzpeak_attach")
        api.table_function_add_parameter(function, any_type)
        for name in _OPTIONS:
            api.table_function_add_named_parameter(function, name.encode(), parse_type("VARCHAR"))
        api.table_function_set_bind(function, c_api.make_callback(bind, 1, api.bind_set_error))
        api.table_function_set_init(function, c_api.make_callback(start, 1, api.init_set_error))
        api.table_function_set_function(function, c_api.make_callback(produce, 2, api.function_set_error))
        if api.register_table_function(connection, function):
            raise MzPeakError("DuckDB refused the function mzpeak_attach")


def _names_runs(name: str) -> bool:
    """Whether an unknown table's name is the path of runs. `lab.raw` may be a mistyped table, unless it exists."""
    if os.sep in name and os.path.isdir(os.path.expanduser(name)):
        return True
    found = registry.find_format(name)
    return found is not None and (
        found.reader is not None or os.sep in name or bool(glob.glob(os.path.expanduser(name)))
    )


def install_file_scan(database: Pointer) -> None:
    """Make `FROM 'run.mzpeak'` read the file's points, as `read_mzpeak` does, with no macro in the database."""

    def replace(info: Pointer, table: Pointer, _: Pointer) -> None:
        if _names_runs(name := ctypes.string_at(table).decode()):
            query = f"FROM query(_mzpeak_view([{quote_literal(name)}], 'points'))"
            with c_api.own(api.create_varchar(query.encode()), api.destroy_value) as value:
                api.replacement_scan_set_function_name(info, b"query")
                api.replacement_scan_add_parameter(info, value)

    api.add_replacement_scan(
        database, c_api.make_callback(replace, 3, api.replacement_scan_set_error), None, None
    )
