"""Compiled loops. Importing this costs about a second, so codecs are imported when first needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and keep the machine code on disk where possible."""
    try:
        return cast(F, numba.njit(function, nogil=True, cache=True, error_model="numpy"))
    except RuntimeError:  # No writable folder for the cache.
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))
