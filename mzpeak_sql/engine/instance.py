"""What mzpeak-sql adds to one DuckDB database: its catalogs, its file system and its functions."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any
from weakref import WeakValueDictionary

import duckdb
import numpy as np
import pyarrow as pa
from duckdb.func import FunctionNullHandling, PythonUDFType

from mzpeak_sql import ragged
from mzpeak_sql.archive.description import Archive
from mzpeak_sql.engine import scripts, signal_functions
from mzpeak_sql.engine.catalog import RUN_BITS, Catalog
from mzpeak_sql.engine.failures import relayed
from mzpeak_sql.engine.filesystem import PROTOCOL, TableFiles
from mzpeak_sql.engine.opening import open_catalog
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.locate import identity, locate, placed
from mzpeak_sql.ragged import Ints
from mzpeak_sql.urls import Url

RunFunction = Callable[[Catalog, Archive, Ints, str], pa.Array]

# The database keeps its instance alive, through the file system and the functions.
_instances: WeakValueDictionary[int, Instance] = WeakValueDictionary()
_installing = threading.Lock()


class Instance:
    def __init__(self) -> None:
        self.schemas: dict[tuple[str, str], Catalog] = {}  # By database and schema, in lower case.
        self._unregistered: dict[tuple[Any, ...], Catalog] = {}  # Those that read_mzpeak opened.
        self._catalogs: WeakValueDictionary[int, Catalog] = WeakValueDictionary()
        self._lock = threading.Lock()
        self._watchers: dict[int, list[Catalog]] = {}
        self._extensions: list[object] = []
        self.storage_options: dict[str, dict[str, Any]] = {}  # By protocol.

    def catalogs(self) -> list[Catalog]:
        return [*self.schemas.values(), *self._unregistered.values()]

    @contextmanager
    def watching(self) -> Iterator[list[Catalog]]:
        """Collects the catalogs whose views this thread binds meanwhile."""
        seen = self._watchers[threading.get_ident()] = []
        try:
            yield seen
        finally:
            del self._watchers[threading.get_ident()]

    def adopt(self, catalog: Catalog) -> Catalog:
        self._catalogs[catalog.number] = catalog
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
                "these views belong to runs that are no longer registered",
                remedy="Pass the sources to connect() or register() again.",
            ) from None
        seen = self._watchers.get(threading.get_ident())
        if seen is not None and catalog not in seen:
            seen.append(catalog)
        return catalog

    def with_credentials(self, path: str) -> str:
        """A store's URL gets the options of the runs registered from such a store. Those for HTTP go to no other host."""
        if not isinstance(path, Url) or path.is_http or path.options:
            return path
        return Url(path.full, self.storage_options.get(path.protocol))

    def run(self, key: int) -> tuple[Catalog, Archive]:
        catalog = self.catalog(key >> RUN_BITS)
        return catalog, catalog.archives[key & (1 << RUN_BITS) - 1]

    def _view_query(self, paths: list[str] | None, view: str | None) -> str:
        """The SQL behind `read_mzpeak`."""
        with relayed(), self._lock:
            if not paths or None in paths or view is None:
                raise MzPeakError("read_mzpeak needs a path and a view, not NULL")
            paths = [self.with_credentials(placed(path)) for path in paths]
            key = tuple((run, identity(path)) for run, path in locate(paths).items())
            catalog = self._unregistered.get(key)
            if catalog is None or not catalog.is_current():
                catalog = self._unregistered[key] = self.adopt(open_catalog(paths))
            return scripts.view_query(catalog, view.lower())

    def _by_run(self, function: RunFunction) -> Callable[[pa.Array, pa.Array, pa.Array], pa.Array]:
        """Call `function` for each stretch of a vector that has one run and one value of `text`."""

        def vectorised(keys: pa.Array, numbers: pa.Array, text: pa.Array) -> pa.Array:
            runs, values, coded = (
                ragged.raw(ragged.whole(keys)),
                ragged.raw(ragged.whole(numbers)),
                ragged.whole(text),
            )
            codes = ragged.raw(coded.dictionary_encode().indices)
            changes = np.flatnonzero((runs[1:] != runs[:-1]) | (codes[1:] != codes[:-1])) + 1
            with relayed():
                return ragged.joined(
                    [
                        function(*self.run(int(runs[start])), values[start:stop], coded[start].as_py())
                        for start, stop in pairwise([0, *changes.tolist(), len(runs)])
                    ]
                )

        return vectorised

    def install(self, con: duckdb.DuckDBPyConnection) -> None:
        con.register_filesystem(TableFiles(self.catalog))
        add_function(con, "instance", lambda: id(self), [], "BIGINT")
        add_function(con, "view", self._view_query, ["VARCHAR[]", "VARCHAR"], "VARCHAR")
        self.add_run_function(con, "signal", signal_functions.signal, signal_functions.SIGNAL_TYPE)
        self.add_run_function(
            con, "parameters", signal_functions.parameters, signal_functions.PARAMETERS_TYPE
        )
        self.add_run_function(con, "auxiliary", signal_functions.auxiliary, signal_functions.AUXILIARY_TYPE)

    def add_run_function(
        self, con: duckdb.DuckDBPyConnection, name: str, function: RunFunction, returns: str
    ) -> None:
        add_function(
            con, name, self._by_run(function), ["BIGINT", "BIGINT", "VARCHAR"], returns, vectorised=True
        )

    def extend(
        self, con: duckdb.DuckDBPyConnection, extension: Callable[[duckdb.DuckDBPyConnection, Instance], None]
    ) -> None:
        """Let a layer above add its functions, once."""
        with self._lock:
            if extension not in self._extensions:
                extension(con, self)
                self._extensions.append(extension)


def add_function(
    con: duckdb.DuckDBPyConnection,
    name: str,
    function: Callable[..., Any],
    arguments: list[Any],
    returns: str,
    vectorised: bool = False,
) -> None:
    """`_mzpeak_<name>`. A function on single values gets nulls too; one on Arrow vectors does not."""
    if vectorised:
        con.create_function(f"_mzpeak_{name}", function, arguments, returns, type=PythonUDFType.ARROW)
    else:
        con.create_function(
            f"_mzpeak_{name}", function, arguments, returns, null_handling=FunctionNullHandling.SPECIAL
        )


def instance_of(con: duckdb.DuckDBPyConnection) -> Instance:
    """The instance of a connection's database, which its cursors share. The first call installs it."""
    with _installing:
        if con.filesystem_is_registered(PROTOCOL):
            return _instances[con.sql("SELECT _mzpeak_instance()").fetchall()[0][0]]
        instance = Instance()
        instance.install(con)
        _instances[id(instance)] = instance
        return instance


def list_open_runs() -> list[tuple[str, Archive]]:
    """The name and archive of each run that any connection of this process has, the newest first."""
    catalogs = [catalog for instance in list(_instances.values()) for catalog in instance.catalogs()]
    return [run for catalog in reversed(catalogs) for run in catalog.runs.items()]
