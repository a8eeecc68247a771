"""A file system in which DuckDB finds each run's metadata tables as Parquet files, made on demand.

The path is `mzpeak://<catalog>/<position>/run=<name>/<table>`. Because `run` is a Hive partition,
DuckDB opens only the runs that a query asks for. An empty file comes first and gives the columns.
"""

from __future__ import annotations

import io
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from fsspec import AbstractFileSystem

from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.support.quoting import quote_literal

PROTOCOL = "mzpeak"
CATALOG_NUMBER = rf"read_parquet\('{PROTOCOL}://(\d+)/"  # Finds a catalog's number in a view's SQL.
_FIRST = "!"  # The empty file's position; it sorts before those of the runs.
_NEVER = datetime(2000, 1, 1, tzinfo=UTC)  # A catalog's files do not change.


def build_scan_sql(catalog: Catalog, table: str) -> str:
    """SQL that reads one table of all runs."""
    if table in catalog.study:
        return f"read_parquet({quote_literal(f'{PROTOCOL}://{catalog.number}/{_FIRST}/study/{table}')}, hive_partitioning = false)"
    return (
        f"read_parquet({quote_literal(f'{PROTOCOL}://{catalog.number}/*/{table}')}, hive_partitioning = true, "
        f"hive_types = {{'run': 'VARCHAR'}}, explicit_cardinality = {catalog.estimate_rows(table)}, "
        "maximum_files_for_stats = 1, can_have_nan = true)"
    )


def _encode_partition(run: str) -> str:
    # The first byte is always escaped, so that a run called NULL is not read as null.
    data = run.encode()
    return f"%{data[0]:02X}{quote(data[1:], safe='')}" if data else ""


class TableFiles(AbstractFileSystem):  # type: ignore[misc]
    protocol = PROTOCOL
    cachable = False

    def __init__(self, catalog: Callable[[int], Catalog]) -> None:
        super().__init__()
        self._catalog = catalog

    def _read_file(self, path: str) -> bytes:
        number, position, _, table = path.removeprefix(f"{PROTOCOL}://").split("/")
        with relay_errors():
            return self._catalog(int(number)).build_parquet(
                table, None if position == _FIRST else int(position)
            )

    def glob(self, path: str, maxdepth: int | None = None, **kwargs: Any) -> list[str]:
        if "*" not in path:
            return [path.removeprefix(f"{PROTOCOL}://")]
        number, _, table = path.removeprefix(f"{PROTOCOL}://").split("/")
        with relay_errors():
            runs = self._catalog(int(number)).runs
        folders = [
            f"{_FIRST}/run={_FIRST}",
            *(f"{at:07}/run={_encode_partition(run)}" for at, run in enumerate(runs)),
        ]
        return [f"{number}/{folder}/{table}" for folder in folders]

    def open(self, path: str, mode: str = "rb", *args: Any, **kwargs: Any) -> io.BytesIO:
        return io.BytesIO(self._read_file(path))

    def info(self, path: str, **kwargs: Any) -> dict[str, Any]:
        return {"name": path, "size": len(self._read_file(path)), "type": "file"}

    def modified(self, path: str) -> datetime:
        return _NEVER
