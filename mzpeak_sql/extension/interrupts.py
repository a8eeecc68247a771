"""Letting Ctrl-C stop long Python work, such as converting an mzML file, while DuckDB waits for it."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")
_POLL_SECONDS = 0.05
_CLEANUP_SECONDS = 1
_count = ctypes.c_int()


def watch_counter(address: int) -> None:
    """Use the loader's count of interrupts."""
    global _count
    _count = ctypes.c_int.from_address(address)


def run_interruptibly(work: Callable[[], T]) -> T:
    """Run `work` in a thread that gets a KeyboardInterrupt on Ctrl-C, and give it a moment to clean up.

    The calling thread must not get it: it could arrive outside the callback's `try`, where it would be lost.
    """
    outcome: Future[T] = Future()

    def run() -> None:
        with suppress(KeyboardInterrupt):  # It may come just after the work is done.
            try:
                outcome.set_result(work())
            except BaseException as error:
                if not outcome.done():
                    outcome.set_exception(error)

    before, worker = _count.value, threading.Thread(target=run, daemon=True)
    worker.start()
    while worker.is_alive() and _count.value == before:
        worker.join(_POLL_SECONDS)
    if worker.is_alive():
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(worker.ident or 0), ctypes.py_object(KeyboardInterrupt)
        )
        # It may be stuck in native code, as on a silent server. It then stops as soon as it is back in Python.
        worker.join(_CLEANUP_SECONDS)
    if not outcome.done():
        raise KeyboardInterrupt
    return outcome.result()
