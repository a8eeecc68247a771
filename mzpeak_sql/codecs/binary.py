"""One binary array as mzML and mzPeak's auxiliary arrays store it: a data type under compressions."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from isal import isal_zlib as zlib  # Twice as fast as the standard library's.

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.support import limits
from mzpeak_sql.support.ragged import Numbers

_SHUFFLED = "byte-shuffled"
# Each compression term, as the steps that it stands for.
COMPRESSIONS: dict[str, tuple[str, ...]] = {
    terms.BASIC: (),
    terms.ZLIB: (terms.ZLIB,),
    terms.ZSTD: (terms.ZSTD,),
    **{method: (method,) for method in terms.NUMPRESS},
    "MS:1002746": (terms.ZLIB, terms.NUMPRESS_LINEAR),
    "MS:1002747": (terms.ZLIB, terms.NUMPRESS_PIC),
    "MS:1002748": (terms.ZLIB, terms.NUMPRESS_SLOF),
    "MS:1003088": (terms.ZLIB,),  # Truncated mantissas are still plain floats.
    "MS:1003781": (terms.ZSTD, _SHUFFLED),
    "MS:1003783": (terms.ZSTD, terms.NUMPRESS_LINEAR),
    "MS:1003784": (terms.ZSTD, terms.NUMPRESS_PIC),
    "MS:1003785": (terms.ZSTD, terms.NUMPRESS_SLOF),
}


def list_steps(compressions: Iterable[str]) -> frozenset[str]:
    """What has to be undone, whether it is named in one combined term or in several."""
    steps: set[str] = set()
    for accession in compressions:
        if accession not in COMPRESSIONS:
            raise CodecFault(0, f"unknown compression {terms.describe(accession)}")
        steps.update(COMPRESSIONS[accession])
    return frozenset(steps)


def decode(data: bytes, data_type: str | None, steps: frozenset[str]) -> Numbers:
    """The array's values: numbers, or for text an array of `str` objects."""
    if data and terms.ZLIB in steps:
        data = _inflate(data)
    if data and terms.ZSTD in steps:
        data = _unzstd(data)
    for method in terms.NUMPRESS:
        if method in steps:
            from mzpeak_sql.codecs import numpress

            return numpress.decode(method, np.frombuffer(data, np.uint8), np.array([0, len(data)]))[0]
    if data_type == terms.TEXT:
        texts = data.decode("utf-8", "replace").removesuffix("\0").split("\0") if data else []
        return np.array(texts, dtype=object)
    if data_type not in terms.DATA_TYPES:
        if not data:
            return np.empty(0)
        raise CodecFault(0, f"unknown data type {data_type}" if data_type else "no data type is declared")
    dtype = np.dtype(terms.DATA_TYPES[data_type])
    if len(data) % dtype.itemsize:
        raise CodecFault(0, f"{len(data)} bytes are not a whole number of {terms.NAMES[data_type]}s")
    if _SHUFFLED in steps:
        data = np.frombuffer(data, np.uint8).reshape(dtype.itemsize, -1).T.tobytes()
    values = np.frombuffer(data, dtype)
    return values.astype(np.float32) if dtype.itemsize == 2 else values


def encode(values: Numbers) -> tuple[bytes, str]:
    """Uncompressed bytes and their data type."""
    if values.dtype.kind in "OU":
        return "".join(f"{text}\0" for text in values).encode(), terms.TEXT
    for accession, code in terms.DATA_TYPES.items():
        if values.dtype == np.dtype(code):
            return values.tobytes(), accession
    return encode(values.astype(np.int64 if values.dtype.kind in "iub" else np.float64))


def _make_size_fault() -> CodecFault:
    return CodecFault(0, f"the array decompresses to more than the limit of {limits.ARRAY_BYTES:,} bytes")


def _inflate(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    try:
        plain: bytes = stream.decompress(data, limits.ARRAY_BYTES + 1)
    except zlib.error as error:
        raise CodecFault(0, f"corrupt zlib data ({error})") from None
    if len(plain) > limits.ARRAY_BYTES:
        raise _make_size_fault()
    if not stream.eof:
        raise CodecFault(0, "corrupt zlib data (the stream is cut short)")
    return plain


def _unzstd(data: bytes) -> bytes:
    stream = pa.CompressedInputStream(pa.BufferReader(data), "zstd")
    pieces, size = [], 0
    try:
        while piece := stream.read(2**20):
            pieces.append(piece)
            size += len(piece)
            if size > limits.ARRAY_BYTES:
                raise _make_size_fault()
    except OSError as error:
        raise CodecFault(0, f"corrupt zstd data ({error})") from None
    return b"".join(pieces)
