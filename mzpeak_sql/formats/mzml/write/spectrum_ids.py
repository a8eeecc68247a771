"""The ids of spectra and chromatograms in an mzML file, by which search results are traced back."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.formats.mzml.write.markup import join_texts
from mzpeak_sql.formats.mzpeak.read import as_peak_lists, fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, WAVELENGTH, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged

_WORD = r"[^\x00-\x20\x{fffe}\x{ffff}]+"
_NATIVE_ID = f"^{_WORD}={_WORD}( {_WORD}={_WORD})*$"  # The schema demands this of a spectrum.
_FORBIDDEN = r"[\x00-\x1f\x{fffe}\x{ffff}]"
_FORMATS = {
    r"^scan=\d+$": ("MS:1000776", "scan number only nativeID format"),
    r"^index=\d+$": ("MS:1000774", "multiple peak list nativeID format"),
}


@dataclass(frozen=True)
class EntryIds:
    written: dict[Entity, pa.Array]
    are_new: bool  # Whether the mass spectra have other ids than in the archive.
    is_merged: bool  # Whether they come from several runs, so that an old id may stand for several.

    def find_format(self) -> tuple[str, str] | None:
        """The accession and name of the mass spectra's nativeID format, if it is one that we make."""
        ids = self.written[SPECTRUM]
        fitting = (
            term for form, term in _FORMATS.items() if pc.all(pc.match_substring_regex(ids, form)).as_py()
        )
        return next(fitting, None)


def _are_unique(values: pa.Array) -> bool:
    return bool(pc.count_distinct(values).as_py() == len(values))


def _are_native(ids: pa.Array) -> bool:
    return bool(ragged.is_true(pc.match_substring_regex(ids, _NATIVE_ID)).all()) and _are_unique(ids)


def _number_ids(label: str, numbers: pa.Array) -> pa.Array:
    return join_texts(f"{label}=", numbers.cast(TEXT))


def _mixes_id_formats(own: Facet) -> bool:
    """Whether runs with different kinds of id were merged, such as `scan=1` and `frame=1`."""
    keys = pc.replace_substring_regex(own.column("id", TEXT), "=[^ ]*", "")
    runs = own.column("source_run", TEXT)
    return bool(pc.count_distinct(runs).as_py() > 1 and pc.count_distinct(keys).as_py() > 1)


def _name_spectra(archive: Archive, own: Facet) -> pa.Array:
    ids, numbers = own.column("id", TEXT), fields.read_scan_number(own)
    positions = ragged.to_arrow(np.arange(own.length))
    # Search engines take the scan number from the id, or else from the position.
    implied = fields.read_scan_number(Facet(own.length, {"id": ids, "index": positions}))
    if _are_native(ids) and _mixes_id_formats(own):
        # Readers parse all ids by one rule. They would find repeated scan numbers, or none, on which Comet crashes.
        warnings.warn(
            f"{archive.name}: the runs have different kinds of id, so the spectra get the ids index=0, index=1 "
            "and so on. Their old ids are kept as titles.",
            stacklevel=2,
        )
        return _number_ids("index", positions)
    if _are_native(ids) and (implied.equals(numbers) or not as_peak_lists.is_peak_list(archive)):
        return ids
    if not _are_unique(numbers):
        warnings.warn(
            f"{archive.name}: scan numbers repeat, so the spectra get the ids index=0, index=1 and so on. "
            "Their old ids are kept as titles.",
            stacklevel=2,
        )
    elif not numbers.equals(pc.add(positions, 1)) or pc.any(pc.match_substring(ids, "scan=")).as_py():
        return _number_ids("scan", numbers)
    return _number_ids("index", positions)


def _name_chromatograms(own: Facet) -> pa.Array:
    """Any text will do, but only once. A repeated id gets its run before it, and if need be a number after it."""
    ids = pc.replace_substring_regex(own.column("id", TEXT).fill_null("chromatogram"), _FORBIDDEN, " ")
    if _are_unique(ids):
        return ids
    ids = pc.coalesce(join_texts(own.column("source_run", TEXT), " ", ids), ids)
    ids = pc.replace_substring_regex(ids, _FORBIDDEN, " ")
    return ids if _are_unique(ids) else join_texts(ids, " ", _number_ids("index", ragged.to_arrow(own.keys)))


def choose_ids(archive: Archive) -> EntryIds:
    own, light = archive.facet(SPECTRUM), archive.facet(WAVELENGTH)
    spectra, light_ids = _name_spectra(archive, own), light.column("id", TEXT)
    if light.length and not _are_native(pa.concat_arrays([spectra, light_ids])):
        light_ids = _number_ids("wavelengthSpectrum", ragged.to_arrow(light.keys))
    return EntryIds(
        {
            SPECTRUM: spectra,
            WAVELENGTH: light_ids,
            CHROMATOGRAM: _name_chromatograms(archive.facet(CHROMATOGRAM)),
        },
        not spectra.equals(own.column("id", TEXT)),
        pc.count_distinct(own.column("source_run", TEXT)).as_py() > 1,
    )
