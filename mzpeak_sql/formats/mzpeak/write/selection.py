"""Spectra or chromatograms chosen from existing archives, renumbered in the order of choice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import Signal, concatenate
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described, read_entries, read_member
from mzpeak_sql.formats.mzpeak.write.batch import Batch, Facets, slice_facets, stack_facets
from mzpeak_sql.formats.mzpeak.write.edits import set_term
from mzpeak_sql.formats.mzpeak.write.file_json import Renaming
from mzpeak_sql.formats.mzpeak.write.signal_writer import GROUP_POINTS
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

_REFERENCES = {
    "data_processing_id": "data_processing_method_list",
    "instrument_configuration_id": "instrument_configuration_list",
}


@dataclass(frozen=True)
class Selection:
    """Entry i of the new archive is `indices[i]` of `archives[sources[i]]`."""

    entity: Entity
    archives: Sequence[Archive]
    sources: Ints
    indices: Ints

    @classmethod
    def from_archive(cls, archive: Archive, entity: Entity, indices: Ints | None = None) -> Selection:
        """From one archive; by default all that it has."""
        check_signal_is_described(archive, entity)
        indices = archive.facet(entity).keys if indices is None else indices
        return cls(entity, [archive], np.zeros(len(indices), np.int64), indices)

    def __len__(self) -> int:
        return len(self.indices)

    def group_by_source(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[Archive, Ints]]:
        """Each archive with the new indices that come from it, in the order of their old ones."""
        sources, indices = self.sources[start:stop], self.indices[start:stop]
        order = np.lexsort((indices, sources))
        for part in np.split(order, np.flatnonzero(np.diff(sources[order])) + 1):
            if len(part):
                yield self.archives[sources[part[0]]], part + start

    def restore_order(self, parts: Sequence[pa.Array]) -> pa.Array:
        """Join one array for each item of `group_by_source` into one array in the new order."""
        order = np.argsort(np.concatenate([new for _, new in self.group_by_source()]))
        return (
            stack_facets([Facet(len(part), {"part": part}) for part in parts])
            .columns["part"]
            .take(ragged.to_arrow(order))
        )

    def facets(self, renamings: Sequence[Renaming] = (), spectra: Selection | None = None) -> Facets:
        """The chosen rows, renumbered. precursor_index follows `spectra`, or else this selection."""
        parents = self if self.entity is SPECTRUM else spectra
        renumbering = (
            {id(a): (parents.indices[new], new) for a, new in parents.group_by_source()} if parents else {}
        )
        renamed = {id(archive): renaming for archive, renaming in zip(self.archives, renamings, strict=False)}
        found: Facets = {}
        for name in (None, *self.entity.facets):
            parts = [Facet(0, {})] if not len(self) else []
            for archive, new in self.group_by_source():
                facet = self._take_rows(archive, name, new)
                if "precursor_index" in facet.columns:
                    facet = _relink_parents(archive, name, facet, renumbering.get(id(archive)))
                parts.append(
                    _rename_ids(facet, name, renamed[id(archive)]) if id(archive) in renamed else facet
                )
            facet = stack_facets([part for part in parts if part.columns] or parts[:1])
            found[name] = (
                facet
                if ragged.is_ascending(facet.keys)
                else facet.take(np.argsort(facet.keys, kind="stable"))
            )
        return found

    def _take_rows(self, archive: Archive, name: str | None, new: Ints) -> Facet:
        stored, old = archive.facet(self.entity, name), self.indices[new]
        begins = np.searchsorted(stored.keys, old)
        counts = np.searchsorted(stored.keys, old, "right") - begins
        facet = stored.take(ragged.expand_ranges(begins, counts))
        if name is not None:
            return (
                facet.replace_columns({"source_index": ragged.to_arrow(np.repeat(new, counts))})
                if stored.columns
                else facet
            )
        arrays = read_auxiliary_arrays(archive, self.entity)
        own = facet.replace_columns(
            {"index": ragged.to_arrow(new), "auxiliary_arrays": arrays.lists(old), "mz_delta_model": None}
        )
        # A scan number derived from the old index is stored, so that renumbering does not change it.
        if self.entity is SPECTRUM:
            numbers = fields.read_scan_number(facet)
            own = set_term(
                own,
                terms.SCAN_NUMBER,
                numbers,
                ragged.is_true(pc.not_equal(numbers, fields.read_scan_number(own))),
            )
        # What level 0 means depends on the run, so it is resolved before runs are merged.
        if self.entity is SPECTRUM and len(self.archives) > 1:
            levels = fields.read_ms_level(stored).take(ragged.to_arrow(begins))
            own = set_term(own, terms.MS_LEVEL, levels, own.floats(terms.MS_LEVEL) == 0)
        return own

    def batches(self, facets: Facets) -> Iterator[Batch]:
        """The selection with its stored signal."""
        sizes = np.zeros(len(self))
        for archive, new in self.group_by_source():
            known, own = read_entries(archive, self.entity), archive.facet(self.entity)
            recorded = np.nansum([own.floats(terms.POINT_COUNT), own.floats(terms.PEAK_COUNT)], axis=0)
            trusted = recorded.sum() >= known.sizes.sum() / 2
            sizes[new] = (recorded if trusted else known.sizes)[known.rows(self.indices[new])]
        groups = np.cumsum(np.clip(sizes, 16, GROUP_POINTS)) // (2 * GROUP_POINTS)
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(groups)) + 1).tolist(), len(self)]):
            if stop > start:
                data, peaks = (self._signal(kind, start, stop) for kind in ("data_arrays", "peaks"))
                yield Batch(self.entity, slice_facets(facets, start, stop), data, peaks)

    def _signal(self, kind: str, start: int, stop: int) -> Signal:
        parts = list(self.group_by_source(start, stop))
        signals = [read_member(archive, self.entity, kind, self.indices[new])[0] for archive, new in parts]
        return concatenate(signals).take(np.argsort(np.concatenate([new for _, new in parts])))


def _relink_parents(
    archive: Archive, name: str | None, facet: Facet, kept: tuple[Ints, Ints] | None
) -> Facet:
    """Renumber precursor_index. For a parent that was left out it is null, and precursor_id names it."""
    parents = facet.columns["precursor_index"]
    old, new = kept or (np.zeros(0, np.int64), np.zeros(0, np.int64))
    at, found = ragged.find_keys(old, ragged.fill_nulls(parents, -1))
    columns = {"precursor_index": ragged.to_arrow(new).take(ragged.to_arrow(at, found))}
    if name == "precursor":
        spectra = archive.facet(SPECTRUM)
        rows, known = ragged.find_keys(spectra.keys, ragged.fill_nulls(parents, -1))
        ids = spectra.column("id", TEXT).take(ragged.to_arrow(rows, known & ~found))
        columns["precursor_id"] = pc.coalesce(facet.column("precursor_id", TEXT), ids)
    return facet.replace_columns(columns)


def _rename_ids(facet: Facet, name: str | None, renaming: Renaming) -> Facet:
    for column, key in _REFERENCES.items():
        ids: dict[Any, Any] = renaming.ids[key]
        belongs = column in facet.columns or name == (None if column == "data_processing_id" else "scan")
        if belongs and facet.columns and any(old != new for old, new in ids.items()):
            kind = TEXT if column == "data_processing_id" else pa.int64()
            coded = facet.column(column, kind).dictionary_encode(null_encoding="encode")
            values = pa.array([ids.get(old, old) for old in coded.dictionary.to_pylist()], kind)
            facet = facet.replace_columns({column: values.take(coded.indices)})
    return facet
