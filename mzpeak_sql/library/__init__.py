"""Spectral libraries in the Yogimass format, and searches against any reference."""

from mzpeak_sql.library.building import build
from mzpeak_sql.library.entry import Entry
from mzpeak_sql.library.storage import assert_schema_compatible, read, read_schema_version, update, write
from mzpeak_sql.library.views import export_library_summary_csv, register, search

__all__ = [
    "Entry",
    "assert_schema_compatible",
    "build",
    "export_library_summary_csv",
    "read",
    "read_schema_version",
    "register",
    "search",
    "update",
    "write",
]
