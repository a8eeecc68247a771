"""The long tasks that are under way, each with its label and the share done, for a progress bar to show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Share = Callable[[], float | None]  # From 0 to 1, or None if it cannot be told.

_under_way: list[tuple[str, Share]] = []


@contextmanager
def report_work(label: str, share: Share) -> Iterator[None]:
    work = (label, share)
    _under_way.append(work)
    try:
        yield
    finally:
        _under_way.remove(work)


def get_latest() -> tuple[str, float | None] | None:
    for label, share in _under_way[-1:]:
        return label, share()
    return None
