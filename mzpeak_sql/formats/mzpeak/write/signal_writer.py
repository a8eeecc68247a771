"""Writing one signal member, a row group at a time."""

from __future__ import annotations

import json
from collections.abc import Callable
from concurrent.futures import Executor, Future
from itertools import pairwise
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.signal import INTENSITY, Signal, concatenate
from mzpeak_sql.formats.mzpeak.write.layouts import encode_rows
from mzpeak_sql.formats.mzpeak.write.parquet_file import ParquetSink
from mzpeak_sql.formats.mzpeak.write.signal_schema import SignalSchema
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Ints

# A row group holds whole spectra, and is what a scan decodes at once. A page is the least that must be read
# to get one spectrum.
GROUP_POINTS = 2**19
_PAGE_POINTS = 2**14
_PAGE_BYTES = 2**17


class SignalWriter:
    """Encodes and writes each row group on the thread `worker`, while the caller gathers the next."""

    def __init__(self, schema: SignalSchema, scratch: Callable[[], IO[bytes]], worker: Executor) -> None:
        self.schema, self._scratch, self._worker = schema, scratch, worker
        self.points = 0
        self._waiting: list[tuple[Ints, Signal, Bools]] = []
        self._waiting_points = 0
        self._sink: ParquetSink | None = None
        self._job: Future[None] | None = None

    def add(self, indices: Ints, signal: Signal, marked: Bools) -> None:
        if len(signal.axis):
            self._waiting.append((indices, signal, marked))
            self._waiting_points += len(signal.axis)
            self.points += len(signal.axis)
        if self._waiting_points >= 0.75 * GROUP_POINTS:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting, self._waiting_points = self._waiting, [], 0
        self._wait()
        if waiting:
            self._job = self._worker.submit(self._write, waiting)

    def _wait(self) -> None:
        if self._job is not None:
            self._job.result()

    def _write(self, waiting: list[tuple[Ints, Signal, Bools]]) -> None:
        indices, marked = np.concatenate([w[0] for w in waiting]), np.concatenate([w[2] for w in waiting])
        signal = concatenate([w[1] for w in waiting])
        sink = self._ensure_sink(self.schema.widen_for(signal))
        marks = np.linspace(0, len(signal.axis), max(round(len(signal.axis) / GROUP_POINTS), 1) + 1)
        cuts = np.unique(np.searchsorted(signal.offsets, marks)).tolist()
        for start, stop in pairwise(cuts):
            rows = encode_rows(
                self.schema, indices[start:stop], signal.slice_entries(start, stop), marked[start:stop]
            )
            sink.write(pa.table({self.schema.root: rows}))

    def _ensure_sink(self, schema: SignalSchema) -> ParquetSink:
        """The Parquet file to write to.

        Its schema is fixed, so a new or wider array means copying to a new file.
        """
        if self._sink is not None and schema is self.schema:
            return self._sink
        narrow, self.schema = self._sink, schema
        self._sink = ParquetSink(
            self._scratch(),
            pa.schema({schema.root: schema.type}),
            max_rows_per_page=_PAGE_POINTS,
            data_page_size=_PAGE_BYTES,
            **schema.choose_parquet_options(),
        )
        if narrow is not None:
            with narrow.finish({}) as file:
                written = pq.ParquetFile(file)
                for group in range(written.num_row_groups):
                    rows = ragged.make_contiguous(written.read_row_group(group).column(0))
                    self._sink.write(pa.table({schema.root: parameters.conform(rows, schema.type)}))
        return self._sink

    def describe_arrays(self) -> Json:
        """The array index, once all signal has been added."""
        self._flush()
        self._wait()
        return self.schema.build_array_index()

    def finish(self, entries: int) -> IO[bytes]:
        self._flush()
        self._wait()
        one_point = Signal(np.arange(2), np.zeros(1), {INTENSITY: pa.array([0], pa.float32())})
        sink = self._sink or self._ensure_sink(self.schema.widen_for(one_point))
        name = self.schema.entity.name
        return sink.finish(
            {
                f"{name}_array_index": json.dumps(self.schema.build_array_index()),
                f"{name}_count": str(entries),
                f"{name}_data_point_count": str(self.points),
            }
        )

    def abandon(self) -> None:
        if self._sink is not None:
            self._sink.abandon()
