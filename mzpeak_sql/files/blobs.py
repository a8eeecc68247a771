"""Reading byte ranges of files.

Reads are by position, so threads share no state, and no file is memory-mapped.
"""

from __future__ import annotations

import io
import os
import stat
from typing import Any, Protocol

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.remote import RemoteFile, make_changed_error
from mzpeak_sql.files.urls import Url


class Blob(Protocol):
    """Bytes that can be read anywhere, from any thread."""

    size: int

    def read(self, offset: int, length: int) -> bytes:
        """Exactly `length` bytes."""


class LocalFile:
    """A local file. Reading raises an error if the file has changed since this object was made.

    The file is opened for each read, so no descriptor is held.
    """

    def __init__(self, path: str) -> None:
        self.path = os.path.abspath(path)
        try:
            status = os.stat(self.path)
        except OSError as error:
            raise MzPeakError(describe_os_error(error)) from None
        if not stat.S_ISREG(status.st_mode):
            raise MzPeakError("not a regular file")
        self.size = status.st_size
        self.stamp = (status.st_size, status.st_mtime_ns, status.st_ino)

    def _check(self, status: os.stat_result) -> None:
        if (status.st_size, status.st_mtime_ns, status.st_ino) != self.stamp:
            raise make_changed_error()

    def check(self) -> None:
        """Raise if the file is no longer the one that was opened."""
        try:
            self._check(os.stat(self.path))
        except OSError as error:
            raise MzPeakError(describe_os_error(error)) from None

    def read(self, offset: int, length: int) -> bytes:
        if offset < 0 or length < 0 or offset + length > self.size:
            raise MzPeakError("the file is cut short")
        try:
            with open(self.path, "rb", buffering=0) as file:
                file.seek(offset)
                data = file.read(length)
                while len(data) < length and (more := file.read(length - len(data))):
                    data += more
                self._check(os.fstat(file.fileno()))
        except OSError as error:
            raise MzPeakError(describe_os_error(error)) from None
        return data


File = LocalFile | RemoteFile


def open_file(path: str) -> File:
    return RemoteFile(path) if isinstance(path, Url) else LocalFile(path)


class BlobSlice:
    """A part of another blob: a stored member of a ZIP file."""

    def __init__(self, blob: Blob, start: int, size: int) -> None:
        self._blob, self._start, self.size = blob, start, size

    def read(self, offset: int, length: int) -> bytes:
        if offset < 0 or length < 0 or offset + length > self.size:
            raise MzPeakError("the member is cut short")
        return self._blob.read(self._start + offset, length)


class Stream(io.RawIOBase):
    """A blob as a file object, for libraries that want one."""

    def __init__(self, blob: Blob) -> None:
        self._blob, self._at = blob, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = 0) -> int:
        target = offset + (0, self._at, self._blob.size)[whence]
        if target < 0:
            raise OSError("seek before the start of the file")
        self._at = target
        return target

    def read(self, size: int | None = -1) -> bytes:
        return bytes(self.read_buffer(size))

    def read_buffer(self, size: int | None = -1) -> bytes | memoryview:
        """pyarrow calls this in place of `read`. It spares a copy where the blob has a method `read_view`."""
        left = max(self._blob.size - self._at, 0)
        length = left if size is None or size < 0 else min(size, left)
        read = getattr(self._blob, "read_view", self._blob.read)
        data = read(self._at, length) if length else b""
        self._at += length
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def open_stream(path: str) -> io.BufferedReader:
    """A local file or a Url, as a file object."""
    return io.BufferedReader(Stream(open_file(path)), 2**23) if isinstance(path, Url) else open(path, "rb")
