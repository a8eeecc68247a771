"""The one place where DuckDB's errors become ours."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.urls import redacted

# DuckDB passes on only the text of an exception raised in a callback, so we keep the last few.
_recent: deque[tuple[str, MzPeakError]] = deque(maxlen=32)


@contextmanager
def relayed() -> Iterator[None]:
    """Around code that DuckDB calls."""
    try:
        yield
    except MzPeakError as error:
        _recent.append((str(error), type(error)(*error.args)))
        raise


def translate(error: BaseException) -> MzPeakError:
    message = str(error)
    for text, original in reversed(list(_recent)):
        if text in message:
            return type(original)(*original.args)
    return MzPeakError(re.sub(r"\n{2,}", "\n", message.strip()))


@contextmanager
def translated() -> Iterator[None]:
    """Around calls to DuckDB, and reads of its Arrow streams, which report through Arrow's errors."""
    try:
        yield
    except duckdb.InterruptException:
        raise KeyboardInterrupt from None
    except (duckdb.Error, pa.ArrowException) as error:
        raise translate(error) from error if redacted(str(error)) == str(error) else None
    except OSError as error:
        if error.errno is not None or " Error: " not in str(error):
            raise
        raise translate(error) from error
