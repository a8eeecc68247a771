"""Listing a folder on a server, and matching patterns there."""

from __future__ import annotations

import re
from typing import Any
from urllib.parse import quote, unquote

from mzpeak_sql.files import globs
from mzpeak_sql.files.remote import open_filesystem
from mzpeak_sql.files.urls import Url


def _match_pattern(system: Any, path: str, is_http: bool) -> list[str]:
    """The paths that match a pattern.

    fsspec's glob always takes brackets as a set of characters, and would read p1/ for p[1]/.
    """
    if not re.search(r"\[" if is_http else r"[?[]", path):
        return list(system.glob(path))

    def spell(path: str) -> str:
        return origin + (quote(path) if is_http else path)

    def list_folder(folder: str) -> dict[str, bool]:
        try:
            entries = system.ls(spell(folder), detail=True)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        found = {(unquote if is_http else str)(entry["name"]).rstrip("/"): entry for entry in entries}
        return {
            name.rpartition("/")[2]: entry["type"] == "directory"
            for name, entry in found.items()
            if name.rpartition("/")[0] == (origin + folder).rstrip("/")
        }

    origin = "/".join(path.split("/")[:3]) + "/" if is_http else ""
    parts = (unquote(path[len(origin) :]) if is_http else path).split("/")
    matches = globs.match_parts("", parts, list_folder, lambda found: system.exists(spell(found)), "/")
    return list(map(spell, matches))


def list_urls(url: Url) -> list[Url]:
    """The URLs that match `url` if it has a *, and otherwise those in the folder `url`."""
    with open_filesystem(url) as (system, path):
        names = _match_pattern(system, path, url.is_http) if "*" in url else system.ls(path, detail=False)
        return [
            Url(name if url.is_http else system.unstrip_protocol(name), url.options)
            for name in sorted(set(names))
        ]
