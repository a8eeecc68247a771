"""Recognising a table that DuckDB's own COPY has left under a mass spectrometry name."""

from __future__ import annotations

import csv
import io
import re
import zlib

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats import registry

# What only a peak list or XML begins with: a comment, a tag, or a header such as `COM=` or `Name:`.
_OWN_START = re.compile(r"\s*([#;!/<]|[^,\t|\"(\n]*[=:])")
_OWN_LINE = re.compile(r"(?im)^\s*(BEGIN IONS|Name\s*:|Num\s*Peaks\s*:)")


def _is_csv(text: str, is_lines: bool) -> bool:
    """Whether the whole lines of `text` are a header and rows of its width."""
    text = text[: text.rfind("\n") + 1].lstrip("\ufeff")
    if not text or re.search(r"[\x00-\x08]", text) or _OWN_START.match(text):
        return False
    if is_lines and _OWN_LINE.search(text):
        return False
    for separator in ",\t|;":
        header, *rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        if len(header) > 1 and all(len(row) == len(header) for row in rows[:-1]):  # The last may be cut.
            return True
    return re.match(r"[\w()*.]+\r?\n", text) is not None  # One column.


def inflate_start(head: bytes) -> bytes:
    """A file's first bytes, decompressed if the file is gzipped."""
    try:
        return zlib.decompressobj(wbits=31).decompress(head, 2**16) if head.startswith(b"\x1f\x8b") else head
    except zlib.error:
        return b""


def sniff_table(head: bytes, is_lines: bool) -> str | None:
    """Which of Parquet, JSON and CSV a file's first bytes look like, if any."""
    head = inflate_start(head)
    if head.startswith(b"PAR1"):
        return "Parquet"
    if re.match(rb'(\[\s*)?\{"', head):
        return "JSON"
    return "CSV" if _is_csv(head.decode(errors="replace"), is_lines) else None


def check_not_a_table(path: str, head: bytes) -> None:
    named = registry.find_format(path)
    if named and (table := sniff_table(head, named.is_lines)):
        raise MzPeakError(
            f"this is a {table} table, not {named.name}. DuckDB's own COPY, as in con.sql() or the shell, "
            "writes a table whatever the file's name",
            path,
            remedy="To write spectra, run the COPY with mzpeak_sql.sql() or mzpeak-sql query, to a "
            f"{registry.join_written_suffixes()} name. To read this table, use read_{table.lower()}().",
        )
