"""JSON from files: parsing within limits, and tolerant access to what it holds."""

from __future__ import annotations

import json
from typing import Any

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.support import limits

Json = dict[str, Any]


def parse(data: bytes | str) -> Any:
    """Parse UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    too_deep = MzPeakError(f"the JSON is nested deeper than the limit of {limits.JSON_DEPTH} levels")
    try:
        value = json.loads(data)
    except json.JSONDecodeError as error:
        raise MzPeakError(f"invalid JSON at line {error.lineno}, column {error.colno}: {error.msg}") from None
    except ValueError as error:
        raise MzPeakError(f"invalid JSON: {error}") from None
    except RecursionError:
        raise too_deep from None
    except MemoryError:
        raise MzPeakError("there is not enough memory to read the JSON") from None
    opened = (
        data.count("[") + data.count("{") if isinstance(data, str) else data.count(b"[") + data.count(b"{")
    )
    if opened > limits.JSON_DEPTH:
        level = [value] if isinstance(value, dict | list) else []
        for _ in range(limits.JSON_DEPTH):
            inner = (v.values() if type(v) is dict else v for v in level)
            level = [item for items in inner for item in items if type(item) in (dict, list)]
        if level:
            raise too_deep
    return value


def parse_bounded(data: bytes) -> Any:
    """Parse an archive's JSON, limiting the count of values, since even `{}` takes 72 bytes of memory."""
    if len(data) > limits.JSON_VALUES and sum(map(data.count, (b",", b"[", b"{"))) > limits.JSON_VALUES:
        raise MzPeakError(f"the JSON has more values than the limit of {limits.JSON_VALUES:,}")
    return parse(data)


def list_objects(value: Any) -> list[Json]:
    """The objects in what should be a list of objects."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def as_mapping(value: Any) -> Json:
    return value if isinstance(value, dict) else {}


def as_text(value: Any) -> str | None:
    """A scalar as text, with booleans spelled as JSON spells them."""
    if value is None:
        return None
    return value.encode(errors="replace").decode() if isinstance(value, str) else json.dumps(value)
