"""A progress bar on standard error, for terminals only and only once work has lasted a moment."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mzpeak_sql.support import activity
from mzpeak_sql.support.quoting import escape_controls

_QUIET_SECONDS = 0.7


@contextmanager
def show_progress() -> Iterator[Callable[[], None]]:
    """Shows the latest activity. Yields a function that removes the bar early."""
    done = threading.Event()

    def show() -> None:
        if done.wait(_QUIET_SECONDS):
            return
        from rich import progress as bars
        from rich.console import Console

        with bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task("", total=None)
            while not done.wait(0.1):
                label, share = activity.get_latest() or ("Working", None)
                bar.tasks[0].total = None if share is None else 1
                bar.update(task, description=escape_controls(label), completed=min(share or 0, 0.999))

    thread = threading.Thread(target=show, daemon=True)

    def stop() -> None:
        done.set()
        if thread.is_alive():
            thread.join()

    if sys.stderr.isatty():
        thread.start()
    try:
        yield stop
    finally:
        stop()
