"""From what the user typed (paths, globs, folders) to runs, each with its name and its files."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from urllib.parse import unquote

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files import globs, remote
from mzpeak_sql.files.locate import INDEX_NAME, MZ_INDEX_SUFFIX, Sources, identify_file, resolve_path
from mzpeak_sql.files.remote_listing import list_urls
from mzpeak_sql.files.urls import StorageOptions, Url
from mzpeak_sql.formats import registry

# A run's name loses any number of these suffixes, but another format's only at the very end. The list is closed:
# adding raw would rename the run of a.raw.mzML from a.raw to a, and break the queries that name it.
_STACKING_SUFFIXES = "mzpeak|mzml|imzml|mgf|msp|gz|zip"
_PACKED = re.compile(r"(?i)\.(zip|7z)$")


def derive_run_name(path: str) -> str:
    """The file name without the extensions of the formats we read."""
    name = os.path.basename(
        os.path.abspath(unquote(path) if isinstance(path, Url) and path.is_http else path)
    )
    last = "|".join(re.escape(suffix) for entry in registry.list_read() for suffix in entry.suffixes)
    name = re.sub(rf"(?i)(?<=.)((\.({_STACKING_SUFFIXES}))+|\.({last})(\.gz)?)$", "", name)
    return name.encode(errors="replace").decode()


def list_run_files(path: str) -> list[str]:
    """The path and then its companion, such as an imzML file's .ibd. A folder stands for all that is in it."""
    named = registry.find_format(path)
    if not (named and named.companion and registry.is_readable_as(path, named)):
        return [path]
    stem = re.sub(r"(?i)\.\w+?(\.gz)?$", "", path)
    if isinstance(path, Url):
        return [path, path.with_path(path[len(stem) :], f".{named.companion}")]
    spellings = [f"{stem}.{named.companion}", f"{stem}.{named.companion.upper()}"]
    return [path, next(filter(os.path.exists, spellings), spellings[0])]


def _is_readable(path: str) -> bool:
    found = registry.find_source_format(path)
    return found is not None and registry.is_readable_as(path, found)


def _is_unread_run(path: str) -> bool:
    """Whether the name says a run that must first be converted or unpacked, such as a.wiff or a.mzML.zip."""
    named = registry.find_format(_PACKED.sub("", path))
    return bool(named and named.holds_runs and named is not registry.MZPEAK and not _is_readable(path))


def _is_archive_name(path: str) -> bool:
    return registry.find_format(path) is registry.MZPEAK


def _is_peak_list(path: str) -> bool:
    named = registry.find_format(path)
    return named is not None and named.is_peak_list


def _is_one_run(path: str) -> bool:
    """Whether a local path is a run, and not a folder of runs."""
    if not os.path.isdir(path) or registry.find_folder_format(path):
        return True
    found = registry.find_source_format(path)
    return found is not None and found.is_vendor


def _find_runs_in(folder: str) -> list[str]:
    try:
        paths = [
            os.path.join(folder, name) for name in sorted(os.listdir(folder)) if not name.startswith(".")
        ]
    except OSError as error:
        raise MzPeakError(describe_os_error(error), folder) from None
    return _pick_runs(paths, folder)


def _find_skipped_raw_files(readable: Sequence[str]) -> dict[str, set[str]]:
    """The instruments' own files that a folder does without, by reason."""
    libraries = {path: found.raw_library for path in readable if (found := registry.find_source_format(path))}
    raw = {path: library for path, library in libraries.items() if library}
    others = [path for path in readable if path not in raw]
    names = {derive_run_name(path).lower() for path in others if not _is_peak_list(path)}
    # msconvert names its output a.mzML, and some other converters a.raw.mzML.
    twins = {path for path in raw if names & {derive_run_name(path).lower(), os.path.basename(path).lower()}}
    remote_files = set(raw) - twins - {path for path in raw if not isinstance(path, Url)}
    lacking = {path for path, library in raw.items() if find_spec(library) is None} - twins - remote_files
    reasons: dict[str, set[str]] = {
        "a converted file of the same name is read in its place": twins,
        "raw files are read only from a local disk": remote_files,
        'raw files need the extra "vendor"': lacking,
    }
    return reasons if others else {}  # With nothing else to read, opening them gives the error.


def _pick_runs(paths: Sequence[str], folder: str) -> list[str]:
    readable = [path for path in paths if _is_readable(path)]
    skipped_raw = _find_skipped_raw_files(readable)
    readable = [path for path in readable if not any(path in left for left in skipped_raw.values())]
    unread = [path for path in paths if _is_unread_run(path)]
    # run.mzML beside run.mzpeak is taken to be the same run, converted. Only the archive is read.
    archives = {derive_run_name(path) for path in readable if _is_archive_name(path)}
    distinct = [path for path in readable if _is_archive_name(path) or derive_run_name(path) not in archives]
    # Peak lists beside other runs are taken to be libraries, or exports of those runs.
    found = [path for path in distinct if not _is_peak_list(path)] or distinct
    if not found and not unread:
        raise MzPeakError(f"not an mzPeak archive: the folder has no {INDEX_NAME} and holds no runs", folder)
    if not found:
        return unread[:1]  # Opening this file raises an error that says how to convert it.
    skipped = {
        "in a format that must first become mzML": set(unread),
        **skipped_raw,
        "an archive of the same name is read in its place": set(readable) - set(distinct),
        "peak lists count only in a folder without other runs": set(distinct) - set(found),
        "folders inside it are not searched": set(filter(_holds_runs, set(paths) - {*readable, *unread})),
    }
    if notes := [f"{_list_names(left)} ({why})" for why, left in skipped.items() if left]:
        warnings.warn(f"{folder}: skipped {'; '.join(notes)}", stacklevel=2)
    return found


def _holds_runs(path: str) -> bool:
    try:
        return not isinstance(path, Url) and any(
            _is_readable(os.path.join(path, name)) for name in os.listdir(path)
        )
    except OSError:  # Usually the path is a file, not a folder.
        return False


def _list_names(paths: Iterable[str], most: int = 8) -> str:
    names = sorted(os.path.basename(path.rstrip("/")) for path in paths)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _expand_url(url: Url) -> list[str]:
    try:
        if "*" in url:
            if not (matches := list_urls(url)):
                raise MzPeakError("no file matches this pattern")
            return list(matches)
        if (
            _is_readable(url)
            or (not url.endswith("/") and remote.exists(url))
            or remote.exists(url.with_path("", f"/{INDEX_NAME}"))
        ):
            return [url]
        return _pick_runs(list_urls(url), url)
    except MzPeakError as error:
        raise error.within(url) from None


def expand_source(source: str) -> list[str]:
    if isinstance(source := resolve_path(source), Url):
        return _expand_url(source)
    if os.path.lexists(source):  # An existing name, such as run[1].mzML, is never taken as a pattern.
        return [source] if _is_one_run(source) else _find_runs_in(source)
    if not globs.is_pattern(source):
        raise MzPeakError("no such file or folder", source or "''")
    matches = globs.match_local(source)
    if not matches:
        raise MzPeakError("no file matches this pattern", source)
    found = []
    for match in matches:
        try:
            found += expand_source(match)
        except MzPeakError:  # The error comes again on opening, where on_error="skip" can pass over it.
            found.append(match)
    return found


def locate_runs(
    sources: Sources | None, storage_options: StorageOptions = None, lenient: bool = False
) -> dict[str, str]:
    """Run names and their paths, in the order given. A file that is named twice is one run.

    If `lenient`, a source that is not there stays in the list, to fail when it is opened.
    """
    if sources is None:
        return {}
    given = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    for source in given:
        if not isinstance(source, str | os.PathLike):
            raise MzPeakError(f"a source must be a path, not {type(source).__name__}")
    found = []
    for path in (resolve_path(source, storage_options) for source in given):
        try:
            found += expand_source(path)
        except MzPeakError:
            if not lenient:
                raise
            found.append(path)
    return name_runs(found)


def name_runs(found: list[str]) -> dict[str, str]:
    paths: dict[str, str] = {}
    # A pattern such as * also matches m/z indexes and companion files, which belong to a run and are not runs.
    parts = (MZ_INDEX_SUFFIX, *(f".{entry.companion}" for entry in registry.FORMATS if entry.companion))
    for path in [path for path in found if not path.lower().endswith(parts)] or found:
        paths.setdefault(identify_file(path), path)
    names = [derive_run_name(path) for path in paths.values()]
    taken = set(names)
    runs: dict[str, str] = {}
    for name, path in zip(names, paths.values(), strict=True):
        unique, number = name, 1
        while unique in runs or (number > 1 and unique in taken):
            number += 1
            unique = f"{name}_{number}"
        runs[unique] = path
    return runs
