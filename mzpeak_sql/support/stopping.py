"""Ending a process of ours on Ctrl-C, SIGTERM or SIGHUP, with one line of output and no files left behind.

A KeyboardInterrupt alone is not enough. DuckDB and C extensions turn it into other errors, Python drops it
inside a destructor, and it waits for native code to return. So a thread sees to it that the process ends.
The command loads this module first, so it imports little. A program that imports the library keeps its own handlers.
"""

from __future__ import annotations

import atexit
import os
import signal
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

_WORDS = {"SIGINT": "Interrupted.", "SIGTERM": "Terminated.", "SIGHUP": "Hung up."}
SIGNALS = {int(getattr(signal, name)): word for name, word in _WORDS.items() if hasattr(signal, name)}
_UNWIND_SECONDS = 2  # Time given to `finally` blocks before a thread forces the cleanup.
_HOOK_SECONDS = 1
_CLEANUP_SECONDS = 5  # After this, the process ends whatever is left to do.
_ERASE_BAR = "\r\x1b[2K\x1b[?25h"  # It also shows the cursor, which a progress bar hides.

_received: list[int] = []
_cancellers: list[Callable[[], object]] = []
_cleaners: list[Callable[[], object]] = []
_announced, _raised, _exiting = threading.Lock(), threading.Lock(), threading.Lock()
_postponed: list[int] = []  # The threads that are inside `postpone_stop`.
_is_unwinding = False  # Whether a KeyboardInterrupt would reach `run_command`.


@contextmanager
def _register_action(actions: list[Callable[[], object]], action: Callable[[], object]) -> Iterator[None]:
    actions.append(action)
    try:
        yield
    finally:
        actions.remove(action)


@contextmanager
def cancel_on_stop(cancel: Callable[[], object]) -> Iterator[None]:
    """`cancel` is called from another thread as soon as a signal arrives, to end a query or worker processes."""
    with _register_action(_cancellers, cancel):
        yield


@contextmanager
def clean_after(clean: Callable[[], object]) -> Iterator[None]:
    """`clean` is called after the block, or before the process ends inside it. It may be called twice."""
    with _register_action(_cleaners, clean):
        try:
            yield
        finally:
            with postpone_stop():
                clean()


@contextmanager
def postpone_stop() -> Iterator[None]:
    """Around short steps that must not be left half done, such as the two renames that replace a folder."""
    _postponed.append(thread := threading.get_ident())
    try:
        yield
    finally:
        _postponed.remove(thread)
    if _received and threading.current_thread() is threading.main_thread():
        _handle_signal(_received[0], None)


def check_not_stopped() -> None:
    """Call this before publishing a result, which a dropped KeyboardInterrupt may have left incomplete."""
    if _received:
        raise KeyboardInterrupt


def _call_all(actions: list[Callable[[], object]]) -> None:
    for action in actions[::-1]:
        with suppress(Exception):
            action()


def _announce(number: int) -> None:
    """Record the signal and print one line.

    Then silence stderr, since later errors come from the interruption itself.
    """
    _received.append(number)
    if _announced.acquire(blocking=False):
        with suppress(OSError):  # After SIGHUP the terminal is gone.
            terminal = os.dup(2)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            os.write(terminal, f"{_ERASE_BAR * os.isatty(terminal)}{SIGNALS[number]}\n".encode())


def _run_exit_hooks() -> None:
    """Run Python's exit hooks, which remove temporary files.

    tempfile's finalizers go first, since another library's hook may wait for a query. `os._exit` runs no
    hooks, and Python has no public way to run them. tests/test_assumptions.py pins these private names.
    """
    with suppress(AttributeError):
        weakref.finalize._exitfunc()  # type: ignore[attr-defined]
    atexit._run_exitfuncs()


def _clean_and_exit() -> None:
    with _exiting:
        _call_all(_cancellers)
        _call_all(_cleaners)
        (hooks := threading.Thread(target=_run_exit_hooks, daemon=True)).start()
        hooks.join(_HOOK_SECONDS)
        os._exit(128 + _received[0])


def _is_importing(frame: FrameType | None) -> bool:
    while frame is not None and "importlib._bootstrap" not in frame.f_code.co_filename:
        frame = frame.f_back
    return frame is not None


def _handle_signal(number: int, frame: FrameType | None) -> None:
    _announce(number)
    if threading.get_ident() in _postponed or not _raised.acquire(blocking=False):
        return  # A second Ctrl-C must not cut the cleaning short.
    if _is_unwinding and not _is_importing(frame):  # A C extension may crash if its import is interrupted.
        raise KeyboardInterrupt
    _clean_and_exit()


def _enforce_stop(wakeups: int) -> None:
    while signal.getsignal(number := os.read(wakeups, 1)[0]) is not _handle_signal:
        pass
    _announce(number)
    threading.Thread(target=_call_all, args=[_cancellers], daemon=True).start()
    time.sleep(_UNWIND_SECONDS)
    threading.Thread(target=_clean_and_exit, daemon=True).start()
    time.sleep(_CLEANUP_SECONDS)
    os._exit(128 + number)


def _install_handlers() -> None:
    for number in SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # An ignored signal stays so, as SIGHUP under nohup.
            signal.signal(number, _handle_signal)
    if os.name == "posix":
        wakeups, writing_end = os.pipe()
        os.set_blocking(writing_end, False)
        signal.set_wakeup_fd(writing_end, warn_on_full_buffer=False)
        threading.Thread(target=_enforce_stop, args=[wakeups], daemon=True).start()


def run_command(command: Callable[[], object]) -> None:
    """Run the process's one job. After a signal, the exit status is 128 plus its number."""
    global _is_unwinding
    _install_handlers()
    try:
        try:
            _is_unwinding = True
            command()
        finally:
            _is_unwinding = False
    finally:
        if _received:
            _raised.acquire(blocking=False)
            _clean_and_exit()


def serve_parent(wait_for_dismissal: Callable[[], object]) -> None:
    """Make a worker process clean up and end, in silence, on a signal or once `wait_for_dismissal` returns."""

    def stop_when_dismissed() -> None:
        with suppress(EOFError, OSError):
            wait_for_dismissal()
        signal.raise_signal(signal.SIGTERM)

    _announced.acquire()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process, and is for the parent.
    signal.signal(signal.SIGTERM, _handle_signal)
    _install_handlers()
    threading.Thread(target=stop_when_dismissed, daemon=True).start()


@contextmanager
def shield_children() -> Iterator[None]:
    """Processes started in the block never see Ctrl-C, not even while Python starts in them."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # First, since starting the tracker unblocks SIGINT.
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
