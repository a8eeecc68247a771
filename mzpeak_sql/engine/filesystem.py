"""A file system in which DuckDB finds each run's metadata tables as Parquet files, made on demand.

The path is `mzpeak://<catalog>/<position>/run=<name>/<table>`. Because `run` is a Hive partition,
DuckDB opens only the runs that a query asks for. An empty file comes first and gives the columns.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from fsspec import AbstractFileSystem

from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.duckdb_errors import relay_errors
from mzpeak_sql.support.quoting import quote_literal

PROTOCOL = "mzpeak"
# Finds a catalog's number in a view's SQL.
CATALOG_NUMBER = rf"read_parquet\((?:[\w.]+\()?'{PROTOCOL}://(\d+)/"
# The number in the views of a template, and the macros that stand in for the real one and its sizes: see templates.py.
ANY_CATALOG, LOCATE_MACRO, ROWS_MACRO = 0, "main._mzpeak_locate", "main._mzpeak_rows"
FIRST = "!"  # The empty file's position; it sorts before those of the runs.
_NEVER = datetime(2000, 1, 1, tzinfo=UTC)  # A catalog's files do not change.


def build_scan_sql(catalog: Catalog, table: str) -> str:
    """SQL that reads one table of all runs. extension/table_mirror.py explains the form for a mirrored catalog."""
    folder = f"{FIRST}/study" if table in catalog.study else "*"
    files = quote_literal(f"{PROTOCOL}://{catalog.number}/{folder}/{table}")
    if catalog.is_mirrored:
        files = f"_mzpeak_files({files})"
    if catalog.number == ANY_CATALOG:
        files = f"{LOCATE_MACRO}({files})"
    if table in catalog.study:
        return f"read_parquet({files}, hive_partitioning = false)"
    rows = f"{ROWS_MACRO}('{table}')" if catalog.number == ANY_CATALOG else catalog.estimate_rows(table)
    arguments = (
        f"{files}, hive_partitioning = true, hive_types = {{'run': 'VARCHAR'}}, "
        f"explicit_cardinality = {rows}, maximum_files_for_stats = 1, can_have_nan = true"
    )
    if not catalog.is_mirrored:
        return f"read_parquet({arguments})"
    is_prepared = "contains(struct_pack(_mzpeak_prepare := {})::VARCHAR, '/')".format
    if "filename" in catalog.extras[table]:  # The runs' own column hides DuckDB's virtual one.
        scan = f"read_parquet({arguments}, filename = '_file')"
        return f"(SELECT * EXCLUDE (_file) FROM {scan} WHERE {is_prepared('_file')})"
    return f"(FROM read_parquet({arguments}) WHERE {is_prepared('filename')})"


def _encode_partition(run: str) -> str:
    """Escape the first character, so that a run called NULL is not read as null, and ASCII's special ones.

    Other letters stay as they are, or the name of a mirrored folder could grow too long.
    """
    first = "".join(f"%{byte:02X}" for byte in run[:1].encode())
    return first + "".join(quote(letter, safe=" ") if letter.isascii() else letter for letter in run[1:])


def list_run_folders(runs: Iterable[str]) -> list[str]:
    """`<position>/run=<name>` for the empty file, and then for each run."""
    return [f"{FIRST}/run={FIRST}", *(f"{at:07}/run={_encode_partition(run)}" for at, run in enumerate(runs))]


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
                table, None if position == FIRST else int(position)
            )

    def glob(self, path: str, maxdepth: int | None = None, **kwargs: Any) -> list[str]:
        if "*" not in path:
            return [path.removeprefix(f"{PROTOCOL}://")]
        number, _, table = path.removeprefix(f"{PROTOCOL}://").split("/")
        with relay_errors():
            runs = self._catalog(int(number)).runs
        return [f"{number}/{folder}/{table}" for folder in list_run_folders(runs)]

    def open(self, path: str, mode: str = "rb", *args: Any, **kwargs: Any) -> io.BytesIO:
        return io.BytesIO(self._read_file(path))

    def info(self, path: str, **kwargs: Any) -> dict[str, Any]:
        return {"name": path, "size": len(self._read_file(path)), "type": "file"}

    def modified(self, path: str) -> datetime:
        return _NEVER
