"""A catalog: a set of runs that share one set of views, and the metadata tables behind those views."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mzpeak_sql.engine import extra_columns
from mzpeak_sql.engine.tables import TABLES
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats.mzpeak.read import parameters
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.caveats import find_left_out
from mzpeak_sql.formats.mzpeak.read.column_names import UNIT
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries
from mzpeak_sql.support import ragged

RUN_BITS = 24  # A run's key is the catalog's number, followed by the run's position in this many bits.
_GROUP_ROWS = 122_880
SKIPPED_RUNS = pa.schema(dict.fromkeys(("run", "path", "error"), pa.string()))
_NO_STUDY = {
    "sample_sheet": pa.table({"run": pa.nulls(0, pa.string())}),
    "skipped_runs": SKIPPED_RUNS.empty_table(),
}


class Catalog:
    def __init__(
        self,
        runs: dict[str, Archive],
        study: dict[str, pa.Table] | None = None,
        further: extra_columns.ExtraColumns | None = None,
    ) -> None:
        # Random, so that views left in a database file by another process find no catalog here.
        self.number = secrets.randbits(38) | 1
        self.runs = runs
        self.is_mirrored = False  # Whether DuckDB finds its tables on disk, and not in our file system.
        self._headers: dict[str, bytes] = {}
        self.archives = list(runs.values())
        self.study = _NO_STUDY | (study or {})  # The tables that belong to no one run.
        further = further or extra_columns.ExtraColumns.from_archives(self.archives)
        self.extras, self.arrays = further.columns, further.arrays

    def is_current(self) -> bool:
        try:
            for archive in self.archives:
                archive.check_unchanged()
                if not isinstance(archive.source, Url) and not os.path.exists(archive.source):
                    return False
        except MzPeakError:
            return False
        return True

    def key(self, run: int) -> int:
        return self.number << RUN_BITS | run

    def list_extra_columns(self, table: str) -> Iterator[tuple[str, pa.DataType, str]]:
        """The name, type and comment of each column after the core ones."""
        for extra in self.extras[table].values():
            yield extra.name, extra.type, extra.comment
            if extra.has_unit_column:
                yield extra.name + UNIT, parameters.TEXT, f"Accession of the unit of {extra.name}."

    def sort_arrays_into_slots(self, entity: Entity) -> dict[str, list[str]]:
        """The extra arrays' names, grouped by the field of `_mzpeak_signal`'s result that holds them."""
        slots: dict[str, list[str]] = {"reals": [], "integers": [], "texts": []}
        for name, extra in self.arrays[entity.name].items():
            slots[{pa.float64(): "reals", pa.int64(): "integers"}.get(extra.type, "texts")].append(name)
        return slots

    @cached_property
    def refusals(self) -> dict[tuple[Entity, str], dict[int, str]]:
        """For each further array, the keys of the runs in which it cannot be decoded, with the message."""
        keys = {archive: self.key(run) for run, archive in enumerate(self.archives)}
        found: dict[tuple[Entity, str], dict[int, str]] = {}
        for entity, name, fault, runs in find_left_out(self.archives):
            found.setdefault((entity, name), {}).update({keys[run]: f"{run.name}: {fault}" for run in runs})
        return found

    @cached_property
    def _sizes(self) -> dict[str, tuple[int, int]]:
        sizes = {}
        for entity in ENTITIES.values():
            readers = (archive.get_facet_reader(entity) for archive in self.archives)
            rows = sum(reader.member.footer.num_rows for reader in readers if reader)
            stored = sum(
                m.member.blob.size for archive in self.archives for m in archive.list_signal_members(entity)
            )
            sizes[entity.name] = (rows, max(stored // 5, 10 * rows))
        return sizes

    def estimate_rows(self, name: str) -> int:
        """What to tell the planner of a table's size.

        A table whose rows are unnested into points counts as that many points. DuckDB then builds a join's
        hash table from the other side, and streams the points past it.
        """
        table = TABLES[name]
        if table.decodes or name in ("indexed_signal", "each_run"):
            return self._sizes[(table.decodes or SPECTRUM).name][1] + 1
        if name == "parameters":
            return 20 * self._sizes["spectrum"][0] + 1
        return (self._sizes[table.facet[0].name][0] if table.facet else len(self.runs)) + 1

    def schema(self, table: str) -> pa.Schema:
        further = [(name, kind) for name, kind, _ in self.list_extra_columns(table)]
        return pa.schema(
            [("_run", pa.int64()), ("_row", pa.int64()), *TABLES[table].columns.items(), *further]
        )

    def build_parquet(self, name: str, run: int | None) -> bytes:
        """One run's rows of a table as a Parquet file.

        With no run: a table that belongs to no run, such as sample_sheet, or else an empty file that gives
        the columns.
        """
        if run is None:
            if name not in self._headers:
                whole = self.study.get(name)
                self._headers[name] = (
                    _encode_parquet(self.schema(name), [])
                    if whole is None
                    else _encode_parquet(whole.schema, [whole])
                )
            return self._headers[name]
        archive = self.archives[run]
        archive.check_unchanged()
        return archive.get_or_build((self.number, name), lambda: _File(self._fill(name, run))).data

    def _fill(self, name: str, run: int) -> bytes:
        table, archive, schema = TABLES[name], self.archives[run], self.schema(name)
        try:
            columns = table.fill(archive) | extra_columns.read_extra_values(archive, table, self.extras[name])
            count = len(next(iter(columns.values())))
            columns |= {
                "_run": ragged.to_arrow(np.full(count, self.key(run))),
                "_row": ragged.to_arrow(np.arange(count)),
            }
            arrays = [parameters.conform(columns.get(f.name, pa.nulls(count)), f.type) for f in schema]
        except pa.ArrowException as error:
            raise MzPeakError(
                f"a column has a type or value that does not fit ({error})", archive.name, name
            ) from error
        rows = pa.table(arrays, schema=schema)
        # DuckDB calls a function with at most one row group's rows, so the groups limit how much is decoded
        # at once.
        cuts = (
            read_entries(archive, table.decodes).blocks.tolist()
            if table.decodes
            else [*range(0, count, _GROUP_ROWS), count]
        )
        return _encode_parquet(schema, [rows[start:stop] for start, stop in pairwise(cuts)])


class _File:
    def __init__(self, data: bytes) -> None:
        self.data, self.nbytes = data, len(data)


def _encode_parquet(schema: pa.Schema, groups: list[pa.Table]) -> bytes:
    sink = pa.BufferOutputStream()
    repetitive = sum(map(len, groups)) > 50_000
    with pq.ParquetWriter(
        sink, schema, compression="none", use_dictionary=repetitive, store_schema=False, data_page_size=2**16
    ) as writer:
        for group in groups:
            writer.write_table(group)
    return bytes(sink.getvalue())
