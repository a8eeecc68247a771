"""A progress bar on standard error, for terminals only and only once work has lasted a moment."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 0.7


@contextmanager
def progress(label: str, fraction: Callable[[], float | None]) -> Iterator[Callable[[], None]]:
    """Polls `fraction`, which gives None if it cannot tell. Yields a function that removes the bar early."""
    done = threading.Event()

    def show() -> None:
        if done.wait(_QUIET_SECONDS):
            return
        from rich import progress as bars
        from rich.console import Console

        columns = (bars.TextColumn(label, markup=False), bars.BarColumn(), bars.TaskProgressColumn())
        with bars.Progress(
            *columns,
            bars.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task("", total=None)
            while not done.wait(0.1):
                if (share := fraction()) is not None:
                    bar.update(task, total=1, completed=min(share, 0.999))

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
