"""A source's bytes, whether or not it is gzipped."""

from __future__ import annotations

import os
from collections.abc import Iterator

from isal import igzip, isal_zlib

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.blobs import open_stream
from mzpeak_sql.support import activity

_BLOCK = 2**18


def read_blocks(path: str) -> Iterator[bytes]:
    try:
        with open_stream(path) as file:
            size, position = max(file.seek(0, os.SEEK_END), 1), file.seek(0)
            source = igzip.IGzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            with activity.report_work(f"Converting {os.path.basename(path)}", lambda: position / size):
                while block := source.read(_BLOCK):
                    position = file.tell()
                    yield block
    except EOFError:
        raise MzPeakError("the gzip file is cut short", remedy="Copy or download it again.") from None
    except (isal_zlib.error, igzip.BadGzipFile) as error:
        raise MzPeakError(f"the gzip file is corrupt ({error})") from None
    except OSError as error:
        raise MzPeakError(describe_os_error(error)) from None
