"""Writing a file to an object store: it is drafted on this machine, and uploaded once complete."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic, remote
from mzpeak_sql.files.urls import Url, is_url


def _check_url(url: Url, overwrite: bool, is_folder: bool = False) -> None:
    if url.is_http or url.endswith("/") or is_folder:
        raise MzPeakError("only a single file can be written to a server, and not over HTTP")
    if not overwrite and remote.exists(url):
        raise atomic.make_exists_error(url)


def check_output(path: str, overwrite: bool) -> None:
    """Refuse a path or URL before the work is done, if it is known that the file could not go there."""
    if not is_url(path):
        return atomic.check_free(path, overwrite)
    try:
        _check_url(Url(path), overwrite)
    except MzPeakError as error:
        raise error.within(Url(path)) from None


def stage_output(path: str, overwrite: bool) -> AbstractContextManager[str]:
    """The local path to write: the path itself, or for a URL a file that is uploaded after the block."""
    return draft_upload(Url(path), overwrite) if is_url(path) else nullcontext(path)


@contextmanager
def draft_upload(url: Url, overwrite: bool, is_folder: bool = False) -> Iterator[str]:
    """Yield a temporary path to write to. The file is uploaded unless the block raises."""
    with tempfile.TemporaryDirectory(prefix="mzpeak-sql-") as folder:
        local = os.path.join(folder, os.path.basename(url))
        try:
            _check_url(url, overwrite, is_folder)
            yield local
            remote.upload(local, url, overwrite)
        except MzPeakError as error:
            raise MzPeakError(
                error.cause, url if error.file in (None, local) else error.file, error.place, error.remedy
            ) from None
