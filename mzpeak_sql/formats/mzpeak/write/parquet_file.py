"""The Parquet settings that all members share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from mzpeak_sql.formats.mzpeak.parquet.seal import add_seal


class ParquetSink:
    def __init__(self, file: IO[bytes], schema: pa.Schema, **options: Any) -> None:
        self._file = file
        # Writes to a Python file would each wait for the GIL.
        self._stream = pa.OSFile(os.dup(file.fileno()), "wb")
        self._writer = pq.ParquetWriter(
            self._stream,
            schema,
            compression="zstd",
            compression_level=3,
            write_page_index=True,
            write_page_checksum=True,
            use_compliant_nested_type=False,  # The specification spells list elements "item".
            **options,
        )

    def write(self, group: pa.Table) -> None:
        if len(group):
            self._writer.write_table(group, row_group_size=len(group))

    def finish(self, key_values: Mapping[str, str]) -> IO[bytes]:
        self._writer.add_key_value_metadata(dict(key_values))
        self._writer.close()
        self._stream.close()
        add_seal(self._file)
        return self._file

    def abandon(self) -> None:
        """Close now. Left to the garbage collector, the writer would complain of its closed file."""
        with suppress(OSError, ValueError, pa.ArrowException):
            self._writer.close()
        self._writer.is_open = False
        self._stream.close()
