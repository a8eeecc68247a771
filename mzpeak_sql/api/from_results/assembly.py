"""Deciding what the results given to `write` mean together, and feeding them to the writer."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, cast

import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.api.from_results import linking
from mzpeak_sql.api.from_results.column_roles import has_signal, infer_shape
from mzpeak_sql.api.from_results.grouping import EntryGroup, Shape, Unordered, group_entries
from mzpeak_sql.api.from_results.inputs import Input
from mzpeak_sql.api.from_results.new_signal import Matcher, attach_signal
from mzpeak_sql.chemistry import terms
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.sorting import sort_tables
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.write import file_json
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter
from mzpeak_sql.formats.mzpeak.write.batch import Batch, Facets
from mzpeak_sql.formats.mzpeak.write.carrying import carry_over
from mzpeak_sql.formats.mzpeak.write.edits import KEYS, SUMMARIES, summarise_signal
from mzpeak_sql.formats.mzpeak.write.new_run import build_facets
from mzpeak_sql.formats.mzpeak.write.result_columns import apply_columns
from mzpeak_sql.formats.mzpeak.write.selection import Selection
from mzpeak_sql.formats.thin_waist import SpectrumBatch, SpectrumRecord, write_records
from mzpeak_sql.support import ragged

Tables = Iterator[pa.Table]


@dataclass
class Assembly:
    """The inputs of one call of `write`.

    If `run` raises `Unordered`, call it again: it then sorts the input that was out of order.
    """

    spectra: Input | None
    points: Input | None
    chromatograms: Input | None
    # For each input ("spectra", "points"…), the catalogs whose views it reads.
    queried: dict[str, list[Catalog]]
    registered: list[Catalog]
    records: Iterable[SpectrumRecord | SpectrumBatch] | SpectrumBatch | None = None
    _unordered: set[str] = field(default_factory=set)

    def run(self, writer: ArchiveWriter) -> None:
        spectra, points, chosen = self.spectra, self.points, None
        if spectra is not None and has_signal(spectra, SPECTRUM):
            if points is not None:
                raise MzPeakError(
                    "spectra has mz or intensity, and points is given too", remedy="Pass one of them."
                )
            spectra, points = None, spectra
        if self.records is not None:
            # Sort from the start: the records cannot be read again for a retry.
            self._unordered.add("chromatograms")
            write_records(writer, self.records)
        elif spectra is not None:
            chosen = self._write_spectra(writer, spectra, points)
        elif points is not None:
            self._write_new_entries(writer, SPECTRUM, points)
        if self.chromatograms is not None and has_signal(self.chromatograms, CHROMATOGRAM):
            self._write_new_entries(writer, CHROMATOGRAM, self.chromatograms)
        elif self.chromatograms is not None:
            self._write_chosen_chromatograms(writer, self.chromatograms, chosen)
        inputs = [rows for rows in (self.spectra, self.points, self.chromatograms) if rows is not None]
        queries = [
            file_json.make_parameter(f"{rows.role} query", None, rows.sql or "(a table in memory)")
            for rows in inputs
        ]
        action = file_json.make_parameter("data processing action", "MS:1000543")
        writer.metadata = file_json.record_step(writer.metadata, [action, *queries])

    def _find_runs(self, rows: Input) -> dict[str, list[Archive]]:
        return linking.index_runs_by_name(self.queried[rows.role] or self.registered)

    def _infer_shape(self, rows: Input, entity: Entity) -> Shape:
        return infer_shape(
            rows, entity, [archive for catalog in self.queried[rows.role] for archive in catalog.archives]
        )

    def _stream_groups(
        self,
        writer: ArchiveWriter,
        rows: Input,
        shape: Shape,
        columns: Sequence[str],
        change: Callable[[Tables], Tables] = iter,
    ) -> Iterator[EntryGroup]:
        with closing(cast(Any, rows.batches(columns))) as batches:
            tables = change(batches)
            if rows.role in self._unordered and shape.keys:
                tables = sort_tables(tables, shape.keys, os.path.dirname(os.path.abspath(writer.path)))
            try:
                yield from group_entries(tables, shape)
            except Unordered:
                if rows.role in self._unordered:
                    raise MzPeakError(f"{rows.role} cannot be ordered by {', '.join(shape.keys)}") from None
                self._unordered.add(rows.role)
                raise

    def _write_new_entries(self, writer: ArchiveWriter, entity: Entity, rows: Input) -> None:
        shape = self._infer_shape(rows, entity)
        # mzML and MGF go to search engines, which can do nothing with an MSn spectrum without its precursor.
        is_exported = bool((named := registry.find_format(writer.path)) and named.writer)
        may_lose_precursors = (
            is_exported and bool(self.queried[rows.role]) and "precursor_mz" not in rows.columns
        )
        for group in self._stream_groups(writer, rows, shape, shape.columns):
            given = {name: ragged.make_contiguous(group.heads[name]) for name in group.heads.column_names}
            facets = build_facets(entity, given, writer.count(entity), len(group.signal))
            if entity is SPECTRUM:
                if may_lose_precursors and (facets[None].floats(terms.MS_LEVEL) > 1).any():
                    may_lose_precursors = False
                    warnings.warn(
                        f"{writer.path}: the rows have no precursor_mz, so the MSn spectra get no precursors. "
                        "To keep them, write rows of the view spectra, with centroid=True or --centroid for centroids.",
                        stacklevel=1,
                    )
                facets[None] = summarise_signal(
                    facets[None], group.signal, SUMMARIES if shape.is_lists else ()
                )
            writer.add(Batch(entity, facets, group.signal))

    def _link_rows(
        self, entity: Entity, rows: Input, given: dict[str, pa.Array], key: str
    ) -> tuple[Selection, dict[str, pa.Array]]:
        selection, order = linking.link_rows(entity, given, key, self._find_runs(rows), rows.has_order())
        given = {name: column.take(ragged.to_arrow(order)) for name, column in given.items()}
        if len(selection.archives) > 1:  # A spectrum that comes from an earlier merge keeps its first run.
            names = (given[name].cast(pa.large_string()) for name in ("source_run", "run") if name in given)
            given["source_run"] = pc.coalesce(*names)
        return selection, given

    def _edit_facets(
        self, selection: Selection, facets: Facets, given: dict[str, pa.Array]
    ) -> tuple[Facets, set[str]]:
        if not len(selection):
            return facets, set()
        before, names = linking.read_core_columns(selection), linking.map_stored_names(selection)
        return apply_columns(selection.entity, facets, given, before, names)

    def _write_spectra(self, writer: ArchiveWriter, rows: Input, points: Input | None) -> Selection | None:
        key = next((name for name in KEYS[SPECTRUM][:2] if name in rows.columns), "spectrum_index")
        rows.require(key)
        given, selection = rows.table(rows.columns), None
        if "run" in given:
            known = any(name in self._find_runs(rows) for name in pc.unique(given["run"]).to_pylist())
        else:
            known = bool(self.queried[rows.role])
        if known or points is None:
            selection, given = self._link_rows(SPECTRUM, rows, given, key)
            writer.metadata, renamings = file_json.merge_metadata(
                [archive.metadata for archive in selection.archives]
            )
            facets, changed = self._edit_facets(selection, selection.facets(renamings), given)
        else:
            order = pc.sort_indices(
                pa.table(given), [(name, "ascending") for name in ("run", key) if name in given]
            )
            given = {name: column.take(order) for name, column in given.items()}
            facets = build_facets(SPECTRUM, given, 0, len(order))
        if points is None:
            assert selection is not None
            batches = selection.batches(facets)
        else:
            shape = self._infer_shape(points, SPECTRUM)
            matcher = Matcher(given, key, shape)
            columns = [*shape.keys, "mz", *shape.arrays]
            batches = attach_signal(
                facets, self._stream_groups(writer, points, matcher.shape, columns, matcher.match_rows)
            )
        for batch in batches:
            writer.add(batch)
        if selection is not None:
            replaced = [CHROMATOGRAM] * (self.chromatograms is not None)
            carry_over(writer, selection, changed | ({"signal"} if points else set()), replaced)
        return selection

    def _write_chosen_chromatograms(
        self, writer: ArchiveWriter, rows: Input, spectra: Selection | None
    ) -> None:
        rows.require(CHROMATOGRAM.key)
        selection, given = self._link_rows(CHROMATOGRAM, rows, rows.table(rows.columns), CHROMATOGRAM.key)
        # The spectra's archives come first, so that the ids already written for them, such as an
        # instrument's, stay valid.
        archives = list(
            dict.fromkeys([*(spectra.archives if spectra is not None else ()), *selection.archives])
        )
        writer.metadata, renamings = file_json.merge_metadata([archive.metadata for archive in archives])
        facets = selection.facets(
            [renamings[archives.index(archive)] for archive in selection.archives], spectra
        )
        for batch in selection.batches(self._edit_facets(selection, facets, given)[0]):
            writer.add(batch)
