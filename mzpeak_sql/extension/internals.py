"""Two things that the stable C API lacks, taken from how DuckDB lays out two of its objects.

A layout may change in any minor release, and a wrong guess would crash the client. So each use first checks that
the release is one whose source was read. To add a release, compare the structs named below, run tests/extension,
and raise the bound of the extra `shell`.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extension import c_api
from mzpeak_sql.extension.c_api import Pointer, api

_KNOWN_RELEASES = ("v2.0.",)


def _is_known_release() -> bool:
    return bool(api.library_version().decode().startswith(_KNOWN_RELEASES))


def _check_release(what: str, remedy: str) -> None:
    if not _is_known_release():
        release = api.library_version().decode()
        raise MzPeakError(
            f"this release of mzpeak-sql does not support {what} in DuckDB {release}",
            remedy=f'{remedy} The extra "shell" installs a DuckDB shell that it supports.',
        )


def _read_word(address: Pointer, position: int = 0) -> int:
    return int(ctypes.cast(address, ctypes.POINTER(ctypes.c_size_t))[position])


def read_copy_names(bind_info: Pointer, count: int) -> list[str]:
    """The names of the columns that COPY is given. The API tells only their types.

    The fourth member of CCopyFunctionToInternalBindInfo refers to the names. The API does read such a list, from
    a table function's bind info. So it is handed a stand-in for one, in which every word refers to these names.
    """
    _check_release("COPY to spectra", "Use `mzpeak-sql query`.")
    stand_in = (ctypes.c_size_t * 128)(*[_read_word(bind_info, 3)] * 128)
    return [api.table_function_bind_get_result_column_name(stand_in, at).decode() for at in range(count)]


class BorrowedDatabase:
    """A way back to the database that loaded us, which does not keep it open.

    The API's handle ends with the loading. A connection kept from then would stop the client from ever closing
    the user's database, and so leave it locked and without its last checkpoint.
    """

    def __init__(self, database: Pointer) -> None:
        # A DatabaseWrapper is a shared pointer to a DuckDB, which is a shared pointer to the instance. These are
        # copies of the two that own nothing.
        instance = _read_word(_read_word(database)) if _is_known_release() else 0
        self._duckdb = (ctypes.c_size_t * 2)(instance, 0)
        self._wrapper = (ctypes.c_size_t * 2)(ctypes.addressof(self._duckdb), 0)

    @contextmanager
    def connect(self) -> Iterator[Pointer]:
        """Only for use while this database calls us, which shows that it is still open."""
        _check_release("mzpeak_attach", "Use `mzpeak-sql shell SOURCE`.")
        with c_api.own(c_api.connect(ctypes.addressof(self._wrapper)), api.disconnect) as connection:
            yield connection
