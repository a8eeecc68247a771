"""Reading and writing Yogimass libraries, as JSON or as SQLite."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.locate import Path
from mzpeak_sql.library import json_file, sqlite_file
from mzpeak_sql.library.entry import Entry, check_entries, check_version

_ENCODINGS = {".json": json_file, **dict.fromkeys((".sqlite", ".sqlite3", ".db"), sqlite_file)}


def is_library_name(path: str) -> bool:
    return path.lower().endswith(tuple(_ENCODINGS))


@contextmanager
def _locate_errors(path: Path) -> Iterator[str]:
    name = os.path.expanduser(os.fspath(path))
    try:
        yield name
    except OSError as error:
        raise MzPeakError(describe_os_error(error), name) from None
    except MzPeakError as error:
        raise error.within(name) from None


def _choose_backend(name: str) -> ModuleType:
    with open(name, "rb") as file:
        if file.read(len(sqlite_file.MAGIC)) == sqlite_file.MAGIC:
            return sqlite_file
    if not name.lower().endswith(".json"):
        raise MzPeakError(
            "not a Yogimass library: it is neither SQLite nor named .json", remedy="library build makes one."
        )
    return json_file


def stream_entries(path: Path) -> Iterator[Entry]:
    with _locate_errors(path) as name:
        yield from _choose_backend(name).read_entries(name)


def read(path: Path) -> list[Entry]:
    """The entries of a JSON or SQLite library of schema 1.x, or of one without a version."""
    return list(stream_entries(path))


def write(path: Path, entries: Iterable[Entry], *, overwrite: bool = False) -> None:
    """Write a new library, as JSON or SQLite by its name. With `overwrite` it replaces an existing file."""
    with _locate_errors(path) as name:
        if not is_library_name(name):
            raise MzPeakError(f"a library's name must end in {', '.join(_ENCODINGS)}")
        _ENCODINGS[name[name.rindex(".") :].lower()].write(name, check_entries(entries), overwrite)


def update(path: Path, entries: Iterable[Entry], *, overwrite: bool = False) -> None:
    """Add entries to a library, or make it: all of them or, after an error, none.

    With `overwrite` they replace those of the same identifiers. Fields that we do not know are kept.
    """
    with _locate_errors(path) as name:
        if not os.path.exists(name):
            return write(name, entries)
        _choose_backend(name).update(name, check_entries(entries), overwrite)


def read_schema_version(path: Path) -> str | None:
    """The version that a library states, or None for a legacy one."""
    with _locate_errors(path) as name:
        found: str | None = _choose_backend(name).read_version(name)
        return found


def assert_schema_compatible(path: Path, *, allow_legacy: bool = True) -> None:
    """Raise unless this release can read the library."""
    with _locate_errors(path) as name:
        check_version(stated := read_schema_version(name))
        if stated is None and not allow_legacy:
            raise MzPeakError("the library states no schema version")
