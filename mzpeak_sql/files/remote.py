"""Reading byte ranges of files on servers, and uploading files, through fsspec."""

from __future__ import annotations

import hashlib
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from mzpeak_sql.errors import MzPeakError, make_missing_extra_error
from mzpeak_sql.files.s3_ranges import fetch_s3_range
from mzpeak_sql.files.urls import Url

Stamp = tuple[int, str]  # The size in bytes, and an ETag, date or hash that changes with the content.
RETRY_SECONDS = (0.2, 0.8, 3.0)
_TIMEOUT_SECONDS = 30  # Without a byte arriving.
_LONGEST_WAIT_SECONDS = 60  # The longest Retry-After that is honoured.
_HASHED_BYTES = 2**23  # Fetched in one request while a file is hashed.
_BLOCK, _KEPT_BLOCKS = 2**14, 8  # A cache, as ZIP directories and footers take many small reads.
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_DENIED = "Check the credentials in storage_options or in the environment."


class RemoteNotFound(MzPeakError):
    pass


class _TransientFailure(Exception):
    """A failure that is worth another try, after at least `wait` seconds."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


def _parse_retry_after(headers: Mapping[str, str]) -> float:
    """The seconds to wait, from a header that holds seconds or a date.

    A date is measured by the server's clock, which may differ from ours.
    """
    from email.utils import parsedate_to_datetime

    asked = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", asked):
        return float(asked)
    try:
        now = parsedate_to_datetime(headers["Date"]) if "Date" in headers else datetime.now(UTC)
        return (parsedate_to_datetime(asked) - now).total_seconds()
    except (TypeError, ValueError):
        return 0


def make_changed_error() -> MzPeakError:
    return MzPeakError("the file changed after it was opened", remedy="Connect to it again.")


@contextmanager
def open_filesystem(url: Url) -> Iterator[tuple[Any, str]]:
    """Yield the fsspec file system of a URL, and the path in it.

    Errors become MzPeakError without the original exception attached, since that may hold credentials.
    """
    import fsspec

    try:
        yield fsspec.core.url_to_fs(url.full, **{"use_listings_cache": False} | url.options)
    except MzPeakError:
        raise
    except ImportError:
        raise make_missing_extra_error(f"support for {url.protocol}://", "remote") from None
    except (FileNotFoundError, IsADirectoryError):
        raise RemoteNotFound("no such file on the server") from None
    except PermissionError as error:
        raise MzPeakError(f"access is denied ({url.redact(error)})", remedy=_DENIED) from None
    except Exception as error:
        raise MzPeakError(f"the request failed ({url.redact(error) or type(error).__name__})") from None


async def _get(system: Any, url: Url, offset: int, length: int) -> tuple[bytes, Stamp]:
    """One HTTP range request: the bytes, and the file's stamp.

    fsspec's own ranged read would download the whole file from a server without ranges, and hides the
    headers.
    """
    import aiohttp

    options = {
        "timeout": aiohttp.ClientTimeout(sock_connect=_TIMEOUT_SECONDS, sock_read=_TIMEOUT_SECONDS)
    } | system.kwargs
    options["headers"] = {
        **options.get("headers", {}),
        "Range": f"bytes={offset}-{offset + length - 1}",
        "Accept-Encoding": "identity",
    }
    try:
        async with (await system.set_session()).get(system.encode_url(url.full), **options) as response:
            answer = f"the server answered {response.status} {response.reason}"
            if response.status in _PASSING:
                raise _TransientFailure(answer, _parse_retry_after(response.headers))
            if response.status == 404:
                raise FileNotFoundError
            if response.status in (401, 403):
                raise PermissionError(answer)
            if response.status == 416:
                return b"", (0, "")
            span = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", response.headers.get("Content-Range", ""))
            if response.status >= 300:
                raise MzPeakError(answer)
            if (
                response.status != 206
                or not span
                or int(span[1]) != offset
                or int(span[2]) >= offset + length
            ):
                raise MzPeakError(
                    "the server does not answer range requests",
                    remedy="Download the file, or serve it with ranges.",
                )
            data: bytes = await response.read()
            if len(data) != int(span[2]) + 1 - offset:
                raise _TransientFailure("the answer was cut short")
            return data, (
                int(span[3]),
                response.headers.get("ETag") or response.headers.get("Last-Modified", ""),
            )
    except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError) as error:
        raise _TransientFailure(str(error) or "it timed out") from None


def _fetch_http_range(system: Any, url: Url, offset: int, length: int) -> tuple[bytes, Stamp]:
    from fsspec.asyn import sync

    for wait in (*RETRY_SECONDS, None):
        try:
            found: tuple[bytes, Stamp] = sync(system.loop, _get, system, url, offset, length)
            break
        except _TransientFailure as error:
            if wait is None:
                raise MzPeakError(
                    f"the request failed {len(RETRY_SECONDS) + 1} times ({url.redact(error)})"
                ) from None
            if error.wait > _LONGEST_WAIT_SECONDS:
                raise MzPeakError(
                    f"{url.redact(error)}, and asks to wait {error.wait:,.0f} seconds",
                    remedy="Try again then.",
                ) from None
            time.sleep(max(wait, error.wait))
    return found


class RemoteFile:
    """A file on a server, read by position.

    Reading raises an error if the file has changed since it was opened.
    """

    def __init__(self, url: Url) -> None:
        self.path = url
        self._blocks: OrderedDict[int, bytes] = OrderedDict()
        self._lock = threading.Lock()
        self._trusted_until = 0.0
        self._stated = self._fetch_status()
        self.size = self._stated[0]
        self._end = self._read_end()

    @cached_property
    def stamp(self) -> Stamp:
        """The file's version, for cache keys.

        Without an ETag or a date from the server, the whole file is hashed.
        """
        if self._stated[1]:
            return self._stated
        digest = hashlib.sha256()
        for offset in range(0, self.size, _HASHED_BYTES):
            digest.update(self._fetch(offset, min(_HASHED_BYTES, self.size - offset)))
        return self.size, digest.hexdigest()

    def _read_end(self) -> bytes:
        """The file's last bytes, if the server gives no ETag or date, and otherwise nothing.

        They reveal a change, because a ZIP file ends with its members' checksums.
        """
        length = 0 if self._stated[1] else min(self.size, _BLOCK)
        return self._fetch(self.size - length, length) if length else b""

    def _fetch_status(self) -> Stamp:
        with open_filesystem(self.path) as (system, path):
            if self.path.is_http:
                return _fetch_http_range(system, self.path, 0, 1)[1]
            info = system.info(path)
            if info["type"] != "file":
                raise IsADirectoryError
            marks = (info.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "created"))
            return info["size"], str(next(filter(None, marks), ""))

    def check(self) -> None:
        """Raise an error if the file has changed.

        A query calls this several times, so an answer is trusted for three times as long as it took to get.
        """
        if (start := time.monotonic()) > self._trusted_until:
            if self._fetch_status() != self._stated or self._read_end() != self._end:
                raise make_changed_error()
            self._trusted_until = time.monotonic() + 3 * (time.monotonic() - start)

    def _fetch(self, offset: int, length: int) -> bytes:
        with open_filesystem(self.path) as (system, path):
            if self.path.is_http:
                data = b""
                while len(data) < length:  # A server may give less than it is asked for.
                    more, stamp = _fetch_http_range(system, self.path, offset + len(data), length - len(data))
                    if stamp != self._stated or not more:
                        raise make_changed_error()
                    data += more
            elif self.path.protocol in ("s3", "s3a"):
                try:
                    data = fetch_s3_range(system, path, offset, length, self._stated[1])
                except OSError:
                    self._trusted_until = 0
                    self.check()
                    raise
            else:
                data = system.cat_file(path, start=offset, end=offset + length)
                if self._fetch_status() != self._stated:
                    raise make_changed_error()
        if len(data) != length:
            raise make_changed_error()
        return data

    def _read_block(self, number: int) -> bytes:
        with self._lock:
            if (data := self._blocks.pop(number, None)) is None:
                data = self._fetch(number * _BLOCK, min(_BLOCK, self.size - number * _BLOCK))
            self._blocks[number] = data
            if len(self._blocks) > _KEPT_BLOCKS:
                self._blocks.popitem(last=False)
            return data

    def read(self, offset: int, length: int) -> bytes:
        if offset < 0 or length < 0 or offset + length > self.size:
            raise MzPeakError("the file is cut short")
        if length >= _BLOCK:
            return self._fetch(offset, length)
        first, skipped = divmod(offset, _BLOCK)
        return b"".join(map(self._read_block, range(first, (offset + length - 1) // _BLOCK + 1)))[
            skipped : skipped + length
        ]


def exists(url: Url) -> bool:
    try:
        RemoteFile(url)
    except RemoteNotFound:
        return False
    return True


def read_start(url: Url, length: int) -> bytes:
    """Up to `length` bytes from the start, in one request. A folder or a missing file has none."""
    with suppress(RemoteNotFound), open_filesystem(url) as (system, path):
        if not url.endswith("/"):
            return (
                _fetch_http_range(system, url, 0, length)[0]
                if url.is_http
                else _read_object_start(system, path, length)
            )
    return b""


def _read_object_start(system: Any, path: str, length: int) -> bytes:
    try:
        return bytes(system.cat_file(path, start=0, end=length))
    except OSError:  # S3 refuses a range of an empty file. Any other cause shows when the file is opened.
        return b""


def upload(local: str, url: Url, overwrite: bool) -> None:
    """Upload a local file. An object store shows the file only once it is complete."""
    try:
        with open_filesystem(url) as (system, path):
            system.put_file(local, path, mode="overwrite" if overwrite else "create")
    except RemoteNotFound:
        raise MzPeakError("the bucket or folder to write into does not exist") from None
