"""Rules on what mzpeak-sql reads well but other mzPeak readers fail on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import INDEX_NAME
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.column_names import STRUCTURAL
from mzpeak_sql.formats.mzpeak.read.facet import GROUPS
from mzpeak_sql.formats.mzpeak.read.facet_reader import FacetReader, StoredColumn
from mzpeak_sql.formats.mzpeak.read.json_text import as_mapping
from mzpeak_sql.formats.mzpeak.validate.edition import Edition, read_array_entries
from mzpeak_sql.formats.mzpeak.validate.findings import Findings
from mzpeak_sql.support import ragged

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d)")
_TIMES = (terms.SCAN_START_TIME, terms.INJECTION_TIME)
# The Rust reader has code of its own for these, which takes both widths: filter string,
# spectrum representation, spectrum type and chromatogram type.
_ANY_WIDTH = ("MS:1000512", terms.REPRESENTATION, "MS:1000559", "MS:1000626")


def _is_rfc_3339(value: object) -> bool:
    if isinstance(value, str) and _RFC_3339.fullmatch(value):
        with suppress(ValueError):
            return bool(datetime.fromisoformat(value.upper()))
    return False


def check_start_time(archive: Archive, findings: Findings) -> None:
    """The run may be described in the index and in footers, and readers differ in which they take."""
    runs = {INDEX_NAME: archive.index_metadata.get("run")}
    for member in archive.known.values():
        with suppress(MzPeakError):  # Other rules report a footer that cannot be read.
            runs[member.name] = member.json("run")
    for name, run in runs.items():
        if (start := as_mapping(run).get("start_time")) is not None and not _is_rfc_3339(start):
            message = (
                f"run.start_time {start!r} is not an RFC 3339 time with an offset, such as"
                " 2024-05-01T09:30:00Z, so the Rust reference reader fails on the archive"
            )
            findings.add_mendable("start-time", name, message)
            return


def check_spellings(archive: Archive, edition: Edition, findings: Findings) -> None:
    for member in archive.known.values():
        if any(entry.get("buffer_format") == "secondary_chunk" for entry in read_array_entries(member)):
            message = (
                "the array index has secondary_chunk for chunk_secondary,"
                " so validators that use the schema of 0.9.0 reject it"
            )
            findings.add_mendable("old-spelling", member.name, message)
        for key in ("entity_type", "data_kind") if edition != "packed" else ():
            if " " in (word := str(member.entry.raw.get(key))):
                message = (
                    f"its {key} {word!r} has a space for an underscore, so current readers skip the member"
                )
                findings.add_mendable("old-spelling", member.name, message)


def _list_columns(reader: FacetReader) -> Iterator[StoredColumn]:
    """The facet's columns, and those of its isolation window and activation."""
    for column in reader.describe(reader.fields):
        yield column
        if column.stored in GROUPS and pa.types.is_struct(column.type):
            yield from reader.describe(column.type, column.stored)


def check_portable_columns(reader: FacetReader, findings: Findings) -> None:
    name, columns = reader.member.name, list(_list_columns(reader))
    wide = [
        column.stored
        for column in columns
        if pa.types.is_large_string(column.type)
        and column.meaning.name not in STRUCTURAL
        and column.meaning.accession not in _ANY_WIDTH
    ]
    if wide:
        message = f"the Rust reference reader panics on extra columns of large_string, not string: {', '.join(wide)}"
        findings.add_mendable("text-width", name, message)
    for column in columns:
        if column.unit_column and (column.meaning.accession in _TIMES or column.meaning.name == "time"):
            message = (
                f"{column.unit_column} gives each row's unit of time, on which the Rust reference reader"
                " panics or takes seconds for minutes"
            )
            findings.add_mendable("time-unit", name, message)
        if column.stored == "scan_windows" and ragged.is_list(column.type):
            window = column.type.value_type
            inner = reader.describe(window if pa.types.is_struct(window) else (), "scan_windows")
            if not {terms.WINDOW_LOWER, terms.WINDOW_UPPER} <= {limit.meaning.accession for limit in inner}:
                message = (
                    "scan_windows lacks a column for the lower or the upper limit,"
                    " and the Rust reference reader needs both, even if they are null"
                )
                findings.add_mendable("scan-window", name, message)
