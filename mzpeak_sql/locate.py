"""From what the user typed (paths, globs, folders) to files, each with its run name."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable

from mzpeak_sql.archive.container import INDEX_NAME
from mzpeak_sql.errors import MzPeakError, os_cause

Path = str | os.PathLike[str]
Sources = Path | Iterable[Path]

_RUN_FILE = re.compile(r"\.mzpeak$", re.IGNORECASE)
_EXTENSIONS = re.compile(r"(?<=.)(\.(mzpeak|mzml|imzml|mgf|msp|gz|zip))+$", re.IGNORECASE)


def run_name(path: str) -> str:
    """The file name without the extensions of the formats we read."""
    name = os.path.basename(os.path.abspath(path))
    return _EXTENSIONS.sub("", name).encode(errors="replace").decode()


def is_archive_name(path: str) -> bool:
    return path.rstrip("/" + os.sep).lower().endswith(".mzpeak")


def _is_archive_folder(path: str) -> bool:
    return os.path.isfile(os.path.join(path, INDEX_NAME))


def _runs_in(folder: str) -> list[str]:
    try:
        paths = [
            os.path.join(folder, name) for name in sorted(os.listdir(folder)) if not name.startswith(".")
        ]
    except OSError as error:
        raise MzPeakError(os_cause(error), folder) from None
    found = [path for path in paths if _RUN_FILE.search(path) or _is_archive_folder(path)]
    if not found:
        raise MzPeakError(f"not an mzPeak archive: the folder has no {INDEX_NAME} and holds no runs", folder)
    return found


def _expand(source: str) -> list[str]:
    if os.path.lexists(source):  # A name with brackets in it is that file before it is a pattern.
        return _runs_in(source) if os.path.isdir(source) and not _is_archive_folder(source) else [source]
    if not re.search(r"[*?[]", source):
        raise MzPeakError("no such file or folder", source or "''")
    folder, pattern = os.path.split(source)
    literal_folder = os.path.join(glob.escape(folder), pattern) if os.path.isdir(folder) else source
    matches = sorted(glob.glob(literal_folder, recursive=True))
    if not matches:
        raise MzPeakError("no file matches this pattern", source)
    return [path for match in matches for path in _expand(match)]


def locate(sources: Sources | None) -> dict[str, str]:
    """Run names and their paths, in the order given. A file that is named twice is one run."""
    if sources is None:
        return {}
    given = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    paths: dict[str, str] = {}
    for source in given:
        if not isinstance(source, str | os.PathLike):
            raise MzPeakError(f"a source must be a path, not {type(source).__name__}")
        for path in _expand(os.path.expanduser(os.fspath(source))):
            paths.setdefault(os.path.realpath(path), path)
    names = [run_name(path) for path in paths.values()]
    taken = set(names)
    runs: dict[str, str] = {}
    for name, path in zip(names, paths.values(), strict=True):
        unique, number = name, 1
        while unique in runs or (number > 1 and unique in taken):
            number += 1
            unique = f"{name}_{number}"
        runs[unique] = path
    return runs
