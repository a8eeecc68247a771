"""Gathering spectrum or chromatogram elements into the writer's batches."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.arrays import SignalCollector
from mzpeak_sql.formats.mzml.decoding import ArrayForm
from mzpeak_sql.formats.mzml.elements import ParsedElement, Repeat
from mzpeak_sql.formats.mzml.header import MzmlHeader
from mzpeak_sql.formats.mzml.param_columns import ElementColumns, ElementRows, ValueCollector
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.representation import infer_centroids
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.write.batch import Batch, Facets
from mzpeak_sql.formats.mzpeak.write.edits import SUMMARIES, set_term, summarise_signal
from mzpeak_sql.support import ragged

_BATCH_POINTS = 2**20
_BATCH_ENTRIES = 4096
_KINDS = (None, "scan", "scan_windows", "precursor", "activation", "selected_ion", "product")
_ATTRIBUTES = {
    "spotID": "spot_id",
    "sourceFileRef": "source_file_id",
    "externalSpectrumID": "external_spectrum_id",
    "dataProcessingRef": "data_processing_id",
}


class Gatherer:
    def __init__(self, entity: Entity, header: MzmlHeader, spectra: dict[str, int]) -> None:
        self._entity, self._header = entity, header
        self._spectra = spectra  # The index of each mass spectrum so far, by id.
        self._signals = SignalCollector(entity)
        self._start = 0
        self._reset()

    def _reset(self) -> None:
        # The rows hold each parsed entry, and each template once. `take` repeats the templates.
        self._rows = {kind: ElementRows() for kind in _KINDS}
        self._templates: dict[ParsedElement, int] = {}
        self._picks: list[int] = []  # Each entry's row.
        self._first_values: list[int] = []  # Each entry's position in `_values`.
        self._values = ValueCollector()

    def __len__(self) -> int:
        return len(self._picks)

    @property
    def is_full(self) -> bool:
        return self._signals.points >= _BATCH_POINTS or len(self._picks) >= _BATCH_ENTRIES

    def add(self, entry: ParsedElement) -> None:
        axis, intensity, count = self._signals.add(entry.arrays)
        is_misdeclared = "defaultArrayLength" in entry.attributes and entry.declared_length not in (0, count)
        row = self._add_rows(entry, axis, intensity, is_misdeclared)
        self._add_pick(entry.attributes.get("id", ""), row, 0)

    def add_repeat(self, repeat: Repeat) -> None:
        template, name, arrays, values, first_value, value_count = repeat
        axis, intensity, _ = self._signals.add(arrays)
        if (row := self._templates.get(template)) is None:
            row = self._templates[template] = self._add_rows(template, axis, intensity, False)
        self._add_pick(name, row, self._values.add(values, first_value, value_count))

    def _add_pick(self, name: str, row: int, first_value: int) -> None:
        if self._entity is SPECTRUM:
            self._spectra[name] = self._start + len(self._picks)
        self._picks.append(row)
        self._first_values.append(first_value)

    def _add_rows(
        self, entry: ParsedElement, axis: ArrayForm | None, intensity: ArrayForm | None, is_misdeclared: bool
    ) -> int:
        rows, row = self._rows, len(self._rows[None].owners)
        attributes = entry.attributes | {
            "axis": axis.description if axis else "",
            "intensity": intensity.description if intensity else "",
        }
        own = rows[None].add(row, attributes)
        own += entry.own
        if is_misdeclared:
            own.append((None, "declared array length", attributes["defaultArrayLength"], None, False))
        scans, precursors = rows["scan"].owners, rows["precursor"].owners
        for name, stated, found in entry.parts:
            if name == "scanWindow" and scans[-1:] == [row]:
                rows["scan_windows"].add(len(scans) - 1, stated).extend(found)
            elif name == "activation" and precursors[-1:] == [row]:
                rows["activation"].lists[-1] += found
            elif name == "selectedIon" and precursors[-1:] == [row]:
                # mzML 1.0 gives the ion's m/z under the term that is now the unit.
                found = [(terms.SELECTED_MZ, *p[1:]) if p[0] == terms.MZ_UNIT else p for p in found]
                rows["selected_ion"].add(row, rows["precursor"].attributes[-1]).extend(found)
            elif name in self._entity.facets:
                rows[name].add(row, stated).extend(found)
                if name == "precursor":
                    rows["activation"].add(row, {})
            else:
                own += found
        if self._entity is not CHROMATOGRAM and scans[-1:] != [row]:
            rows["scan"].add(row, {})  # Other readers count on a scan.
        return row

    def _take_columns(self) -> dict[str | None, ElementColumns]:
        values, columns = self._values.join(), dict[str | None, ElementColumns]()
        of_entries = np.array(self._picks, np.int64), np.array(self._first_values, np.int64)
        for kind, rows in self._rows.items():
            of_scans = kind == "scan_windows"
            owners = (columns["scan"].picks, columns["scan"].first_values) if of_scans else of_entries
            columns[kind] = ElementColumns(rows, *owners, values)
        self._reset()
        return columns

    def take(self) -> Batch:
        rows = self._take_columns()
        signal, auxiliary = self._signals.take()
        start, self._start = self._start, self._start + len(signal)
        ids = [name or "" for name in rows[None].list_attribute("id")]
        label = "chromatogram" if self._entity is CHROMATOGRAM else "spectrum"

        def build_facet(kind: str | None, promoted: str | None = None) -> Facet:
            def describe_place(row: int) -> str:
                owner = rows[kind].owners[row]
                return f"{label} {ids[rows['scan'].owners[owner] if kind == 'scan_windows' else owner]!r}"

            return rows[kind].facet(promoted or kind, describe_place)

        def add_keys(kind: str | None, columns: dict[str, pa.Array | None]) -> Facet:
            key = {"source_index" if kind else "index": ragged.to_arrow(rows[kind].owners + start)}
            if kind != "selected_ion":
                columns |= {name: rows[kind].attribute(stated) for stated, name in _ATTRIBUTES.items()}
            return Facet(len(rows[kind].owners), key).replace_columns(columns)

        own = add_keys(
            None, {"id": pa.array(ids, TEXT), **build_facet(None).columns, "auxiliary_arrays": auxiliary}
        )
        encodings = {self._entity.axis_name: "axis", "intensity": "intensity"}
        own = own.replace_columns(
            {f"source_{name}_encoding": rows[None].attribute(key) for name, key in encodings.items()}
        )
        facets: Facets = {None: own}
        if self._entity is not CHROMATOGRAM:
            facets["scan"] = add_keys("scan", self._build_scan_columns(rows, build_facet))
        for kind in ("precursor", "selected_ion", "product"):
            if len(rows[kind].owners):
                facets[kind] = add_keys(kind, self._build_precursor_columns(kind, rows[kind], build_facet))
        if self._entity is not CHROMATOGRAM:
            try:
                facets[None] = own.replace_columns({"time": fields.find_earliest_time(own, facets["scan"])})
            except MzPeakError as error:
                raise MzPeakError(error.cause, place=f"spectra from {ids[0]!r} on") from None
        if self._entity is SPECTRUM:
            facets[None] = summarise_signal(self._fill_unstated(facets, signal), signal, SUMMARIES)
        return Batch(self._entity, facets, signal)

    def _build_scan_columns(
        self, rows: dict[str | None, ElementColumns], facet: Callable[[str], Facet]
    ) -> dict[str, pa.Array | None]:
        scans, header = facet("scan"), self._header
        offsets = np.searchsorted(rows["scan_windows"].owners, np.arange(scans.length + 1))
        named = rows["scan"].list_attribute("instrumentConfigurationRef")
        instruments = [header.instruments.get(name) if name else header.default_instrument for name in named]
        return {
            **scans.columns,
            **_build_mobility_columns(scans),
            "instrument_configuration_id": pa.array(instruments, pa.int64()),
            "spectrum_reference": rows["scan"].attribute("spectrumRef"),
            "scan_windows": ragged.make_lists(offsets, facet("scan_windows").struct()),
        }

    def _build_precursor_columns(
        self, kind: str, rows: ElementColumns, facet: Callable[..., Facet]
    ) -> dict[str, pa.Array | None]:
        if kind == "product":
            return {"isolation_window": facet(kind, "isolation_window").struct()}
        stated = map(rows.list_attribute, ("spectrumRef", "sourceFileRef", "externalSpectrumID"))
        local = (
            name if file is None or other is None else None for name, file, other in zip(*stated, strict=True)
        )
        parents = pa.array([self._spectra.get(name) if name else None for name in local], pa.int64())
        if kind == "selected_ion":
            ions = facet(kind)
            return {"precursor_index": parents, **ions.columns, **_build_mobility_columns(ions)}
        return {
            "precursor_index": parents,
            "precursor_id": rows.attribute("spectrumRef"),
            "isolation_window": facet(kind, "isolation_window").struct(),
            "activation": facet("activation").struct(),
        }

    def _fill_unstated(self, facets: Facets, signal: Signal) -> Facet:
        """The spectra's facet, with each missing MS level, polarity or representation inferred."""
        own, scan = facets[None], facets["scan"].take_first(facets[None].keys)
        levels = own.floats(terms.MS_LEVEL)
        unstated = ~(levels > 0)
        if unstated.any():
            kind = own.category(terms.SPECTRUM_TYPE)
            fragments = ragged.find_keys(facets.get("precursor", Facet(0, {})).keys, own.keys)[1]
            fragments |= ragged.is_true(pc.equal(kind, terms.MSN_SPECTRUM))
            fragments &= ~ragged.is_true(pc.equal(kind, terms.MS1_SPECTRUM))
            # Level 0 is left to `settle_level_zero`, which sees the whole run.
            unstated &= fragments | (levels != 0)
            own = set_term(own, terms.MS_LEVEL, ragged.to_arrow(1 + fragments.astype(np.int64)), unstated)
        signs = fields.read_polarity(scan).cast(pa.int64())
        own = set_term(
            own,
            terms.POLARITY,
            signs,
            ragged.is_present(signs) & ~ragged.is_present(fields.read_polarity(own)),
        )
        on_scan = scan.category(terms.REPRESENTATION)
        own = set_term(
            own,
            terms.REPRESENTATION,
            on_scan,
            ragged.is_present(on_scan) & ~ragged.is_present(fields.is_centroid(own)),
        )
        stated = {found[0] for found in self._header.contents} & terms.CATEGORIES[terms.REPRESENTATION]
        if len(stated) == 1:
            kinds = pa.repeat(pa.scalar(stated.pop(), TEXT), own.length)
            own = set_term(own, terms.REPRESENTATION, kinds, ~ragged.is_present(fields.is_centroid(own)))
        if (unknown := ~ragged.is_present(fields.is_centroid(own))).any():
            centroid, judged = infer_centroids(signal)
            kinds = pc.if_else(ragged.to_arrow(centroid), terms.CENTROID, terms.PROFILE).cast(TEXT)
            own = set_term(own, terms.REPRESENTATION, kinds, unknown & judged)
        return own


def _build_mobility_columns(facet: Facet) -> dict[str, pa.Array]:
    value, kind = fields.read_ion_mobility(facet)
    return {"ion_mobility_value": value, "ion_mobility_type": kind} if value.null_count < len(value) else {}
