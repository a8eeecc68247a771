"""A process-wide store of values that can be recomputed, bounded in bytes."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar, cast

BUDGET = 256 * 2**20


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=Sized)

_lock = threading.Lock()
_values: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_building: dict[Hashable, threading.Lock] = {}
_used = 0


def get_or_build(key: Hashable, build: Callable[[], T]) -> T:
    """The value under `key`, built once even when several threads ask together.

    The least recently used values go first. The newest stays even if it alone is over budget.
    """
    global _used
    with _lock:
        if key in _values:
            _values.move_to_end(key)
            return cast(T, _values[key][0])
        turn = _building.setdefault(key, threading.Lock())
    with turn:
        try:
            with _lock:
                if key in _values:
                    return cast(T, _values[key][0])
            value = build()
            size = value.nbytes + 1024
            with _lock:
                _used += size - _values.pop(key, (None, 0))[1]
                _values[key] = (value, size)
                while _used > BUDGET and len(_values) > 1:
                    _used -= _values.popitem(last=False)[1][1]
            return value
        finally:
            with _lock:
                _building.pop(key, None)


def forget_all() -> None:
    global _used
    with _lock:
        _values.clear()
        _used = 0
