"""SQL for mass spectrometry: mzPeak archives as DuckDB views.

The names below are the whole public interface. They load on first use, which keeps the command quick.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.version import __version__

if TYPE_CHECKING:
    from mzpeak_sql.engine.connection import connect, register
    from mzpeak_sql.statements import sql

__all__ = ["MzPeakError", "__version__", "connect", "register", "sql"]

_HOMES = {
    "connect": "engine.connection",
    "register": "engine.connection",
    "sql": "statements",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
