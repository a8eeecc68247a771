"""Sorting more rows than fit in memory."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence

import duckdb
import pyarrow as pa

from mzpeak_sql.engine.duckdb_errors import translate_errors
from mzpeak_sql.engine.progress_bar import hide_progress_bar
from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_identifier

# Rows in a batch of some megabytes.
POINT_ROWS = 2**19
LIST_ROWS = 128
_SORT_MEMORY = "500MB"


def sort_tables(tables: Iterator[pa.Table], keys: Sequence[str], folder: str) -> Iterator[pa.Table]:
    """Sort in a database of our own, whose memory is bounded and which spills into `folder`."""
    first = next(tables)
    raised: list[BaseException] = []

    def stream_batches() -> Iterator[pa.RecordBatch]:
        try:
            yield from first.to_batches()
            for table in tables:
                yield from table.to_batches()
        except BaseException as error:  # Kept to raise later, as DuckDB would pass on only its text.
            raised.append(error)

    rows = LIST_ROWS if any(ragged.is_list(field.type) for field in first.schema) else POINT_ROWS
    with (
        tempfile.TemporaryDirectory(prefix=".mzpeak-sql-", dir=folder) as scratch,
        translate_errors(),
        duckdb.connect(
            config={"memory_limit": _SORT_MEMORY, "temp_directory": scratch, "threads": 2}
        ) as sorter,
    ):
        hide_progress_bar(sorter)
        stream = pa.RecordBatchReader.from_batches(first.schema, stream_batches()).__arrow_c_stream__()
        with (
            sorter.from_arrow(stream)
            .order(", ".join(map(quote_identifier, keys)))
            .to_arrow_reader(rows) as reader
        ):
            for batch in reader:
                if raised:
                    break
                yield pa.Table.from_batches([batch])
        if raised:
            raise raised[0]
