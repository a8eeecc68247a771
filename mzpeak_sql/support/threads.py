"""Threads for work that releases the GIL."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")


@cache
def _get_pool(threads: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "mzpeak-sql")


def map_in_parallel(function: Callable[[S], T], blocks: Sequence[S], threads: int) -> Iterator[T]:
    """Map `function` over `blocks`, in order.

    All queries share the thread pool; a forked process gets its own.
    """
    return (
        map(function, blocks)
        if threads < 2 or len(blocks) < 2
        else _get_pool(threads, os.getpid()).map(function, blocks)
    )
