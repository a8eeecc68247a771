"""The two containers, a ZIP file and a directory, behind one interface: named blobs."""

from __future__ import annotations

import lzma
import os
import struct
import tempfile
import threading
import weakref
import zipfile
import zlib
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import PurePosixPath
from urllib.parse import quote

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.blobs import Blob, BlobSlice, File, LocalFile, Stream
from mzpeak_sql.files.locate import INDEX_NAME
from mzpeak_sql.files.remote import RemoteFile, RemoteNotFound
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.mzpeak.parquet.seal import make_checksum_error
from mzpeak_sql.formats.mzpeak.read.inflating import inflate_member
from mzpeak_sql.formats.mzpeak.read.member_index import read_index
from mzpeak_sql.support import limits

_LOCAL_HEADER = struct.Struct("<4s22xHH")
_QUICKLY_CHECKED_BYTES = 8 * 2**20  # A few milliseconds.
ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    NotImplementedError,
    OSError,
    ValueError,
    struct.error,
)


def is_safe_name(name: str) -> bool:
    """Whether a member name stays inside the archive on every platform."""
    parts = name.replace("\\", "/").split("/")
    return "\0" not in name and ":" not in parts[0] and all(part not in ("", "..") for part in parts)


class Container(ABC):
    """Members by name. Errors carry the cause only; callers add the file and the member."""

    def __init__(self) -> None:
        self._blobs: dict[str, Blob] = {}
        self._lock = threading.Lock()

    def blob(self, name: str) -> Blob:
        if not is_safe_name(name):
            raise MzPeakError("the member's name points outside the archive")
        with self._lock:
            if name not in self._blobs:
                self._blobs[name] = self._open(name)
            return self._blobs[name]

    @abstractmethod
    def _open(self, name: str) -> Blob: ...

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Every member, listed in the index or not, with its size."""

    def verify_member(self, name: str) -> bool:
        """Check a whole member against the container's checksum, if it has one and that is quick.

        True if checked.
        """
        return False

    def files(self) -> list[File]:
        """The files that have been opened so far."""
        return [blob for blob in list(self._blobs.values()) if isinstance(blob, File)]


class Directory(Container):
    def __init__(self, path: str) -> None:
        super().__init__()
        self.path, self._real = os.path.abspath(path), os.path.realpath(path)
        if not os.path.isfile(os.path.join(self.path, INDEX_NAME)):
            raise MzPeakError(f"not an mzPeak archive: the folder has no {INDEX_NAME}")

    def _open(self, name: str) -> Blob:
        path = os.path.join(self.path, name)
        if not os.path.lexists(path):
            raise MzPeakError("the member is missing from the archive")
        if not os.path.realpath(path).startswith(os.path.join(self._real, "")):
            raise MzPeakError(
                "the member is a link that points outside the archive", remedy="Copy the archive with cp -rL."
            )
        return LocalFile(path)

    def sizes(self) -> dict[str, int]:
        paths = (os.path.join(folder, name) for folder, _, names in os.walk(self.path) for name in names)
        return {
            os.path.relpath(path, self.path).replace(os.sep, "/"): os.path.getsize(path)
            for path in sorted(paths)
            if os.path.isfile(path)
        }


class RemoteDirectory(Container):
    def __init__(self, url: Url) -> None:
        super().__init__()
        self.url = url

    def _open(self, name: str) -> Blob:
        try:
            return RemoteFile(self.url.with_path("", f"/{quote(name) if self.url.is_http else name}"))
        except RemoteNotFound:
            raise MzPeakError(
                "no such file on the server"
                if name == INDEX_NAME
                else "the member is missing from the archive"
            ) from None

    def sizes(self) -> dict[str, int]:
        """Not every server lists folders, so only the members in the index are known."""
        found = {}
        for name in [INDEX_NAME, *(entry.name for entry in read_index(self.blob(INDEX_NAME))[0])]:
            with suppress(MzPeakError):
                found[name] = self.blob(name).size
        return found


class Zip(Container):
    """Stored members are read in place. A compressed one is inflated once, to a temporary file."""

    def __init__(self, file: File) -> None:
        super().__init__()
        self.file = file
        try:
            self.listing = zipfile.ZipFile(Stream(file))
        except ZIP_ERRORS:
            if file.size >= 4 and file.read(0, 4) == b"PK\x03\x04":
                raise MzPeakError(
                    "the ZIP directory at the end of the file is missing or damaged",
                    remedy="The file was probably cut short; copy or download it again.",
                ) from None
            cause = "it is not a ZIP file" if file.size else "the file is empty"
            remedy = registry.describe_read() if file.size else None
            raise MzPeakError(f"not an mzPeak archive: {cause}", remedy=remedy) from None
        # Of duplicate entries the last counts.
        entries = {info.filename.replace("\\", "/"): info for info in self.listing.infolist()}
        self.root = _find_root(list(entries))
        self.entries = {
            name.removeprefix(self.root): info
            for name, info in entries.items()
            if name.startswith(self.root) and not name.endswith("/") and not name.startswith("__MACOSX/")
        }

    def _open(self, name: str) -> Blob:
        info = self.entries.get(name.replace("\\", "/"))
        if info is None:
            raise MzPeakError("the member is missing from the archive")
        if info.flag_bits & 1:
            raise MzPeakError("the member is encrypted", remedy="Unpack the archive with its password first.")
        return (
            self._locate(info, info.file_size)
            if info.compress_type == zipfile.ZIP_STORED
            else self._inflate(info)
        )

    def _locate(self, info: zipfile.ZipInfo, size: int) -> Blob:
        magic, *lengths = _LOCAL_HEADER.unpack(self.file.read(info.header_offset, _LOCAL_HEADER.size))
        if magic != b"PK\x03\x04":
            raise MzPeakError("the member's ZIP header is damaged")
        return BlobSlice(self.file, info.header_offset + _LOCAL_HEADER.size + sum(lengths), size)

    def verify_member(self, name: str) -> bool:
        blob, info = self.blob(name), self.entries[name.replace("\\", "/")]
        if info.compress_type != zipfile.ZIP_STORED:
            return True  # Inflating checked it.
        if name != INDEX_NAME and (blob.size > _QUICKLY_CHECKED_BYTES or isinstance(self.file, RemoteFile)):
            return False
        if zlib.crc32(blob.read(0, blob.size)) != info.CRC:
            raise make_checksum_error("the member")
        return True

    def _inflate(self, info: zipfile.ZipInfo) -> Blob:
        allowed = max(limits.INFLATION_FREE_BYTES, limits.INFLATION_RATIO * info.compress_size)
        allowed = min(allowed, limits.INFLATED_MEMBER_BYTES)
        if info.file_size > allowed:
            raise MzPeakError(
                f"the member inflates to {info.file_size:,} bytes, over the limit of {allowed:,}"
            )
        descriptor, path = tempfile.mkstemp(prefix="mzpeak-sql-")
        weakref.finalize(self, os.unlink, path)
        try:
            with open(descriptor, "wb") as target:
                inflate_member(self._locate(info, info.compress_size), info, self.listing, target)
        except ZIP_ERRORS as error:
            cause = describe_os_error(error) if isinstance(error, OSError) else error
            raise MzPeakError(f"the compressed member cannot be inflated ({cause})") from None
        return LocalFile(path)

    def sizes(self) -> dict[str, int]:
        return {name: info.file_size for name, info in self.entries.items()}

    def files(self) -> list[File]:
        return [self.file]


def _find_root(names: list[str]) -> str:
    """The folder that holds the index: none, or the one that re-zipping a directory adds."""
    if INDEX_NAME in names:
        return ""
    found = [n for n in names if PurePosixPath(n).name == INDEX_NAME and not n.startswith("__MACOSX/")]
    if not found:
        raise MzPeakError(f"not an mzPeak archive: the ZIP file has no {INDEX_NAME}")
    if len(found) > 1:
        raise MzPeakError(f"the ZIP file holds {len(found)} archives", remedy="Unpack it first.")
    return found[0].removesuffix(INDEX_NAME)


def open_container(path: str) -> Container:
    if isinstance(path, Url):
        with suppress(RemoteNotFound):
            if not path.endswith("/"):
                return Zip(RemoteFile(path))
        directory = RemoteDirectory(path)
        directory.blob(INDEX_NAME)
        return directory
    return Directory(path) if os.path.isdir(path) else Zip(LocalFile(path))
