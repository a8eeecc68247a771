"""Gathering spectrum or chromatogram elements into the writer's batches."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.arrays import SignalCollector
from mzpeak_sql.formats.mzml.data_types import parse_count
from mzpeak_sql.formats.mzml.decoding import ArrayForm, External, decode_array, mend_widths
from mzpeak_sql.formats.mzml.document import NAMES, Element, get_tag
from mzpeak_sql.formats.mzml.header import MzmlHeader
from mzpeak_sql.formats.mzml.param_columns import ElementRows
from mzpeak_sql.formats.mzml.params import Param, parse_param, resolve_group
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, WAVELENGTH, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.representation import infer_centroids
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.write.batch import Batch, Facets
from mzpeak_sql.formats.mzpeak.write.edits import SUMMARIES, set_term, summarise_signal
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Numbers

_BATCH_POINTS = 2**20
_BATCH_ENTRIES = 4096
_KINDS = (None, "scan", "scan_windows", "precursor", "activation", "selected_ion", "product")
_ATTRIBUTES = {
    "spotID": "spot_id",
    "sourceFileRef": "source_file_id",
    "externalSpectrumID": "external_spectrum_id",
    "dataProcessingRef": "data_processing_id",
}


class ParsedElement:
    """A spectrum or chromatogram element, taken apart into parameters, arrays and parts such as scans."""

    def __init__(self, element: Element, header: MzmlHeader, external: External | None) -> None:
        self.attributes = dict(element.items())
        self.own: list[Param] = []
        self.parts: list[tuple[str, dict[str, str], list[Param]]] = []
        self.arrays: list[tuple[ArrayForm, Numbers]] = []
        self._groups, self._external = header.groups, external
        self.declared_length = parse_count(self.attributes.get("defaultArrayLength"))
        self._lengths: list[int | None] = []
        self._walk(element, self.own)
        mend_widths(self.arrays, self._lengths)
        self._keep_first_ion_apart()
        self.entity = CHROMATOGRAM if get_tag(element) == "chromatogram" else self._classify_spectrum()

    def _walk(self, element: Element, found: list[Param]) -> None:
        for child in element:
            name = NAMES[child.tag]
            if name == "cvParam" or name == "userParam":
                found.append(parse_param(child))
            elif name == "binaryDataArray":
                form, values, length = decode_array(child, self._groups, self._external, self.declared_length)
                self.arrays.append((form, values))
                self._lengths.append(length)
                self.own += form.others
            elif name == "referenceableParamGroupRef":
                found += resolve_group(child, self._groups)
            elif name in ("scan", "scanWindow", "precursor", "activation", "selectedIon", "product"):
                self.parts.append((name, dict(child.items()), []))
                self._walk(child, self.parts[-1][2])
            else:  # A list or an isolation window, whose parameters go to what holds it.
                self._walk(child, found)

    def _keep_first_ion_apart(self) -> None:
        """Give a first precursor with no ion an empty one, if a later one's could be taken for its own.

        An archive does not record which precursor an ion belongs to, so `fields.read_first_ion` goes by targets.
        """
        names = [part[0] for part in self.parts]
        if names.count("precursor") < 2 or "selectedIon" not in names:
            return
        places = [at for at, name in enumerate(names) if name == "precursor"]
        targets = {p[2] for at in places for p in self.parts[at][2] if p[0] == terms.ISOLATION_TARGET}
        is_clear = len(targets) == len(places) > names.count("selectedIon")
        if names.index("selectedIon") > places[1] and not is_clear:
            self.parts.insert(places[0] + 1, ("selectedIon", {}, []))

    def _classify_spectrum(self) -> Entity:
        arrays = [form.kind.accession for form, _ in self.arrays]
        if terms.WAVELENGTH_ARRAY in arrays and terms.MZ_ARRAY not in arrays:
            return WAVELENGTH
        return SPECTRUM if terms.LIGHT_SPECTRA.isdisjoint([found[0] for found in self.own]) else WAVELENGTH


class Gatherer:
    def __init__(self, entity: Entity, header: MzmlHeader, spectra: dict[str, int]) -> None:
        self._entity, self._header = entity, header
        self._spectra = spectra  # The index of each mass spectrum so far, by id.
        self._signals = SignalCollector(entity)
        self._start = 0
        self._rows = {kind: ElementRows() for kind in _KINDS}

    def __len__(self) -> int:
        return len(self._rows[None].owners)

    @property
    def is_full(self) -> bool:
        return self._signals.points >= _BATCH_POINTS or len(self) >= _BATCH_ENTRIES

    def add(self, entry: ParsedElement) -> None:
        rows, row, attributes = self._rows, len(self), entry.attributes
        axis, intensity, count = self._signals.add(entry.arrays)
        attributes |= {
            "axis": axis.description if axis else "",
            "intensity": intensity.description if intensity else "",
        }
        own = rows[None].add(row, attributes)
        own += entry.own
        if "defaultArrayLength" in attributes and entry.declared_length not in (0, count):
            own.append((None, "declared array length", attributes["defaultArrayLength"], None, False))
        if self._entity is SPECTRUM:
            self._spectra[attributes.get("id", "")] = self._start + row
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

    def take(self) -> Batch:
        rows, self._rows = self._rows, {kind: ElementRows() for kind in _KINDS}
        signal, auxiliary = self._signals.take()
        start, self._start = self._start, self._start + len(signal)
        ids = [found.get("id", "") for found in rows[None].attributes]
        label = "chromatogram" if self._entity is CHROMATOGRAM else "spectrum"

        def build_facet(kind: str | None, promoted: str | None = None) -> Facet:
            def describe_place(row: int) -> str:
                owner = rows[kind].owners[row]
                return f"{label} {ids[rows['scan'].owners[owner] if kind == 'scan_windows' else owner]!r}"

            return rows[kind].facet(promoted or kind, describe_place)

        def add_keys(kind: str | None, columns: dict[str, pa.Array | None]) -> Facet:
            key = {
                "source_index" if kind else "index": ragged.to_arrow(
                    np.array(rows[kind].owners, np.int64) + start
                )
            }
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
            if rows[kind].owners:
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
        self, rows: dict[str | None, ElementRows], facet: Callable[[str], Facet]
    ) -> dict[str, pa.Array | None]:
        scans, header = facet("scan"), self._header
        offsets = np.searchsorted(rows["scan_windows"].owners, np.arange(scans.length + 1))
        named = (found.get("instrumentConfigurationRef") for found in rows["scan"].attributes)
        instruments = [header.instruments.get(name) if name else header.default_instrument for name in named]
        return {
            **scans.columns,
            **_build_mobility_columns(scans),
            "instrument_configuration_id": pa.array(instruments, pa.int64()),
            "spectrum_reference": rows["scan"].attribute("spectrumRef"),
            "scan_windows": ragged.make_lists(offsets, facet("scan_windows").struct()),
        }

    def _build_precursor_columns(
        self, kind: str, rows: ElementRows, facet: Callable[..., Facet]
    ) -> dict[str, pa.Array | None]:
        if kind == "product":
            return {"isolation_window": facet(kind, "isolation_window").struct()}
        local = (
            None if "sourceFileRef" in a and "externalSpectrumID" in a else a.get("spectrumRef")
            for a in rows.attributes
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
