"""A library as a JSON file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.files.text_files import read_text
from mzpeak_sql.formats.mzpeak.read import json_text
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.library.entry import (
    VERSION,
    Entry,
    check_entries,
    check_version,
    encode_json,
    make_duplicate_error,
)
from mzpeak_sql.support import limits


def _read_document(path: str) -> Json:
    if os.path.getsize(path) > limits.LIBRARY_JSON_BYTES:
        raise MzPeakError(f"it is larger than the limit of {limits.LIBRARY_JSON_BYTES:,} bytes for JSON")
    found = json_text.parse(read_text(path))
    found = {"entries": found} if isinstance(found, list) else found
    if not isinstance(found, dict) or not found.keys() & {"entries", "schema_version"}:
        raise MzPeakError('not a Yogimass library: it has no "entries"')
    return found


def _get_entries(document: Json) -> list[Any]:
    check_version(json_text.as_text(document.get("schema_version")))
    if not isinstance(found := document.get("entries"), list):
        raise MzPeakError('not a Yogimass library: its "entries" are not a list')
    if found and isinstance(found[0], dict) and not found[0].keys() & {"identifier", "vector"}:
        raise MzPeakError(
            "not a Yogimass library: its first entry has no identifier and no vector",
            remedy="Other JSON libraries, such as MoNA's and GNPS's, are not read. Use their MSP or MGF form.",
        )
    return found


def read_version(path: str) -> str | None:
    return json_text.as_text(_read_document(path).get("schema_version"))


def read_entries(path: str) -> Iterator[Entry]:
    stored = _get_entries(_read_document(path))[::-1]
    return check_entries(stored.pop() for _ in range(len(stored)))  # pop() frees each object once it is used.


def _store(path: str, fields: Json, rows: Iterable[Json], overwrite: bool) -> None:
    with atomic.draft_file(path, overwrite) as file:
        file.write(f'{encode_json(fields)[:-1]}, "entries": ['.encode())
        for number, row in enumerate(rows):
            file.write(f"{',' * bool(number)}\n{encode_json(row)}".encode())
        file.write(b"\n]}\n")


def write(path: str, given: Iterable[Entry], overwrite: bool) -> None:
    _store(path, {"schema_version": VERSION}, map(vars, given), overwrite)


@contextmanager
def _lock_folder(folder: str) -> Iterator[None]:
    """Lock the folder, where the system can, so that a second update waits and does not undo the first."""
    descriptor = None
    with suppress(ImportError, OSError):
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)


def update(path: str, given: Iterable[Entry], overwrite: bool) -> None:
    added = list(given)
    with _lock_folder(os.path.dirname(os.path.realpath(path))):
        document = _read_document(path)
        stored = _get_entries(document)
        rows = {entry.identifier: row for entry, row in zip(check_entries(stored), stored, strict=True)}
        for entry in added:
            if entry.identifier in rows and not overwrite:
                raise make_duplicate_error(entry.identifier)
            rows[entry.identifier] = rows.get(entry.identifier, {}) | vars(entry)
        del document["entries"]
        _store(
            path,
            document | {"schema_version": document.get("schema_version") or VERSION},
            rows.values(),
            True,
        )
