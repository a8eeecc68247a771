"""SQL for mass spectrometry: mzPeak archives as DuckDB views.

The names below are the whole public interface. They load on first use, which keeps the command quick.
"""

from __future__ import annotations

from importlib import import_module

from mzpeak_sql.version import __version__

TYPE_CHECKING = False  # Importing it from typing would delay the command's handling of Ctrl-C.
if TYPE_CHECKING:
    from typing import Any

    from mzpeak_sql.analysis.extraction.indexing import build_index
    from mzpeak_sql.api.connection import connect, register
    from mzpeak_sql.api.conversion import convert
    from mzpeak_sql.api.from_results.writing import write
    from mzpeak_sql.api.statements import sql
    from mzpeak_sql.errors import MzPeakError
    from mzpeak_sql.formats.mzpeak.validate.checking import validate
    from mzpeak_sql.formats.thin_waist import PeakArrays, SpectrumBatch, SpectrumRecord

__all__ = [
    "MzPeakError",
    "PeakArrays",
    "SpectrumBatch",
    "SpectrumRecord",
    "__version__",
    "build_index",
    "connect",
    "convert",
    "register",
    "sql",
    "validate",
    "write",
]

_MODULES = ("cluster", "library", "plot")
_HOMES = {
    "MzPeakError": "errors",
    "connect": "api.connection",
    "register": "api.connection",
    "sql": "api.statements",
    "build_index": "analysis.extraction.indexing",
    **dict.fromkeys(("PeakArrays", "SpectrumBatch", "SpectrumRecord"), "formats.thin_waist"),
    "validate": "formats.mzpeak.validate.checking",
    "convert": "api.conversion",
    "write": "api.from_results.writing",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]


def load_ipython_extension(shell: Any) -> None:
    """`%load_ext mzpeak_sql` adds the magic `%%mzsql`."""
    import_module(f"{__name__}.display.magic").install(shell)
