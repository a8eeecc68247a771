"""From what the user typed (paths, globs, folders) to files, each with its run name."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from urllib.parse import unquote

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files import globs, remote
from mzpeak_sql.files.remote_listing import list_urls
from mzpeak_sql.files.urls import StorageOptions, Url, is_url

Path = str | os.PathLike[str]
Sources = Path | Iterable[Path]

INDEX_NAME = "mzpeak_index.json"
MZ_INDEX_SUFFIX = ".mzindex.parquet"
VENDOR_FILE = re.compile(r"\.(raw|d|wiff2?|wiff\.scan|baf|tdf|tsf|yep|lcd|qgd|uimf)[/\\]*$", re.IGNORECASE)
_RUN_FILE = re.compile(r"\.(mzpeak|(mzml|imzml|mgf|msp)(\.gz)?)$", re.IGNORECASE)
_UNREAD_RUN = re.compile(
    r"\.((mzxml|mzdata(\.xml)?|mz5|mzmlb|cdf|ms1|ms2)(\.(gz|zip|bz2|xz))?|(mzml|mgf|raw|d)\.(zip|bz2|xz|zst|7z))$",
    re.IGNORECASE,
)
_EXTENSIONS = re.compile(r"(?<=.)(\.(mzpeak|mzml|imzml|mgf|msp|gz|zip))+$", re.IGNORECASE)


def resolve_path(path: Path, options: StorageOptions = None) -> str:
    """A Url for a remote file, or else a local path, with ~ expanded and file:// removed."""
    text = os.fspath(path)
    if isinstance(text, Url):
        return text
    if text.lower().startswith("file://"):
        return unquote(text[len("file://") :].removeprefix("localhost"))
    return Url(text, options) if is_url(text) else os.path.expanduser(text)


def make_absolute(path: str) -> str:
    return path if isinstance(path, Url) else os.path.abspath(path)


def identify_file(path: str) -> str:
    """A key that is equal for two names of one file. Never show it: a URL's key includes its credentials."""
    return path.full if isinstance(path, Url) else os.path.realpath(path)


def derive_run_name(path: str) -> str:
    """The file name without the extensions of the formats we read."""
    name = os.path.basename(
        os.path.abspath(unquote(path) if isinstance(path, Url) and path.is_http else path)
    )
    return _EXTENSIONS.sub("", name).encode(errors="replace").decode()


def get_extension(path: str) -> str:
    """The file's extension in lower case, without dot or .gz: "mzml" for run.mzML.gz."""
    return os.path.splitext(path.lower().removesuffix(".gz"))[1][1:]


def is_archive_name(path: str) -> bool:
    return path.rstrip("/" + os.sep).lower().endswith(".mzpeak")


def is_mgf_name(path: str) -> bool:
    return path.lower().endswith(".mgf")


def list_run_files(path: str) -> list[str]:
    """The path and, for an imzML file, its .ibd file."""
    stem = re.sub(r"(?i)\.imzml(\.gz)?$", "", path)
    if stem != path and isinstance(path, Url):
        return [path, path.with_path(path[len(stem) :], ".ibd")]
    halves = [f"{stem}.ibd", f"{stem}.IBD"]
    return [path] if stem == path else [path, next(filter(os.path.exists, halves), halves[0])]


def _is_archive_folder(path: str) -> bool:
    return os.path.isfile(os.path.join(path, INDEX_NAME))


def _find_runs_in(folder: str) -> list[str]:
    try:
        paths = [
            os.path.join(folder, name) for name in sorted(os.listdir(folder)) if not name.startswith(".")
        ]
    except OSError as error:
        raise MzPeakError(describe_os_error(error), folder) from None
    return _pick_runs(paths, folder)


def _pick_runs(paths: Sequence[str], folder: str) -> list[str]:
    readable = [path for path in paths if _RUN_FILE.search(path.rstrip("/")) or _is_archive_folder(path)]
    unread = [path for path in paths if VENDOR_FILE.search(path) or _UNREAD_RUN.search(path)]
    # run.mzML beside run.mzpeak is taken to be the same run, converted. Only the archive is read.
    archives = {derive_run_name(path) for path in readable if is_archive_name(path)}
    distinct = [path for path in readable if is_archive_name(path) or derive_run_name(path) not in archives]
    # MGF and MSP files beside other runs are taken to be libraries, or exports of those runs.
    found = [path for path in distinct if get_extension(path) not in ("mgf", "msp")] or distinct
    if not found and not unread:
        raise MzPeakError(f"not an mzPeak archive: the folder has no {INDEX_NAME} and holds no runs", folder)
    if not found:
        return unread[:1]  # Opening this file raises an error that says how to convert it.
    skipped = {
        "in a format that must first become mzML": set(unread) - set(readable),
        "an archive of the same name is read in its place": set(readable) - set(distinct),
        "peak lists count only in a folder without other runs": set(distinct) - set(found),
        "folders inside it are not searched": set(filter(_holds_runs, set(paths) - {*readable, *unread})),
    }
    if notes := [f"{_list_names(left)} ({why})" for why, left in skipped.items() if left]:
        warnings.warn(f"{folder}: skipped {'; '.join(notes)}", stacklevel=2)
    return found


def _holds_runs(path: str) -> bool:
    try:
        return not isinstance(path, Url) and any(map(_RUN_FILE.search, os.listdir(path)))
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
            _RUN_FILE.search(url.rstrip("/"))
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
        is_run = not os.path.isdir(source) or _is_archive_folder(source) or VENDOR_FILE.search(source)
        return [source] if is_run else _find_runs_in(source)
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
    # A pattern such as * also matches m/z indexes and .ibd files, which belong to a run and are not runs.
    for path in [path for path in found if not path.lower().endswith((MZ_INDEX_SUFFIX, ".ibd"))] or found:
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
