"""Text as people save it: with a byte-order mark or none, in UTF-8, UTF-16 or Windows-1252."""

from __future__ import annotations

import codecs
import re
import warnings

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.blobs import open_stream

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS = "mzpeak-sql-windows-1252"


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error(_WINDOWS, _decode_as_windows)


def detect_encoding(head: bytes) -> tuple[str, str]:
    """The codec and error handler for a file that starts with `head`.

    Bytes that are not UTF-8 are Windows-1252.
    """
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, "strict"
    even, odd = head[:64:2], head[1:64:2]
    if len(head) > 1 and (odd.count(0) > len(odd) / 2) != (even.count(0) > len(even) / 2):
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be", "strict"
    return "utf-8-sig", _WINDOWS


def decode_text(data: bytes, file: str) -> str:
    """The text, with every line ending as a line feed."""
    try:
        encoding, errors = detect_encoding(data)
        # Western text has its accents among ASCII letters. Other code pages give runs of high bytes.
        if (
            errors == _WINDOWS
            and not data.isascii()
            and re.search("[\udc80-\udcff]{3}|([\udc80-\udcff].){3}", data.decode("utf-8", "surrogateescape"))
        ):
            warnings.warn(
                f"{file} is not UTF-8 and is read as Windows-1252; if names look wrong, save it as UTF-8",
                stacklevel=2,
            )
        return data.decode(encoding, errors).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeError as error:
        raise MzPeakError(f"it is not text ({error})", file) from None


def read_text(path: str) -> str:
    try:
        with open_stream(path) as file:
            return decode_text(file.read(), path)
    except OSError as error:
        raise MzPeakError(describe_os_error(error), path) from None
