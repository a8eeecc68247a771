"""Paths and URLs as the user types them. formats/finding.py turns globs and folders into runs."""

from __future__ import annotations

import os
from collections.abc import Iterable
from urllib.parse import unquote

from mzpeak_sql.files.urls import StorageOptions, Url, is_url

Path = str | os.PathLike[str]
Sources = Path | Iterable[Path]

INDEX_NAME = "mzpeak_index.json"
MZ_INDEX_SUFFIX = ".mzindex.parquet"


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
