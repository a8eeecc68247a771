"""Compiled loops. Importing this costs about a second, so codecs are imported when first needed."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from mzpeak_sql.errors import MzPeakError

try:
    import numba
    from numba.core.serialize import dumps
except OSError as error:  # Numba's compiler is a large shared library, which may not fit under a memory cap.
    raise MzPeakError(
        "Numba cannot be loaded", remedy="Check its installation, and any cap on memory."
    ) from error

F = TypeVar("F", bound=Callable[..., Any])


class _CheckedCacheFile:
    """Wraps Numba's cache files, so that a damaged, full or read-only cache only costs a compilation.

    Numba would raise on a file that it cannot read or write, and would run damaged machine code. It has no
    public hook for its cache. tests/test_assumptions.py pins the private names used here.
    """

    def __init__(self, files: Any) -> None:
        self._files, self._stamp, self.flush = files, files._source_stamp, files.flush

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
    """Compile on first use, release the GIL, and keep the machine code on disk where possible."""
    try:
        compiled: Any = numba.njit(function, nogil=True, cache=True, error_model="numpy")
        cache = compiled._cache
        cache._cache_file, save = _CheckedCacheFile(cache._cache_file), cache.save_overload
    except (RuntimeError, OSError, AttributeError):  # No writable folder, or a Numba with another cache.
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))

    def save_if_possible(signature: Any, result: Any) -> None:
        with suppress(Exception):
            save(signature, result)

    cache.save_overload = save_if_possible
    return cast(F, compiled)
