"""Decompressing a ZIP member, a bounded piece at a time."""

from __future__ import annotations

import bz2
import lzma
import struct
import zipfile
import zlib
from typing import IO, cast

import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.blobs import Blob, Stream

_ZSTANDARD = 93
_LZMA_HEADER = struct.Struct("<4xBI")


def _open_decompressed(stored: Blob, info: zipfile.ZipInfo, listing: zipfile.ZipFile) -> IO[bytes]:
    """A stream of the member's decompressed bytes.

    zipfile is used for Deflate only. With other methods it does not bound one read: 4 kB of bzip2 can give
    gigabytes.
    """
    stream = cast(IO[bytes], Stream(stored))
    if info.compress_type == zipfile.ZIP_DEFLATED:
        return listing.open(info)
    if info.compress_type == zipfile.ZIP_BZIP2:
        return bz2.BZ2File(stream)
    if info.compress_type == zipfile.ZIP_LZMA:
        bits, window = _LZMA_HEADER.unpack(stream.read(_LZMA_HEADER.size))
        settings = {"id": lzma.FILTER_LZMA1, "lc": bits % 9, "lp": bits // 9 % 5, "pb": bits // 45}
        settings["dict_size"] = max(min(window, info.file_size), 4096)
        return lzma.LZMAFile(stream, format=lzma.FORMAT_RAW, filters=[settings])
    if info.compress_type == _ZSTANDARD:
        return cast(IO[bytes], pa.CompressedInputStream(pa.PythonFile(stream, mode="r"), "zstd"))
    method = zipfile.compressor_names.get(info.compress_type, info.compress_type)  # type: ignore[attr-defined]
    raise MzPeakError(
        f"the member's ZIP compression method ({method}) is not supported", remedy="Unpack the archive first."
    )


def inflate_member(stored: Blob, info: zipfile.ZipInfo, listing: zipfile.ZipFile, target: IO[bytes]) -> None:
    """Decompress into `target` no more than the ZIP directory states, and check the checksum there."""
    left, checksum = info.file_size, 0
    with _open_decompressed(stored, info, listing) as source:
        while left and (piece := source.read(min(left, 2**20))):
            left, checksum = left - len(piece), zlib.crc32(piece, checksum)
            target.write(piece)
    if left or checksum != info.CRC:
        raise zipfile.BadZipFile("it does not match its checksum")
