"""Reading a byte range of one version of an S3 object.

s3fs's `cat_file` takes no condition, so telling a change would cost a second request for each range.
"""

from __future__ import annotations

import time
from itertools import count
from typing import Any


async def _read_body(body: Any) -> bytes:
    try:
        return bytes(await body.read())
    finally:
        body.close()


def fetch_s3_range(system: Any, path: str, offset: int, length: int, etag: str) -> bytes:
    """The bytes, in one request. The server refuses it, with an OSError, if the object's ETag is another."""
    from fsspec.asyn import sync
    from s3fs.core import S3_RETRYABLE_ERRORS

    bucket, key, version = system.split_path(path)
    request = {
        "Bucket": bucket,
        "Key": key,
        "Range": f"bytes={offset}-{offset + length - 1}",
        "IfMatch": etag,
    }
    request |= system.req_kw | ({"VersionId": version} if version else {})
    attempts = count(1)
    while True:
        body = system.call_s3("get_object", **request)[
            "Body"
        ]  # s3fs retries the request, but not the reading.
        try:
            return bytes(sync(system.loop, _read_body, body))
        except S3_RETRYABLE_ERRORS:
            if (attempt := next(attempts)) >= system.retries:
                raise
            time.sleep(0.1 * attempt)
