"""`build_index`: sorting a run's points by m/z into an index file, whose format is in mz_index.py."""

from __future__ import annotations

import os
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mzpeak_sql.analysis.extraction import index_pages, mz_index
from mzpeak_sql.analysis.extraction.mz_index import GROUP_ROWS
from mzpeak_sql.engine.sorting import sort_tables
from mzpeak_sql.files import atomic
from mzpeak_sql.files.locate import Sources
from mzpeak_sql.files.urls import StorageOptions
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.signal import find_common_type
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described, read_entries, read_points
from mzpeak_sql.formats.opening import open_run
from mzpeak_sql.support import activity, ragged

_ORDER = "_order"  # A temporary column that keeps points of equal m/z in their stored order.


def build_index(sources: Sources, *, storage_options: StorageOptions = None) -> list[str]:
    """Give each run an m/z index, which queries then use by themselves. Returns the indexes' paths.

    An index stands beside its archive, or in the cache if that is read-only or remote. One that is current
    and whole is kept. The archive is not changed.
    """
    return [index_run(path) for path in locate_runs(sources, storage_options).values()]


def index_run(path: str) -> str:
    archive = open_run(path)
    if (index := mz_index.find_index(archive)) and index.is_whole():
        return index.file.path
    target = mz_index.locate_beside(archive)
    if target is None or not os.access(os.path.dirname(target), os.W_OK | os.X_OK):
        slot = mz_index.locate_in_cache(archive)
        slot.prepare()
        target = slot.path
    check_signal_is_described(archive, SPECTRUM)
    schema, seals, bounds = _build_schema(archive), list[list[float]](), list[ragged.Floats]()
    rows, done = read_entries(archive, SPECTRUM).sizes.sum() + 1, [0]
    with (
        activity.report_work(
            f"Indexing {os.path.basename(path)}", lambda: (done[0] + len(seals) * GROUP_ROWS) / rows / 2
        ),
        atomic.draft_file(target, True) as file,
    ):
        with pq.ParquetWriter(
            file,
            schema,
            compression="zstd",
            use_dictionary=False,
            column_encoding="BYTE_STREAM_SPLIT",
            write_statistics=["mz"],
            max_rows_per_page=index_pages.PAGE_ROWS,
            write_page_index=True,
        ) as writer:
            for group in _cut_row_groups(
                sort_tables(_stream_points(archive, schema, done), ["mz", _ORDER], os.path.dirname(target))
            ):
                group = group.select(schema.names).cast(schema).combine_chunks()
                writer.write_table(group)
                seals.append(mz_index.seal_group(group))
                bounds.append(index_pages.find_page_bounds(ragged.view_values(group["mz"].chunk(0))))
            archive.check_unchanged()
            writer.add_key_value_metadata(mz_index.build_footer(archive, seals, schema.names))
        index_pages.insert_directory(file, bounds, mz_index.compute_digest(seals, schema.names))
    return target


def _build_schema(archive: Archive) -> pa.Schema:
    """The index's columns: mz, spectrum_index and every numeric array, each in a type that loses nothing."""
    types: dict[str, list[pa.DataType]] = {"intensity": []}
    for member in archive.list_signal_members(SPECTRUM):
        for array in member.arrays():
            types.setdefault(array.kind.name, []).append(array.type)
    if read_auxiliary_arrays(archive, SPECTRUM).has_main_array() or types["intensity"].count(
        pa.float32()
    ) != len(types["intensity"]):
        types["intensity"] = [pa.float64()]
    fields = {"mz": pa.float64(), "spectrum_index": pa.int64()}
    for name, stored in types.items():
        kind = find_common_type(stored or [pa.float64()])
        if ragged.is_number(kind) and name not in (*fields, _ORDER):
            fields[name] = (
                pa.int64() if pa.types.is_integer(kind) else kind if kind == pa.float32() else pa.float64()
            )
    return pa.schema(fields)


def _stream_points(archive: Archive, schema: pa.Schema, done: list[int]) -> Iterator[pa.Table]:
    known, numbered = read_entries(archive, SPECTRUM), schema.append(pa.field(_ORDER, pa.int64()))
    yield numbered.empty_table()
    for start, stop in pairwise(known.blocks.tolist()):
        signal = read_points(archive, SPECTRUM, known.index[start:stop])
        indices, order = (
            np.repeat(known.index[start:stop], signal.counts),
            done[0] + np.arange(len(signal.axis)),
        )
        arrays = [signal.column(field.name, field.type) for field in list(schema)[2:]]
        done[0] += len(order)
        yield pa.table(
            [ragged.to_arrow(signal.axis), ragged.to_arrow(indices), *arrays, ragged.to_arrow(order)],
            schema=numbered,
        )


def _cut_row_groups(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    for table in tables:
        yield from (table[at : at + GROUP_ROWS] for at in range(0, len(table), GROUP_ROWS))
