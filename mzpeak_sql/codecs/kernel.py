"""Compiled loops. Importing this costs about a second, so codecs are imported when first needed."""

from __future__ import annotations

import logging
import math
import os
import pickle
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

from mzpeak_sql.errors import MzPeakError

try:
    import numba
    from numba.core import event
    from numba.core.serialize import dumps
except OSError as error:  # Numba's compiler is a large shared library, which may not fit under a memory cap.
    raise MzPeakError(
        "Numba cannot be loaded", remedy="Check its installation, and any cap on memory."
    ) from error

F = TypeVar("F", bound=Callable[..., Any])
# What a kernel is for, by a part of its module's name. Any other is for reading and writing.
_PURPOSES = {"library": "library search", "quantify": "quantify()", "picking": "peak picking"}
_SAME_WAIT = 2.0  # Seconds. Kernels that compile within this of one another get one notice.


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Tells the user why a first call is slow. Numba reports only real compilations, not loads from its cache.

    Unless the program has set up logging, the line goes to standard error.
    """

    def __init__(self) -> None:
        self.is_cached: dict[Callable[..., Any], bool] = {}  # For each of our kernels.
        self._last_seen: dict[str, float] = {}
        self._depth = (
            0  # A kernel compiles those that it calls. Numba's lock lets one thread compile at a time.
        )

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        if function not in self.is_cached:
            return
        purpose, now = _name_purpose(function), time.monotonic()
        is_wanted = not self._depth and os.environ.get("MZPEAK_SQL_COMPILE_NOTICE") != "0"
        if is_wanted and now - self._last_seen.get(purpose, -math.inf) > _SAME_WAIT:
            logging.getLogger("mzpeak_sql").warning(
                "mzpeak-sql is compiling its code for %s. That takes some seconds, %s.",
                purpose,
                "once after installing"
                if self.is_cached[function]
                else "in every process until NUMBA_CACHE_DIR names a folder that it can write to",
            )
        self._depth += 1

    def on_end(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        if function in self.is_cached:
            self._depth -= 1
            self._last_seen[_name_purpose(function)] = time.monotonic()


def _name_purpose(function: Callable[..., Any]) -> str:
    named = (_PURPOSES[part] for part in function.__module__.split(".") if part in _PURPOSES)
    return next(named, "reading and writing spectra")


_notice = _CompilationNotice()
event.register("numba:compile", _notice)


@lru_cache
def _sum_sources(folder: Path) -> int:
    """A kernel's machine code includes the kernels that it calls, but Numba watches only its own file."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


class _CheckedCacheFile:
    """Wraps Numba's cache files, so that a damaged, full or read-only cache only costs a compilation.

    Numba would raise on a file that it cannot read or write, and would run damaged machine code. It has no
    public hook for its cache. tests/test_assumptions.py pins the private names used here.
    """

    def __init__(self, files: Any, sources: int = 0) -> None:
        self._files, self._stamp, self.flush = files, (files._source_stamp, sources), files.flush

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling damaged bytes can raise anything.
            checksum, pickled = self._files.load(key)
            if zlib.crc32(pickled) == checksum:
                # If the disk filled up between Numba's two writes, its index points to an older function.
                stamp, saved_key, code = pickle.loads(pickled)
                if (stamp, saved_key) == (self._stamp, key):
                    return code
        return None

    def save(self, key: Any, code: Any) -> None:
        pickled = dumps((self._stamp, key, code))
        entry = (zlib.crc32(pickled), pickled)
        try:
            self._files.save(key, entry)
        except Exception:  # Saving reads the index first, so a damaged one must be emptied.
            self._files.flush()
            self._files.save(key, entry)


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and keep the machine code on disk where possible.

    A kernel may call only those in its own folder.
    """
    try:
        compiled: Any = numba.njit(function, nogil=True, cache=True, error_model="numpy")
        cache, sources = compiled._cache, _sum_sources(Path(function.__code__.co_filename).parent)
        cache._cache_file, save = _CheckedCacheFile(cache._cache_file, sources), cache.save_overload
    except (RuntimeError, OSError, AttributeError):  # No writable folder, or a Numba with another cache.
        _notice.is_cached[function] = False
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))

    def save_if_possible(signature: Any, result: Any) -> None:
        with suppress(Exception):
            save(signature, result)

    cache.save_overload, _notice.is_cached[function] = save_if_possible, True
    return cast(F, compiled)
