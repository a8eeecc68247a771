"""The seal: checksums of every byte of a Parquet member.

Parquet's own checksums leave out the page headers, the page index and the footer.

The seal stands just before the footer, where Parquet readers do not look and a tool that rewrites the file
drops it:

    body | running CRC-32 of the body at 0 and after each block | trailer | footer, its length, "PAR1"

The trailer has the body's size, the block size, the length and CRC-32 of all that follows it, and a mark.
Numbers are little-endian. As the checksums are running ones, one call checks any stretch of blocks.
"""

from __future__ import annotations

import os
import struct
from functools import cached_property
from typing import IO

from isal import isal_zlib

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.blobs import Blob

TRAILER = struct.Struct("<QIII8s")
_MARK = b"MZSQLCK1"


def make_checksum_error(part: str) -> MzPeakError:
    return MzPeakError(
        f"{part} does not match its checksum", remedy="The file is damaged; copy or download it again."
    )


def add_seal(file: IO[bytes]) -> None:
    """Put the checksums into a finished Parquet file."""
    end = file.seek(-8, os.SEEK_END)
    body = file.seek(end - int.from_bytes(file.read(4), "little"))
    ending = file.read()
    block = min(max(body >> 12, 2**12), 2**16)
    file.seek(0)
    sums = [0]
    for start in range(0, body, block):
        sums.append(isal_zlib.crc32(file.read(min(block, body - start)), sums[-1]))
    file.seek(body)
    file.write(struct.pack(f"<{len(sums)}I", *sums))
    file.write(TRAILER.pack(body, block, len(ending), isal_zlib.crc32(ending), _MARK) + ending)
    file.flush()


class SealedBody:
    """The pages and page index of a sealed member. Each read is checked."""

    def __init__(self, blob: Blob, size: int, block: int) -> None:
        self._blob, self.size, self._block = blob, size, block

    @cached_property
    def _sums(self) -> bytes:
        return self._blob.read(self.size, 4 * (-(-self.size // self._block) + 1))

    def read(self, offset: int, length: int) -> bytes:
        return bytes(self.read_view(offset, length))

    def read_view(self, offset: int, length: int) -> memoryview:
        """Like `read`, without copying the bytes out of the whole blocks that were checked."""
        if offset < 0 or length < 0 or offset + length > self.size:
            raise MzPeakError("the member is cut short")
        first, last = offset // self._block, -(-(offset + length) // self._block)
        start = first * self._block
        data = self._blob.read(start, min(last * self._block, self.size) - start)
        before, after = (struct.unpack_from("<I", self._sums, 4 * at)[0] for at in (first, last))
        if isal_zlib.crc32(data, before) != after:
            raise make_checksum_error(f"the data from byte {start:,} to {start + len(data):,}")
        return memoryview(data)[offset - start : offset - start + length]


def open_seal(blob: Blob, trailer: bytes, ending: bytes) -> SealedBody | None:
    """Check `ending`, the footer and all after it. None if the bytes before it are no seal of that footer."""
    if len(trailer) != TRAILER.size:
        return None
    body, block, length, checksum, mark = TRAILER.unpack(trailer)
    if mark != _MARK or length != len(ending):  # Some tools replace the footer alone.
        return None
    if isal_zlib.crc32(ending) != checksum:
        raise make_checksum_error("the Parquet footer")
    if not block or body + 4 * (-(-body // block) + 1) + TRAILER.size + length != blob.size:
        raise make_checksum_error("the member's size")
    return SealedBody(blob, body, block)
