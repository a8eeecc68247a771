"""Files on servers, through fsspec: ranges of them, lists of them, and uploads."""

from __future__ import annotations

import re
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mzpeak_sql.errors import MzPeakError, missing_extra
from mzpeak_sql.urls import Url

Stamp = tuple[int, str]  # The size, and whatever else changes with the content.
RETRY_SECONDS = (0.2, 0.8, 3.0)
_TIMEOUT_SECONDS = 30  # Without a byte arriving.
_BLOCK, _KEPT_BLOCKS = 2**14, 8  # Directories and footers are read in many small steps.
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_DENIED = "Check the credentials in storage_options or in the environment."


class Missing(MzPeakError):
    pass


class _Passing(Exception):
    """A failure that is worth another try."""


def changed() -> MzPeakError:
    return MzPeakError("the file changed after it was opened", remedy="Connect to it again.")


@contextmanager
def _filesystem(url: Url) -> Iterator[tuple[Any, str]]:
    """The file system and the path in it. Errors have no cause attached, since that may hold credentials."""
    import fsspec

    try:
        yield fsspec.core.url_to_fs(url.full, **{"use_listings_cache": False} | url.options)
    except MzPeakError:
        raise
    except ImportError:
        raise missing_extra(f"support for {url.protocol}://", "remote") from None
    except (FileNotFoundError, IsADirectoryError):
        raise Missing("no such file on the server") from None
    except PermissionError as error:
        raise MzPeakError(f"access is denied ({url.scrubbed(error)})", remedy=_DENIED) from None
    except Exception as error:
        raise MzPeakError(f"the request failed ({url.scrubbed(error) or type(error).__name__})") from None


async def _get(system: Any, url: Url, offset: int, length: int) -> tuple[bytes, Stamp]:
    """fsspec's own ranged read would take a whole file from a server without ranges, and shows no headers."""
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
                raise _Passing(answer)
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
                raise _Passing("the answer was cut short")
            return data, (
                int(span[3]),
                response.headers.get("ETag") or response.headers.get("Last-Modified", ""),
            )
    except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError) as error:
        raise _Passing(str(error) or "it timed out") from None


def _http_range(system: Any, url: Url, offset: int, length: int) -> tuple[bytes, Stamp]:
    from fsspec.asyn import sync

    for wait in (*RETRY_SECONDS, None):
        try:
            found: tuple[bytes, Stamp] = sync(system.loop, _get, system, url, offset, length)
            break
        except _Passing as error:
            if wait is None:
                raise MzPeakError(
                    f"the request failed {len(RETRY_SECONDS) + 1} times ({url.scrubbed(error)})"
                ) from None
            time.sleep(wait)
    return found


class RemoteFile:
    """A file as it was when first seen. Each answer is checked to be of that same file."""

    def __init__(self, url: Url) -> None:
        self.path = url
        self._blocks: OrderedDict[int, bytes] = OrderedDict()
        self._lock = threading.Lock()
        self._trusted_until = 0.0
        self.stamp = self._look()
        self.size = self.stamp[0]

    def _look(self) -> Stamp:
        with _filesystem(self.path) as (system, path):
            if self.path.is_http:
                return _http_range(system, self.path, 0, 1)[1]
            info = system.info(path)
            if info["type"] != "file":
                raise IsADirectoryError
            marks = (info.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "created"))
            return info["size"], str(next(filter(None, marks), ""))

    def check(self) -> None:
        """A query asks this several times, so an answer holds for a few times what it took."""
        if (start := time.monotonic()) > self._trusted_until:
            if self._look() != self.stamp:
                raise changed()
            self._trusted_until = time.monotonic() + 3 * (time.monotonic() - start)

    def _fetch(self, offset: int, length: int) -> bytes:
        with _filesystem(self.path) as (system, path):
            if self.path.is_http:
                data = b""
                while len(data) < length:  # A server may give less than it is asked for.
                    more, stamp = _http_range(system, self.path, offset + len(data), length - len(data))
                    if stamp != self.stamp or not more:
                        raise changed()
                    data += more
            elif self.path.protocol in ("s3", "s3a"):
                from s3fs.core import _fetch_range  # It retries, and lets the server check the ETag.

                bucket, key, version = system.split_path(path)
                try:
                    data = _fetch_range(
                        system,
                        bucket,
                        key,
                        version,
                        offset,
                        offset + length,
                        system.req_kw | {"IfMatch": self.stamp[1]},
                    )
                except OSError:
                    self._trusted_until = 0
                    self.check()
                    raise
            else:
                data = system.cat_file(path, offset, offset + length)
                if self._look() != self.stamp:
                    raise changed()
        if len(data) != length:
            raise changed()
        return data

    def _block(self, number: int) -> bytes:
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
        return b"".join(map(self._block, range(first, (offset + length - 1) // _BLOCK + 1)))[
            skipped : skipped + length
        ]


def exists(url: Url) -> bool:
    try:
        RemoteFile(url)
    except Missing:
        return False
    return True


def listed(url: Url) -> list[Url]:
    """What matches a pattern, or what stands in a folder."""
    with _filesystem(url) as (system, path):
        names = system.glob(path) if "*" in url else system.ls(path, detail=False)
        return [
            Url(name if url.is_http else system.unstrip_protocol(name), url.options)
            for name in sorted(set(names))
        ]


def upload(local: str, url: Url, overwrite: bool) -> None:
    """An object store shows the file only once it is whole."""
    try:
        with _filesystem(url) as (system, path):
            system.put_file(local, path, mode="overwrite" if overwrite else "create")
    except Missing:
        raise MzPeakError("the bucket or folder to write into does not exist") from None
