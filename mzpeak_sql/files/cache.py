"""Files derived from sources, kept in the user's cache directory until a source changes.

An entry is `<kind>-<hash of the paths>-<hash of their state><suffix>`, with a `.json` that describes it.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files import atomic
from mzpeak_sql.files.locate import INDEX_NAME, identify_file
from mzpeak_sql.files.remote import RemoteFile, RemoteNotFound
from mzpeak_sql.files.urls import Url, is_url
from mzpeak_sql.version import __version__

_NAME = re.compile(r"\.?([a-z]+-[0-9a-f]{16})-([0-9a-f]{16})\.")


def get_folder() -> str:
    from platformdirs import user_cache_dir

    return os.path.expanduser(os.environ.get("MZPEAK_SQL_CACHE") or user_cache_dir("mzpeak-sql", False))


def _compute_digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _fetch_stamp(url: Url) -> object:
    try:
        try:
            return RemoteFile(url).stamp
        except RemoteNotFound:
            return RemoteFile(url.with_path("", f"/{INDEX_NAME}")).stamp
    except MzPeakError as error:
        raise error.within(url) from None


def read_state(paths: Sequence[str]) -> str:
    """A hash that changes when any of these files does, or the release of mzpeak-sql.

    It includes each file's ctime, because copying tools restore the modification time.
    """
    remote_stamps = [_fetch_stamp(path) for path in paths if isinstance(path, Url)]
    paths = [path for path in paths if not isinstance(path, Url)]
    try:
        inside = sorted(
            os.path.join(at, name) for path in paths for at, _, names in os.walk(path) for name in names
        )
        stamps = [
            (s.st_size, s.st_mtime_ns, s.st_ctime_ns)
            for s in map(os.stat, filter(os.path.exists, [*paths, *inside]))
        ]
    except OSError:
        stamps = []
    return _compute_digest([__version__, stamps, remote_stamps])


@dataclass(frozen=True)
class Slot:
    """The path in the cache of a file derived from `sources`, valid until one of the sources changes."""

    path: str
    kind: str
    sources: Sequence[str]

    @classmethod
    def for_sources(
        cls,
        kind: str,
        sources: Sequence[str],
        suffix: str,
        variant: object = None,
        known_state: object = None,
    ) -> Slot:
        """`known_state`, such as a remote file's stamp, replaces `read_state` and saves asking the server."""
        paths = [source if isinstance(source, Url) else os.path.realpath(source) for source in sources]
        name, now = (
            _compute_digest([list(map(identify_file, paths)), variant]),
            _compute_digest(known_state) if known_state else read_state(paths),
        )
        return cls(os.path.join(get_folder(), f"{kind}-{name}-{now}{suffix}"), kind, paths)

    def prepare(self) -> None:
        """Make the cache folder, write the entry's .json, and remove the sources' outdated entries."""
        home, name = os.path.split(self.path)
        own = _NAME.match(name)
        assert own is not None
        try:
            os.makedirs(home, 0o700, exist_ok=True)
            with atomic.draft_file(self.path + ".json", True) as file:
                file.write(json.dumps({"kind": self.kind, "sources": self.sources}).encode())
        except (OSError, MzPeakError) as error:
            cause = describe_os_error(error) if isinstance(error, OSError) else error.cause
            remedy = "Set MZPEAK_SQL_CACHE to a folder that you can write to."
            raise MzPeakError(f"the cache is unusable ({cause})", home, remedy=remedy) from None
        for other in os.listdir(home):
            if (match := _NAME.match(other)) and match[1] == own[1] and match[2] != own[2]:
                atomic.remove(os.path.join(home, other))


@dataclass(frozen=True)
class CacheEntry:
    kind: str
    sources: list[str]
    size: int
    is_current: bool


def _list_our_names() -> list[str]:
    """The names of the cache's own files. The user may have chosen a folder that holds other files too."""
    try:
        return sorted(name for name in os.listdir(get_folder()) if _NAME.match(name))
    except OSError:
        return []


def list_entries() -> list[CacheEntry]:
    found = []
    for name in (name for name in _list_our_names() if name.endswith(".json")):
        path = os.path.join(get_folder(), name)
        with suppress(OSError, ValueError, KeyError, TypeError), open(path, "rb") as file:
            described = json.load(file)
            size = os.path.getsize(path.removesuffix(".json"))
            found.append(
                CacheEntry(
                    described["kind"],
                    described["sources"],
                    size,
                    any(map(is_url, described["sources"])) or read_state(described["sources"]) in name,
                )
            )
    return sorted(found, key=lambda entry: entry.sources)


def locate_shared_file(kind: str, contents: object, suffix: str) -> str:
    """The path of a file that derives from no source. It is named by its `contents`, and is not listed."""
    name = f"{kind}-{_compute_digest(__version__)}-{_compute_digest(contents)}{suffix}"
    return os.path.join(get_folder(), name)


def keep_newest(kind: str, count: int) -> None:
    paths = [os.path.join(get_folder(), name) for name in _list_our_names() if name.startswith(f"{kind}-")]
    for path in sorted(paths, key=os.path.getmtime)[:-count]:
        os.unlink(path)


def clear() -> None:
    for name in _list_our_names():
        atomic.remove(os.path.join(get_folder(), name))
