"""The one place where DuckDB's errors become ours."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

import duckdb
import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import redact_urls

T = TypeVar("T")
# DuckDB passes on only the text of an exception raised in a callback: no object and no `__cause__`. Callers are
# promised its type, file, place and remedy, so the last few errors are kept here and found again by their text.
# The store is global because DuckDB's own threads raise them, and a callback is not told which query it serves.
# A key in the message would show to those who call `con.sql`. tests/test_assumptions.py pins this.
_recent: deque[tuple[str, MzPeakError]] = deque(maxlen=32)


@contextmanager
def relay_errors() -> Iterator[None]:
    """Wrap code that DuckDB calls, so that `convert_error` can recover an MzPeakError raised in it."""
    try:
        yield
    except MzPeakError as error:
        _recent.append((str(error), type(error)(*error.args)))
        raise


def convert_error(error: BaseException) -> MzPeakError:
    message = str(error)
    for text, original in reversed(list(_recent)):
        if text in message:
            return type(original)(*original.args)
    return MzPeakError(re.sub(r"\n{2,}", "\n", message.strip()))


@contextmanager
def translate_errors() -> Iterator[None]:
    """Turn DuckDB's errors into MzPeakError.

    Reading one of its Arrow streams raises Arrow's errors, so those too.
    """
    try:
        yield
    except duckdb.InterruptException:
        raise KeyboardInterrupt from None
    except (duckdb.Error, pa.ArrowException) as error:
        raise convert_error(error) from error if redact_urls(str(error)) == str(error) else None
    except OSError as error:
        if error.errno is not None or " Error: " not in str(error):
            raise
        raise convert_error(error) from error


def _wrap_method(name: str) -> Callable[..., Any]:
    method = getattr(duckdb.DuckDBPyRelation, name)

    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with translate_errors():
            return wrap_relation(method(*arguments, **keywords))

    return call


_READING = "__len__ __repr__ __str__ create df fetchall fetchdf fetchnumpy insert_into pl show to_arrow_table to_csv to_df to_parquet"
_DERIVING = "aggregate count distinct filter join limit order project select sort"
_Relation = type(
    "DuckDBPyRelation",
    (duckdb.DuckDBPyRelation,),
    {"__slots__": ()}
    | {
        name: _wrap_method(name)
        for name in f"{_READING} {_DERIVING}".split()
        if hasattr(duckdb.DuckDBPyRelation, name)
    },
)


def wrap_relation(result: T) -> T:
    """Make a relation's methods raise MzPeakError, since its query runs only when read.

    Other values are unchanged.
    """
    if type(result) is duckdb.DuckDBPyRelation:
        # `sql` promises a real relation, which DuckDB accepts in joins and finds by its variable's name. A proxy is
        # not one, and a subclass has no constructor, so the class is swapped. tests/test_assumptions.py pins this.
        result.__class__ = _Relation
    return result
