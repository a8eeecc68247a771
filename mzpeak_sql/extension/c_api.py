"""DuckDB's C API through ctypes: calling its functions, and being called by it."""

from __future__ import annotations

import ctypes
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import redact_urls

API_VERSION = "v1.5.6"
Pointer = int


class Result(ctypes.Structure):
    """A duckdb_result, which only DuckDB looks into."""

    _fields_ = [("words", ctypes.c_uint64 * 6)]


_TYPES: dict[str, Any] = {
    "p": ctypes.c_void_p,
    "s": ctypes.c_char_p,
    "n": ctypes.c_uint64,
    "i": ctypes.c_int,
    "b": ctypes.c_bool,
    "R": Result,
    "v": None,
}
_callbacks: list[object] = []  # DuckDB has only their addresses, and may call them until the process ends.
_kept: dict[int, Any] = {}
_handles = itertools.count(1)


class _Api:
    """The functions of c_functions.txt, as attributes."""

    def bind(self, table: Pointer) -> None:
        """Copy the addresses out of DuckDB's table, which is freed after loading."""
        addresses = ctypes.cast(table, ctypes.POINTER(ctypes.c_void_p))
        for line in Path(__file__).with_name("c_functions.txt").read_text("utf-8").splitlines():
            if not line.startswith("#"):
                position, name, signature, *slow = line.split()
                kind = ctypes.CFUNCTYPE if slow else ctypes.PYFUNCTYPE
                types = (_TYPES[letter] for letter in signature.replace(":", ""))
                setattr(self, name, kind(*types)(addresses[int(position)]))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"c_functions.txt does not list {name}")


api = _Api()


@contextmanager
def own(pointer: Pointer | None, destroy: Callable[[Any], None]) -> Iterator[Any]:
    """Yield an object of DuckDB's, and destroy it after the block."""
    try:
        yield pointer
    finally:
        destroy(ctypes.byref(ctypes.c_void_p(pointer)))


def take_text(pointer: Pointer) -> str:
    """Read and free a string that DuckDB allocated."""
    try:
        return ctypes.string_at(pointer).decode()
    finally:
        api.free(pointer)


def take_value(value: Pointer | None) -> str | None:
    """Read a duckdb_value as text, and destroy it. NULL and an absent value give None."""
    with own(value, api.destroy_value):
        return None if not value or api.is_null_value(value) else take_text(api.get_varchar(value))


def describe_error(error: BaseException) -> bytes:
    if isinstance(error, KeyboardInterrupt):
        return b"Interrupted."
    text = str(error) if isinstance(error, MzPeakError) else f"{type(error).__name__}: {error}"
    return redact_urls(text).replace("\0", "\ufffd").encode(errors="backslashreplace")


def make_callback(function: Callable[..., None], arguments: int, set_error: Callable[..., None]) -> Any:
    """A C function of some pointers or counts, whose first is the `info` that `set_error` takes.

    It returns whether it succeeded, which DuckDB asks only of a cast.

    ctypes only prints an exception that escapes a callback, and the query would go on with garbage. So every
    exception, SystemExit too, becomes the query's error.
    """

    def call(info: Pointer, *others: Pointer) -> bool:
        try:
            function(info, *others)
        except BaseException as error:
            set_error(info, b"an error in Python that cannot be printed")  # In case the next line fails.
            set_error(info, describe_error(error))
            return False
        return True

    _callbacks.append(callback := ctypes.CFUNCTYPE(ctypes.c_bool, *[ctypes.c_void_p] * arguments)(call))
    return callback


def _drop_kept(handle: int) -> None:
    if release := _kept.pop(handle, (None, None))[1]:
        release()


_forget = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_drop_kept)


def keep(state: object, release: Callable[[], None] | None = None) -> tuple[int, Any]:
    """Hold a Python object for DuckDB. Returns the handle and the destructor that its `set_*_data` functions take.

    The destructor calls `release`.
    """
    _kept[handle := next(_handles)] = state, release
    return handle, _forget


def get_kept(handle: int) -> Any:
    return _kept[handle][0]


def connect(database: Pointer) -> Pointer:
    connection = ctypes.c_void_p()
    if api.connect(database, ctypes.byref(connection)) or not connection.value:
        raise MzPeakError("DuckDB refused a new connection")
    return connection.value


@contextmanager
def run_query(connection: Pointer, text: str) -> Iterator[Result]:
    result = Result()
    try:
        if api.query(connection, text.encode(), ctypes.byref(result)):
            raise MzPeakError(api.result_error(ctypes.byref(result)).decode(errors="replace"))
        yield result
    finally:
        api.destroy_result(ctypes.byref(result))


def execute(connection: Pointer, text: str) -> None:
    with run_query(connection, text):
        pass
