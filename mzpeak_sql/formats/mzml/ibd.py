"""Opening and checking the .ibd file that holds an imzML file's arrays."""

from __future__ import annotations

import hashlib
import re
import uuid
from functools import lru_cache

from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.blobs import open_file
from mzpeak_sql.formats.mzml.decoding import External
from mzpeak_sql.formats.mzml.params import Param
from mzpeak_sql.formats.source_warnings import note_doubt
from mzpeak_sql.support import limits

_BLOCK = 2**23
_UUID = "IMS:1000080"
_CHECKSUMS = {"IMS:1000090": "md5", "IMS:1000091": "sha1", "IMS:1000092": "sha256"}


def open_ibd(path: str, contents: list[Param]) -> External:
    try:
        file = open_file(path)
        opening = uuid.UUID(bytes=file.read(0, 16))
    except MzPeakError as error:
        raise MzPeakError(error.cause, path, remedy="An imzML file needs its .ibd file beside it.") from None
    stated = {
        accession: re.sub("[^0-9a-f]", "", (value or "").lower()) for accession, _, value, _, _ in contents
    }
    intact = None
    for accession, algorithm in _CHECKSUMS.items():
        if intact is None and stated.get(accession):
            digest = hashlib.new(algorithm)
            for offset in range(0, file.size, _BLOCK):
                digest.update(file.read(offset, min(_BLOCK, file.size - offset)))
            intact = digest.hexdigest() == stated[accession]
    # Windows programs write the first fields of a UUID in the other byte order.
    if not intact and stated.get(_UUID) and stated[_UUID] not in (opening.hex, opening.bytes_le.hex()):
        raise MzPeakError("it belongs to another imzML file: their UUIDs differ", path)
    if intact is False:  # Not an error, because programs that edit images often leave the checksum stale.
        note_doubt("its .ibd file does not have the checksum that it states, and may be damaged")

    @lru_cache(maxsize=2)  # Continuous images share one m/z array.
    def read(offset: int, length: int) -> bytes:
        if length > limits.ARRAY_BYTES:
            raise CodecFault(0, f"it is longer than the limit of {limits.ARRAY_BYTES:,} bytes")
        if length and (offset < 0 or length < 0 or offset + length > file.size):
            raise CodecFault(
                0, f"{path} is cut short: it has {file.size:,} bytes, and this ends at {offset + length:,}"
            )
        return file.read(offset, length) if length else b""

    return read
