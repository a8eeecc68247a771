"""What a spectrum or chromatogram element holds before its arrays: parameters, scans, precursors and products."""

from __future__ import annotations

import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzml.write import markup
from mzpeak_sql.formats.mzml.write.markup import format_attribute, join_texts, wrap_lists, wrap_texts
from mzpeak_sql.formats.mzml.write.run_header import RunHeader
from mzpeak_sql.formats.mzml.write.spectrum_ids import EntryIds
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.write.batch import Facets
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

_ATTRIBUTE_COLUMNS = dict.fromkeys(("spot_id", "source_file_id", "external_spectrum_id"))
_COMBINATIONS = (terms.COMBINATION, *sorted(terms.CATEGORIES[terms.COMBINATION]))


def _format_parameters(facet: Facet, *more: Facet, without: tuple[str, ...] = ()) -> pa.Array:
    return markup.format_parameters(facet.replace_columns(_ATTRIBUTE_COLUMNS), *more, without=without)


def _find_offsets(children: Ints, parents: Ints) -> Ints:
    """Where each parent's rows start among the children. Both are ascending keys."""
    return np.append(np.searchsorted(children, parents), len(children))


def _rename(values: pa.Array, names: dict[str, str]) -> pa.Array:
    """The XML id for each of the archive's ids, or null if the header has no such item."""
    return pa.array(names.values(), TEXT).take(pc.index_in(values, pa.array(names, TEXT)))


def _assign_ions(precursors: Facet, ions: Facet) -> Ints:
    """The row of each selected ion's precursor, which archives do not record.

    Ions and precursors pair off in order if a spectrum has as many of each. Otherwise an ion goes to the nearest
    isolation target, in agreement with `fields.read_first_ion`.
    """
    first, stop = (np.searchsorted(precursors.keys, ions.keys, side) for side in ("left", "right"))
    begin, end = np.searchsorted(ions.keys, ions.keys), np.searchsorted(ions.keys, ions.keys, "right")
    rank = np.arange(ions.length) - begin
    rows: Ints = np.minimum(first + rank, stop - 1)
    unclear = (stop - first > 1) & (stop - first != end - begin) & ((rank > 0) | (end - begin < stop - first))
    if unclear.any():
        mz = ragged.fill_nulls(fields.nullify_zeros(ions.number(terms.SELECTED_MZ)), np.nan)
        targets = ragged.fill_nulls(fields.read_isolation_target(precursors), np.nan)
        for ion in np.flatnonzero(unclear).tolist():
            distances = np.abs(targets[first[ion] : stop[ion]] - mz[ion])
            if not np.isnan(distances[rows[ion] - first[ion]]):
                rows[ion] = first[ion] + np.nanargmin(distances)
    return rows


def _take_single(texts: pa.Array, offsets: Ints, what: str) -> pa.Array:
    counts = np.diff(offsets)
    if (counts > 1).any():
        warnings.warn(f"a chromatogram in mzML has one {what}, so further ones are left out", stacklevel=1)
    return texts.take(ragged.to_arrow(offsets[:-1], counts > 0)).fill_null("")


class ElementFormatter:
    def __init__(self, archive: Archive, header: RunHeader, ids: EntryIds) -> None:
        self._header, self._ids = header, ids
        own = archive.facet(SPECTRUM)
        self._keys = own.keys
        # In a merge, the id of a parent that was left out may be that of another run's spectrum.
        old = [] if ids.is_merged else own.column("id", TEXT).to_pylist()
        self._rows_by_old_id = {name: row for row, name in enumerate(old) if name is not None}

    def _find_files(self, facet: Facet) -> pa.Array:
        return _rename(facet.column("source_file_id", TEXT), self._header.files)

    def _format_reference(self, facet: Facet, column: str) -> pa.Array:
        """The attributes by which a scan or precursor names a spectrum.

        A spectrumRef must be in the file, so a spectrum that was left out is named as one of the source file.
        """
        named, external = facet.column(column, TEXT), facet.column("external_spectrum_id", TEXT)
        files = self._find_files(facet)
        rows, found = ragged.find_keys(
            self._keys, ragged.fill_nulls(facet.column("precursor_index", pa.int64()), -1)
        )
        unlinked = np.flatnonzero(~found & ragged.is_present(named) & ~ragged.is_present(external))
        for at, name in zip(unlinked.tolist(), named.take(unlinked).to_pylist(), strict=True):
            if name in self._rows_by_old_id:
                rows[at], found[at] = self._rows_by_old_id[name], True
        absent = pc.if_else(ragged.to_arrow(found), None, named)
        if self._header.default_file and not self._ids.is_merged:
            default = pc.if_else(absent.is_valid(), pa.scalar(self._header.default_file, TEXT), None)
            files = pc.coalesce(files, default)
        return join_texts(
            format_attribute("spectrumRef", self._ids.written[SPECTRUM].take(ragged.to_arrow(rows, found))),
            format_attribute("sourceFileRef", files),
            format_attribute("externalSpectrumID", pc.coalesce(external, absent)),
        )

    def _format_scans(self, own: Facet, scans: Facet) -> pa.Array:
        offsets, windows = scans.windows()
        limits = _format_parameters(windows)
        stated = np.flatnonzero(ragged.is_true(pc.not_equal(limits, "")))
        instruments = _rename(scans.column("instrument_configuration_id", TEXT), self._header.instruments)
        texts = join_texts(
            "<scan",
            self._format_reference(scans, "spectrum_reference"),
            format_attribute("instrumentConfigurationRef", instruments),
            ">\n",
            _format_parameters(scans),
            wrap_lists(
                "scanWindowList",
                wrap_texts("scanWindow", limits.take(stated)),
                np.searchsorted(stated, offsets),
            ),
            "</scan>\n",
        )
        offsets = _find_offsets(scans.keys, own.keys)
        single = pc.if_else(ragged.to_arrow(np.diff(offsets) == 1), pa.scalar("MS:1000795", TEXT), None)
        combinations = pc.coalesce(own.category(terms.COMBINATION), single)
        first = _rename(combinations, {term: markup.format_term(term) for term in _COMBINATIONS})
        return wrap_lists("scanList", texts, offsets, first.fill_null(""))

    def _format_precursors(self, precursors: Facet, ions: Facet) -> pa.Array:
        owners, texts = _assign_ions(precursors, ions), wrap_texts("selectedIon", _format_parameters(ions))
        order = np.argsort(owners, kind="stable")
        order = order[ragged.is_true(pc.not_equal(texts, ""))[order]]
        offsets = _find_offsets(owners[order], np.arange(precursors.length))
        # A precursor has no parameters of its own in mzML, so any go to its activation.
        activations = _format_parameters(precursors, precursors.group("activation"))
        return join_texts(
            "<precursor",
            self._format_reference(precursors, "precursor_id"),
            ">\n",
            wrap_texts("isolationWindow", _format_parameters(precursors.group("isolation_window"))),
            wrap_lists("selectedIonList", texts.take(order), offsets),
            "<activation>\n",
            activations,
            "</activation>\n</precursor>\n",
        )

    def format_starts(
        self, entity: Entity, facets: Facets, ids: pa.Array, first: int, lengths: Ints
    ) -> pa.Array:
        """Each element up to its arrays. `first` is the index of the first, and `lengths` count their points."""
        own, is_trace = facets[None], entity is CHROMATOGRAM
        processings = _rename(own.column("data_processing_id", TEXT), self._header.processings)
        pieces = [
            "<chromatogram" if is_trace else "<spectrum",
            format_attribute("index", ragged.to_arrow(first + np.arange(own.length))),
            format_attribute("id", ids),
            format_attribute("defaultArrayLength", ragged.to_arrow(lengths)),
            format_attribute("dataProcessingRef", processings),
            "" if is_trace else format_attribute("spotID", own.column("spot_id", TEXT)),
            "" if is_trace else format_attribute("sourceFileRef", self._find_files(own)),
            ">\n",
            _format_parameters(own, without=() if is_trace else _COMBINATIONS),
            "" if is_trace else self._format_scans(own, facets["scan"]),
        ]
        for name in ("precursor", "product"):
            if name not in facets or not (facet := facets[name]).length:
                continue
            if name == "precursor":
                texts = self._format_precursors(facet, facets["selected_ion"])
            else:
                window = _format_parameters(facet, facet.group("isolation_window"))
                texts = join_texts("<product>\n", wrap_texts("isolationWindow", window), "</product>\n")
            offsets = _find_offsets(facet.keys, own.keys)
            pieces.append(
                _take_single(texts, offsets, name) if is_trace else wrap_lists(f"{name}List", texts, offsets)
            )
        return join_texts(*pieces)
