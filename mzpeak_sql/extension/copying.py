"""`COPY … TO 'x.mzpeak'` in a client. The rows are spooled to disk, and the one writer then runs on them."""

from __future__ import annotations

import gc
import mmap
import os
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import duckdb
import pyarrow as pa

from mzpeak_sql.api.connection import connect_to
from mzpeak_sql.api.from_results.writing import write_results
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.instance import Instance
from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.extension import c_api, internals
from mzpeak_sql.extension.arrow_bridge import Reader
from mzpeak_sql.extension.c_api import Pointer, api
from mzpeak_sql.extension.interrupts import run_interruptibly
from mzpeak_sql.extension.table_mirror import TableMirror
from mzpeak_sql.files import atomic
from mzpeak_sql.files.locate import identify_file, resolve_path
from mzpeak_sql.files.urls import is_url
from mzpeak_sql.formats import registry, suffixes
from mzpeak_sql.formats.mzpeak.write.options import CHOICES, Options, parse_switch

_ROLES = ("spectra", "points", "chromatograms")
_DRAFT_PREFIX = "tmp_"  # To replace a file, DuckDB has us write under this prefix, and renames the result.
_BATCH_BYTES = 2**22


@dataclass(frozen=True)
class _Statement:
    form: str
    reader: Reader
    options: Options
    inputs: dict[str, str]  # Further queries, under their roles.
    bound_at: int  # By the mirror's clock.
    may_replace: bool  # By our option REPLACE. DuckDB takes OVERWRITE and APPEND out before it calls us.


def _read_options(info: Pointer) -> dict[str, str]:
    with c_api.own(api.copy_function_bind_get_options(info), api.destroy_value) as options:
        if api.is_null_value(options):
            return {}
        kind = api.get_value_type(options)
        given = {
            c_api.take_text(api.struct_type_child_name(kind, at)).lower(): (
                c_api.take_value(api.get_struct_child(options, at))
            )
            for at in range(api.struct_type_child_count(kind))
        }
    # An option without a value, as in (REPLACE), comes as NULL.
    return {name: "true" if value is None else value for name, value in given.items()}


def _bind_statement(form: str, mirror: TableMirror, info: Pointer) -> None:
    given = _read_options(info)
    choices: dict[str, Any] = {name: given.pop(name).lower() for name in CHOICES if name in given}
    choices["centroid"] = parse_switch("centroid", given.pop("centroid", "false"))
    may_replace = parse_switch("replace", given.pop("replace", "false"))
    for name in given:
        if name not in _ROLES:
            known = ", ".join((*CHOICES, "centroid", "replace", *_ROLES))
            raise MzPeakError(f"COPY to an archive has no option {name}", remedy=f"Its options are {known}.")
    count = api.copy_function_bind_get_column_count(info)
    with ExitStack() as owned:
        types = [
            owned.enter_context(
                c_api.own(api.copy_function_bind_get_column_type(info, at), api.destroy_logical_type)
            )
            for at in range(count)
        ]
        reader = Reader(types, internals.read_copy_names(info, count))
    statement = _Statement(form, reader, Options(**choices), given, mirror.read_clock(), may_replace)
    api.copy_function_bind_set_bind_data(info, *c_api.keep(statement))


class _Output:
    """One file of a COPY, from its first rows to its end."""

    def __init__(self, statement: _Statement, path: str, instance: Instance) -> None:
        self._statement, self._instance = statement, instance
        self._path = self._target = instance.add_credentials(resolve_path(path))
        folder, name = os.path.split(self._path)
        replaced = os.path.join(folder, name.removeprefix(_DRAFT_PREFIX))
        if not is_url(path) and os.path.isfile(replaced):
            self._target = replaced
        if name.endswith("."):  # DuckDB named it, and the C API cannot tell it our suffix.
            raise MzPeakError(
                "the name has no suffix",
                path,
                remedy=f"For a file for each group, add FILE_EXTENSION '{statement.form}', WRITE_PARTITION_COLUMNS.",
            )
        suffixes.check_spectra_name(self._target, statement.options.container, statement.form)
        if not is_url(path):
            self._check_local_target()
        # It has no name, so nothing is left of it after a failure. The output's disk is the one known to have room.
        beside = None if is_url(path) else os.path.dirname(os.path.abspath(self._path))
        try:
            self._file = tempfile.TemporaryFile(dir=beside)  # noqa: SIM115 (DuckDB decides how long it lives.)
        except OSError as error:
            raise self._explain(error) from None
        self._spool = pa.ipc.new_stream(self._file, statement.reader.schema)
        self._held: list[pa.RecordBatch] = []
        self._held_bytes = 0
        self._is_written = False

    def release(self) -> None:
        """Give the disk its room back now, since the shell may sit idle for hours."""
        with suppress(OSError):
            self._file.close()
        if not self._is_written:
            gc.collect()  # An error's traceback holds the mapped rows and the writer's files, in a cycle.

    def _check_local_target(self) -> None:
        identity = identify_file(self._target)
        # A file that was only named in FROM may be replaced, since the next query opens it anew.
        attached = (catalog for catalogs in list(self._instance.registered.values()) for catalog in catalogs)
        sources = (archive.source for catalog in attached for archive in catalog.archives)
        if os.path.lexists(self._target) and identity in map(identify_file, sources):
            raise MzPeakError("it is a run that is open here", self._target, remedy="Write to another name.")
        if os.path.lexists(self._path):
            raise MzPeakError("it exists already", self._path, remedy="Remove it, or write to another name.")
        if self._target != self._path and not self._statement.may_replace:
            raise MzPeakError(
                "it exists already",
                self._target,
                remedy="To replace it, add the option (REPLACE): DuckDB does not pass on OVERWRITE or APPEND. "
                f"To keep it, choose a name other than this and {os.path.basename(self._path)}.",
            )
        atomic.check_free(self._path, False)

    def _explain(self, error: OSError) -> MzPeakError:
        return MzPeakError(f"cannot be written: {describe_os_error(error)}", self._target)

    def _spool_held(self) -> None:
        """Write the held chunks as one batch, because each batch costs memory when the spool is read."""
        try:
            self._spool.write_table(
                pa.Table.from_batches(self._held, self._statement.reader.schema).combine_chunks()
            )
            self._file.flush()
        except OSError as error:
            raise self._explain(error) from None
        self._held, self._held_bytes = [], 0

    def add_chunk(self, chunk: Pointer) -> None:
        self._held.append(batch := self._statement.reader.read(chunk))
        self._held_bytes += batch.get_total_buffer_size()
        if self._held_bytes >= _BATCH_BYTES:
            self._spool_held()

    def finish(self, mirror: TableMirror) -> None:
        self._spool_held()
        self._spool.close()
        self._file.flush()
        # Mapped, so that the rows need not fit in memory. No one else can shorten a file that has no name.
        mapped = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        rows = pa.ipc.open_stream(pa.py_buffer(mapped)).read_all()
        queried = mirror.list_read_since(self._statement.bound_at)
        if self._target == self._path:
            return self._write(rows, queried, self._path)
        # The writer takes the run's name from the file's, so it gets the real one, in a folder of its own.
        with atomic.draft_path(self._path, False) as draft:
            named = os.path.join(os.path.dirname(draft), os.path.basename(self._target))
            try:
                self._write(rows, queried, named)
            except MzPeakError as error:
                file = self._target if error.file == named else error.file
                raise MzPeakError(error.cause, file, error.place, error.remedy) from None
            if os.path.isdir(named):
                raise MzPeakError(
                    "a folder cannot replace a file", self._target, remedy="Remove the file first."
                )
            os.rename(named, draft)

    def _write(self, rows: pa.Table, queried: list[Catalog], path: str) -> None:
        inputs, held = self._statement.inputs, self._instance.catalogs()
        with _connect_for(inputs, queried or held) as con:
            write_results(con, path, {"": rows, **inputs}, self._statement.options, queried, held)
        self._is_written = True


def _connect_for(inputs: dict[str, str], catalogs: list[Catalog]) -> duckdb.DuckDBPyConnection:
    """A Python connection for the writer. It has the runs' views only if an option has a query to run."""
    if not inputs or not catalogs:
        return duckdb.connect()
    if len(catalogs) > 1:
        raise MzPeakError(
            f"several sets of runs are open, and the option {next(iter(inputs))} could mean any",
            remedy="Select from the views of one schema.",
        )
    return connect_to(Catalog(catalogs[0].runs, catalogs[0].study), ":memory:", None)


def _refuse_format(entry: registry.Format, _: Pointer) -> None:
    remedy = f"End the name in {registry.join_written_suffixes()}."
    by_hand = " If the query builds the file's lines itself, add FORMAT csv."
    raise MzPeakError(f"mzpeak-sql does not write {entry.name}", remedy=remedy + by_hand * entry.is_lines)


def install_copy_formats(connection: Pointer, instance: Instance, mirror: TableMirror) -> None:
    """Add a COPY format for every suffix in the registry, since DuckDB picks the format that has the suffix's name.

    A format without a writer is added too, and refuses. DuckDB would otherwise write a CSV under such a name.
    """

    def start(info: Pointer) -> None:
        statement = c_api.get_kept(api.copy_function_global_init_get_bind_data(info))
        output = _Output(statement, api.copy_function_global_init_get_file_path(info).decode(), instance)
        api.copy_function_global_init_set_global_state(info, *c_api.keep(output, output.release))

    def add(info: Pointer, chunk: Pointer) -> None:
        c_api.get_kept(api.copy_function_sink_get_global_state(info)).add_chunk(chunk)

    def finish(info: Pointer) -> None:
        output = c_api.get_kept(api.copy_function_finalize_get_global_state(info))
        run_interruptibly(lambda: output.finish(mirror))

    on_start = c_api.make_callback(start, 1, api.copy_function_global_init_set_error)
    on_chunk = c_api.make_callback(add, 2, api.copy_function_sink_set_error)
    on_end = c_api.make_callback(finish, 1, api.copy_function_finalize_set_error)
    # DuckDB sees only the last part of a suffix such as .mzData.xml, and that part may mean anything.
    formats = {
        suffix.lower(): entry
        for entry in reversed(registry.FORMATS)
        for suffix in entry.suffixes
        if "." not in suffix
    }
    for name, entry in formats.items():
        bind = (
            partial(_bind_statement, entry.key, mirror)
            if entry.is_written
            else partial(_refuse_format, entry)
        )
        with c_api.own(api.create_copy_function(), api.destroy_copy_function) as function:
            api.copy_function_set_name(function, name.encode())
            api.copy_function_set_bind(
                function, c_api.make_callback(bind, 1, api.copy_function_bind_set_error)
            )
            api.copy_function_set_global_init(function, on_start)
            api.copy_function_set_sink(function, on_chunk)
            api.copy_function_set_finalize(function, on_end)
            if api.register_copy_function(connection, function):
                raise MzPeakError(f"DuckDB refused the COPY format {name}")
