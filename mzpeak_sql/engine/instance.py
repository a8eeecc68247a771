"""What mzpeak-sql adds to one DuckDB database: its catalogs, its file system and its functions."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any
from weakref import WeakValueDictionary

import duckdb
import numpy as np
import pyarrow as pa

from mzpeak_sql.engine import definitions
from mzpeak_sql.engine.catalog import RUN_BITS, Catalog
from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.engine.filesystem import ANY_CATALOG, CATALOG_NUMBER, PROTOCOL, TableFiles
from mzpeak_sql.engine.function_table import FunctionTable
from mzpeak_sql.engine.opening import open_catalog
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import identify_file, resolve_path
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_literal
from mzpeak_sql.support.ragged import Ints

RunFunction = Callable[[Catalog, Archive, Ints, str], pa.Array]

# The database owns its file system, which keeps the instance alive, and with it the functions' callables.
_instances: WeakValueDictionary[int, Instance] = WeakValueDictionary()
_installing = threading.Lock()
_CATALOGS_OF_VIEWS = (
    f"SELECT lower(database_name), lower(schema_name), regexp_extract(sql, {quote_literal(CATALOG_NUMBER)}, 1) "
    "FROM duckdb_views() WHERE NOT internal"
)


class Instance:
    def __init__(self, mirrors_tables: bool = False) -> None:
        self._mirrors_tables = mirrors_tables  # True in the extension, which has no file system.
        # The catalogs by database and schema, in lower case. A schema has several while a ROLLBACK could
        # bring back an earlier one.
        self.registered: dict[tuple[str, str], list[Catalog]] = {}
        # The number of the catalog behind the views that came from a template, which do not name it.
        self.templated: int | None = None
        self._unregistered: dict[tuple[Any, ...], Catalog] = {}  # Catalogs that read_mzpeak() opened.
        self._catalogs: WeakValueDictionary[int, Catalog] = WeakValueDictionary()
        self._lock = threading.Lock()
        self._watchers: dict[int, list[Catalog]] = {}
        self.defining = threading.Lock()  # Held while functions, views and macros are created.
        self.storage_options: dict[str, dict[str, Any]] = {}  # By protocol.
        self.functions = FunctionTable()

    def catalogs(self, con: duckdb.DuckDBPyConnection | None = None) -> list[Catalog]:
        """The catalogs that `con` sees or, with None, all that this database holds."""
        held = [catalog for catalogs in list(self.registered.values()) for catalog in catalogs]
        return [*(held if con is None else self.find_schemas(con).values()), *self._unregistered.values()]

    def find_schemas(self, con: duckdb.DuckDBPyConnection) -> dict[tuple[str, str], Catalog]:
        """The catalog behind the views of each database and schema, named in lower case.

        The views themselves are asked, because ROLLBACK, DROP and DETACH change them without telling us.
        """
        if not self.registered:
            return {}
        seen = set(con.execute(_CATALOGS_OF_VIEWS).fetchall())
        if ("memory", "main", str(ANY_CATALOG)) in seen:
            seen.add(("memory", "main", str(self.templated)))
        return {
            place: catalog
            for place, catalogs in list(self.registered.items())
            for catalog in catalogs
            if (*place, str(catalog.number)) in seen
        }

    def is_open(self, number: int) -> bool:
        return any(catalog.number == number for catalog in self.catalogs())

    def forget(self, catalog: Catalog) -> None:
        del self._catalogs[catalog.number]

    @contextmanager
    def watch_bindings(self) -> Iterator[list[Catalog]]:
        """Yield a list that collects the catalogs whose views this thread binds inside the block."""
        seen = self._watchers[threading.get_ident()] = []
        try:
            yield seen
        finally:
            del self._watchers[threading.get_ident()]

    def adopt(self, catalog: Catalog) -> Catalog:
        self._catalogs[catalog.number] = catalog
        catalog.is_mirrored = self._mirrors_tables
        sources = (archive.source for archive in catalog.archives)
        self.storage_options |= {
            url.protocol: url.options for url in sources if isinstance(url, Url) and url.options
        }
        return catalog

    def catalog(self, number: int) -> Catalog:
        try:
            catalog = self._catalogs[number]
        except KeyError:
            raise MzPeakError(
                "the runs of these views are not open: a database keeps the views, but not their sources",
                remedy="Pass the sources to mzpeak_attach again."
                if self._mirrors_tables
                else "Pass the sources to connect() or register() again.",
            ) from None
        seen = self._watchers.get(threading.get_ident())
        if seen is not None and catalog not in seen:
            seen.append(catalog)
        return catalog

    def add_credentials(self, path: str) -> str:
        """Give a URL such as s3://… the storage options of registered runs with the same protocol.

        An HTTP URL gets none, so that credentials never go to another host.
        """
        if not isinstance(path, Url) or path.is_http or path.options:
            return path
        return Url(path.full, self.storage_options.get(path.protocol))

    def run(self, key: int) -> tuple[Catalog, Archive]:
        catalog = self.catalog(key >> RUN_BITS)
        return catalog, catalog.archives[key & (1 << RUN_BITS) - 1]

    def build_view_query(self, paths: list[str] | None, view: str | None) -> str:
        """The SQL behind `read_mzpeak`."""
        with relay_errors(), self._lock:
            if not paths or None in paths or view is None:
                raise MzPeakError("read_mzpeak needs a path and a view, not NULL")
            paths = [self.add_credentials(resolve_path(path)) for path in paths]
            key = tuple((run, identify_file(path)) for run, path in locate_runs(paths).items())
            catalog = self._unregistered.get(key)
            if catalog is None or not catalog.is_current():
                catalog = self._unregistered[key] = self.adopt(open_catalog(paths))
            return definitions.build_view_query(catalog, view.lower())

    def _vectorise_by_run(self, function: RunFunction) -> Callable[[pa.Array, pa.Array, pa.Array], pa.Array]:
        """Call `function` for each stretch of a vector that has one run and one value of `text`."""

        def call_on_vector(keys: pa.Array, numbers: pa.Array, text: pa.Array) -> pa.Array:
            runs, values, coded = (
                ragged.view_values(ragged.make_contiguous(keys)),
                ragged.view_values(ragged.make_contiguous(numbers)),
                ragged.make_contiguous(text),
            )
            codes = ragged.view_values(coded.dictionary_encode().indices)
            changes = np.flatnonzero((runs[1:] != runs[:-1]) | (codes[1:] != codes[:-1])) + 1
            with relay_errors():
                return ragged.join_arrays(
                    [
                        function(*self.run(int(runs[start])), values[start:stop], coded[start].as_py())
                        for start, stop in pairwise([0, *changes.tolist(), len(runs)])
                    ]
                )

        return call_on_vector

    def add_run_function(self, name: str, function: RunFunction, returns: str) -> None:
        """Add `_mzpeak_<name>(run key, number, text)`, whose `function` gets one run's rows at a time."""
        self.functions.add(
            name, self._vectorise_by_run(function), ["BIGINT", "BIGINT", "VARCHAR"], returns, vectorised=True
        )


def get_instance(con: duckdb.DuckDBPyConnection) -> Instance:
    """The instance of a connection's database, which all its connections and cursors share. The first call installs it."""
    # On a cursor, because a transaction that is open on `con` may be older than the functions.
    with _installing, con.cursor() as cursor:
        if cursor.filesystem_is_registered(PROTOCOL):
            return _instances[cursor.execute("SELECT _mzpeak_instance()").fetchall()[0][0]]
        instance = Instance()
        _instances[id(instance)] = instance
        instance.functions.add("instance", partial(id, instance), [], "BIGINT")
        cursor.register_filesystem(TableFiles(instance.catalog))
        instance.functions.create_missing(cursor)
        return instance


def list_open_runs() -> list[tuple[str, Archive]]:
    """The name and archive of each run that any connection of this process has, the newest first."""
    catalogs = [catalog for instance in list(_instances.values()) for catalog in instance.catalogs()]
    return [run for catalog in reversed(catalogs) for run in catalog.runs.items()]
