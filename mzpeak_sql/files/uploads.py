"""Writing a file to an object store: it is drafted on this machine, and uploaded once complete."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic, remote
from mzpeak_sql.files.urls import Url


@contextmanager
def draft_upload(url: Url, overwrite: bool, is_folder: bool = False) -> Iterator[str]:
    """Yield a temporary path to write to. The file is uploaded unless the block raises."""
    with tempfile.TemporaryDirectory(prefix="mzpeak-sql-") as folder:
        local = os.path.join(folder, os.path.basename(url))
        try:
            if url.is_http or url.endswith("/") or is_folder:
                raise MzPeakError("only a single file can be written to a server, and not over HTTP")
            if not overwrite and remote.exists(url):
                raise atomic.make_exists_error(url)
            yield local
            remote.upload(local, url, overwrite)
        except MzPeakError as error:
            raise MzPeakError(
                error.cause, url if error.file in (None, local) else error.file, error.place, error.remedy
            ) from None
