"""A library as an SQLite database."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.formats.mzpeak.read import json_text
from mzpeak_sql.library.entry import (
    FIELDS,
    VERSION,
    Entry,
    check_entries,
    check_version,
    encode_json,
    make_duplicate_error,
)

MAGIC = b"SQLite format 3\0"
_SPECTRA = "CREATE TABLE spectra (identifier TEXT PRIMARY KEY, precursor_mz REAL, metadata TEXT, vector TEXT)"
_METADATA = "CREATE TABLE IF NOT EXISTS metadata (key TEXT PRIMARY KEY, value TEXT)"


@contextmanager
def _open_transaction(path: str) -> Iterator[sqlite3.Connection]:
    """A connection that closes after the block, rolling back a transaction that the block has not committed."""
    try:
        with closing(
            sqlite3.connect(os.path.abspath(path), timeout=60, isolation_level=None, check_same_thread=False)
        ) as database:
            yield database
    except sqlite3.Error as error:
        raise MzPeakError(f"the SQLite library is unusable ({error})") from None


def _list_tables(database: sqlite3.Connection) -> set[str]:
    return {
        name for (name,) in database.execute("SELECT lower(name) FROM sqlite_master WHERE type = 'table'")
    }


def _query_version(database: sqlite3.Connection) -> str | None:
    query = "SELECT value FROM metadata WHERE key = 'schema_version'"
    found = database.execute(query).fetchone() if "metadata" in _list_tables(database) else None
    if found is None and "spectra" not in _list_tables(database):
        raise MzPeakError("not a Yogimass library: it has no table spectra")
    return None if found is None or found[0] is None else str(found[0])


def read_version(path: str) -> str | None:
    with _open_transaction(path) as database:
        return _query_version(database)


def _parse_row(row: tuple[Any, ...]) -> dict[str, Any]:
    try:
        objects = [
            json_text.parse(text) if text and isinstance(text, str | bytes) else text for text in row[2:]
        ]
    except MzPeakError as error:
        raise error.within(None, f"entry {row[0]!r}") from None
    return dict(zip(FIELDS, (*row[:2], *objects), strict=True))


def read_entries(path: str) -> Iterator[Entry]:
    with _open_transaction(path) as database:
        check_version(_query_version(database))
        if "spectra" not in _list_tables(database):
            raise MzPeakError("not a Yogimass library: it has no table spectra")
        yield from check_entries(
            map(_parse_row, database.execute(f"SELECT {', '.join(FIELDS)} FROM spectra"))
        )


def _add_entries(database: sqlite3.Connection, given: Iterable[Entry], overwrite: bool) -> None:
    database.execute("BEGIN IMMEDIATE")
    stated = _query_version(database)
    check_version(stated)
    if stated is None:
        database.execute(_METADATA)
        database.execute(
            "INSERT OR REPLACE INTO metadata (key, value) VALUES ('schema_version', ?)", [VERSION]
        )
    known = {str(name) for (name,) in database.execute("SELECT identifier FROM spectra")}
    for entry in given:
        values = entry.precursor_mz, encode_json(entry.metadata), encode_json(entry.vector), entry.identifier
        if entry.identifier not in known:
            database.execute(
                "INSERT INTO spectra (precursor_mz, metadata, vector, identifier) VALUES (?, ?, ?, ?)", values
            )
        elif overwrite:  # Unlike INSERT OR REPLACE, UPDATE keeps columns that other programs added.
            database.execute(
                "UPDATE spectra SET precursor_mz = ?, metadata = ?, vector = ? WHERE identifier = ?", values
            )
        else:
            raise make_duplicate_error(entry.identifier)
    database.execute("COMMIT")


def write(path: str, given: Iterable[Entry], overwrite: bool) -> None:
    if any(os.path.exists(path + suffix) for suffix in ("-wal", "-journal")):
        raise MzPeakError(
            "another program has it open, or left changes unfinished",
            remedy="Close it, or choose another name.",
        )
    with atomic.draft_path(path, overwrite) as draft, _open_transaction(draft) as database:
        database.execute("PRAGMA journal_mode = OFF")
        database.execute(_SPECTRA)
        _add_entries(database, given, False)


def update(path: str, given: Iterable[Entry], overwrite: bool) -> None:
    with _open_transaction(path) as database:
        _add_entries(database, given, overwrite)
