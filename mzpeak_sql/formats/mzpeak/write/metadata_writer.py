"""Writing one entity's metadata, packed in one member or split over several.

The columns are known only after the last batch, so batches wait in a scratch file until then.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import IO

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.entities import Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.read.member_index import FACET_KINDS
from mzpeak_sql.formats.mzpeak.write.batch import Facets
from mzpeak_sql.formats.mzpeak.write.edits import set_term
from mzpeak_sql.formats.mzpeak.write.facet_schema import FacetSchema
from mzpeak_sql.formats.mzpeak.write.parquet_file import ParquetSink
from mzpeak_sql.support import ragged

_GROUP_BYTES = 64 * 2**20


class MetadataWriter:
    def __init__(self, entity: Entity, split: bool, scratch: Callable[[], IO[bytes]]) -> None:
        self._entity, self._split, self._scratch = entity, split, scratch
        self.schemas = {name: FacetSchema(entity, name, split) for name in (None, *entity.facets)}
        self._spool = scratch()
        self._sizes: list[list[int]] = []
        self._sinks: list[ParquetSink] = []
        self._has_level_one = False
        self.settles_level_zero = (
            False  # Whether to store level 0 as 1 if the run turns out to have no level 1.
        )

    @property
    def count(self) -> int:
        return self.schemas[None].rows

    def add(self, facets: Facets) -> None:
        self._has_level_one |= bool((facets[None].floats(terms.MS_LEVEL) == 1).any())
        sizes = []
        for name, schema in self.schemas.items():
            rows = pa.record_batch({"rows": schema.learn(facets.get(name, Facet(0, {})))})
            buffer = pa.BufferOutputStream()
            with pa.ipc.new_stream(buffer, rows.schema) as stream:
                stream.write_batch(rows)
            sizes.append(self._spool.write(buffer.getvalue()))
        self._sizes.append(sizes)

    def _stream_row_groups(self) -> Iterator[dict[str | None, pa.Array]]:
        """Each facet's stored rows, for one row group after another. There is at least one."""
        self._spool.seek(0)
        empty = {name: [schema.stored(pa.nulls(0))] for name, schema in self.schemas.items()}
        pieces, size = {name: list(rows) for name, rows in empty.items()}, 0
        for sizes in self._sizes:
            if size > _GROUP_BYTES:
                yield {name: ragged.join_arrays(rows) for name, rows in pieces.items()}
                pieces, size = {name: list(rows) for name, rows in empty.items()}, 0
            for (name, schema), length in zip(self.schemas.items(), sizes, strict=True):
                rows = pa.ipc.open_stream(self._spool.read(length)).read_next_batch().column(0)
                if name is None and self.settles_level_zero and not self._has_level_one:
                    own = Facet.from_struct(rows)
                    ones = pa.repeat(pa.scalar(1, pa.uint8()), own.length)
                    rows = set_term(own, terms.MS_LEVEL, ones, own.floats(terms.MS_LEVEL) == 0).struct()
                pieces[name].append(schema.stored(rows))
                size += length
        yield {name: ragged.join_arrays(rows) for name, rows in pieces.items()}

    def finish(self, key_values: Mapping[str, str]) -> list[tuple[Json, IO[bytes]]]:
        """The members, each with its entry for the index."""
        names = [name for name, schema in self.schemas.items() if name != "product" or schema.rows]
        for group in self._stream_row_groups():
            if self._split:
                tables = [pa.Table.from_struct_array(group[name]) for name in names]
            else:
                length = max(len(group[name]) for name in names)
                padded = (
                    pa.concat_arrays([group[n], pa.nulls(length - len(group[n]), group[n].type)])
                    for n in names
                )
                tables = [pa.table(list(padded), [name or self._entity.root for name in names])]
            self._sinks = self._sinks or [ParquetSink(self._scratch(), table.schema) for table in tables]
            for sink, table in zip(self._sinks, tables, strict=True):
                sink.write(table)
        members = []
        for name, sink in zip(names, self._sinks, strict=False):
            kind = FACET_KINDS[name] if name else "metadata"
            entry: Json = {
                "name": f"{self._entity.plural}_metadata{f'_{kind}' if name else ''}.parquet",
                "data_kind": kind,
            }
            mapped = [name] if self._split else names
            mapping = [found for facet in mapped for found in self.schemas[facet].mapping.values()]
            if self._split or mapping:
                entry["column_mapping"] = mapping
            members.append((entry, sink.finish({} if name else key_values)))
        return members

    def abandon(self) -> None:
        for sink in self._sinks:
            sink.abandon()
