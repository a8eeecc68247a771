"""The cached archive of a source in another format, for as long as a connection reads it."""

from __future__ import annotations

import os
import threading
import zipfile
from collections.abc import Callable
from contextlib import suppress

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import cache
from mzpeak_sql.files.blobs import File, LocalFile, Stream, open_file
from mzpeak_sql.files.locate import make_absolute
from mzpeak_sql.files.remote import make_changed_error
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats.finding import list_run_files
from mzpeak_sql.formats.mzpeak.read.container import ZIP_ERRORS


class WatchedSource:
    """A source's files as they were before it was converted."""

    def __init__(self, path: str) -> None:
        self._paths = [make_absolute(file) for file in list_run_files(path)]
        self._files: list[File] = []
        for file in self._paths:
            with suppress(MzPeakError):  # The format's reader gives a better error for a missing file.
                self._files.append(open_file(file))
        self.state = self.read_state()

    def read_state(self) -> str | None:
        """The cache's hash of the source files' state, which even chmod changes.

        None if one is remote or missing.
        """
        if any(isinstance(path, Url) or not os.path.exists(path) for path in self._paths):
            return None
        return cache.read_state(self._paths)

    def check(self) -> None:
        """Raise if a source file has changed.

        A deleted one is no error, since the cached archive is still right.
        """
        for file in self._files:
            try:
                file.check()
            except MzPeakError as error:
                if error.cause == make_changed_error().cause:
                    raise
                # Stop checking, or every query would wait for a dead server.
                if not isinstance(file, LocalFile):
                    self._files = [other for other in self._files if other is not file]


def _list_members(file: LocalFile) -> list[tuple[str, int, int, int]]:
    try:
        members = zipfile.ZipFile(Stream(file)).infolist()
    except ZIP_ERRORS:
        raise MzPeakError("its copy in the cache is damaged") from None
    return [(info.filename, info.header_offset, info.file_size, info.CRC) for info in members]


class ConvertedFile(LocalFile):
    """A file in the cache, which any process may delete at any time, even during a query.

    It is then converted again. Conversion is deterministic, so reading goes on if the new file has the same checksums.
    """

    def __init__(self, path: str, source: WatchedSource, convert: Callable[[], str]) -> None:
        super().__init__(path)
        self._source, self._convert = source, convert
        self._current = LocalFile(path)
        self._members = _list_members(self._current)
        self._lock = threading.Lock()

    def _renew(self, lost: LocalFile) -> None:
        with self._lock:
            if self._current is not lost:  # Another thread was quicker.
                return
            self._source.check()
            state, renewed = self._source.read_state(), LocalFile(self._convert())
            if _list_members(renewed) != self._members:
                raise make_changed_error()
            self._current, self._source.state = renewed, state

    def check(self) -> None:
        self._source.check()
        file = self._current
        # A new state may be only a chmod, or a rewrite that kept the size and the modification time.
        # Converting again and comparing checksums tells which.
        if self._source.read_state() in (None, self._source.state):
            with suppress(MzPeakError):
                return file.check()
        self._renew(file)

    def read(self, offset: int, length: int) -> bytes:
        file = self._current
        try:
            return file.read(offset, length)
        except MzPeakError:
            self._renew(file)
            return self._current.read(offset, length)
