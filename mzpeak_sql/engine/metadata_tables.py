"""The core columns of the metadata views, computed from one archive's facets."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import fields, parameter_tables
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, ENTITIES, SPECTRUM, WAVELENGTH, Entity
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described, read_entries
from mzpeak_sql.support import ragged

Columns = dict[str, pa.Array]


def build_signal_owners(archive: Archive, entity: Entity) -> Columns:
    """One row for each spectrum or chromatogram: what the signal views filter on before they decode."""
    check_signal_is_described(archive, entity)
    known = read_entries(archive, entity)
    return {
        "_index": ragged.to_arrow(known.index),
        "ms_level": known.ms_level,
        "time": known.time,
        "polarity": known.polarity,
    }


def build_spectra(archive: Archive) -> Columns:
    own, known = archive.facet(SPECTRUM), read_entries(archive, SPECTRUM)
    scan, precursor = (archive.facet(SPECTRUM, name).take_first(own.keys) for name in ("scan", "precursor"))
    ion = fields.read_first_ion(archive, own.keys)
    mobility = pc.coalesce(fields.read_ion_mobility(ion)[0], fields.read_spectrum_mobility(archive)[0])
    precursor_mz, precursor_charge = fields.read_precursor_ion(archive)
    return {
        "spectrum_index": ragged.to_arrow(own.keys),
        "id": own.column("id", TEXT),
        "scan_number": fields.read_scan_number(own),
        "ms_level": known.ms_level,
        "time": known.time,
        "polarity": known.polarity,
        "is_centroid": fields.is_centroid(own),
        "total_ion_current": own.number(terms.TOTAL_ION_CURRENT),
        "base_peak_mz": own.number(terms.BASE_PEAK_MZ),
        "base_peak_intensity": own.number(terms.BASE_PEAK_INTENSITY),
        "precursor_mz": precursor_mz,
        "precursor_charge": precursor_charge,
        "precursor_ion_mobility": pc.if_else(precursor_mz.is_valid(), mobility, None),
        "collision_energy": fields.read_collision_energy(precursor),
        **{name: pc.coalesce(scan.number(term), own.number(term)) for name, term in terms.PIXELS.items()},
    }


def build_spectrum_records(archive: Archive) -> Columns:
    check_signal_is_described(archive, SPECTRUM)
    keys = archive.facet(SPECTRUM).keys
    scan, precursor = (archive.facet(SPECTRUM, name).take_first(keys) for name in ("scan", "precursor"))
    ion = fields.read_first_ion(archive, keys)
    window = precursor.group("isolation_window")
    return build_spectra(archive) | {
        "precursor_intensity": ion.number(terms.PEAK_INTENSITY),
        "isolation_window_lower": window.number(terms.ISOLATION_LOWER),
        "isolation_window_upper": window.number(terms.ISOLATION_UPPER),
        "injection_time": scan.number(terms.INJECTION_TIME, terms.MILLISECOND),
    }


def build_scans(archive: Archive) -> Columns:
    facet = archive.facet(SPECTRUM, "scan")
    offsets, windows = facet.windows()
    limits = [windows.number(terms.WINDOW_LOWER), windows.number(terms.WINDOW_UPPER)]
    mobility, kind = fields.read_scan_mobility(archive)
    return {
        "spectrum_index": ragged.to_arrow(facet.keys),
        "time": facet.number(terms.SCAN_START_TIME, terms.MINUTE),
        "filter_string": facet.text(terms.FILTER_STRING),
        "injection_time": facet.number(terms.INJECTION_TIME, terms.MILLISECOND),
        "ion_mobility": mobility,
        "scan_windows": ragged.make_lists(
            offsets, pa.StructArray.from_arrays(limits, ["lower_mz", "upper_mz"])
        ),
        "ion_mobility_type": fields.name_terms(kind),
    }


def build_precursors(archive: Archive) -> Columns:
    facet = archive.facet(SPECTRUM, "precursor")
    window, target = facet.group("isolation_window"), fields.read_isolation_target(facet)
    return {
        "spectrum_index": ragged.to_arrow(facet.keys),
        "precursor_index": facet.column("precursor_index", pa.int64()),
        "isolation_target_mz": target,
        "isolation_lower_mz": pc.subtract(target, window.number(terms.ISOLATION_LOWER)),
        "isolation_upper_mz": pc.add(target, window.number(terms.ISOLATION_UPPER)),
        "activation": parameter_tables.name_activations(facet),
        "collision_energy": fields.read_collision_energy(facet),
        "precursor_id": facet.column("precursor_id", TEXT),
    }


def build_selected_ions(archive: Archive) -> Columns:
    facet = archive.facet(SPECTRUM, "selected_ion")
    mobility, kind = fields.read_ion_mobility(facet)
    return {
        "spectrum_index": ragged.to_arrow(facet.keys),
        "precursor_index": facet.column("precursor_index", pa.int64()),
        "mz": fields.nullify_zeros(facet.number(terms.SELECTED_MZ)),
        "charge": fields.nullify_zeros(facet.number(terms.CHARGE)),
        "intensity": facet.number(terms.PEAK_INTENSITY),
        "ion_mobility": mobility,
        "ion_mobility_type": fields.name_terms(kind),
    }


def build_chromatograms(archive: Archive) -> Columns:
    own = archive.facet(CHROMATOGRAM)
    precursor, ion, product = (
        archive.facet(CHROMATOGRAM, name).take_first(own.keys) for name in CHROMATOGRAM.facets
    )
    kind = own.category(terms.CHROMATOGRAM_TYPE)
    return {
        "chromatogram_index": ragged.to_arrow(own.keys),
        "id": own.column("id", TEXT),
        "type": fields.name_terms(pc.if_else(pc.equal(kind, terms.CHROMATOGRAM_TYPE), None, kind)),
        "precursor_mz": pc.coalesce(
            fields.read_isolation_target(precursor), fields.nullify_zeros(ion.number(terms.SELECTED_MZ))
        ),
        "product_mz": fields.read_isolation_target(product),
        "polarity": fields.read_polarity(own),
        "collision_energy": fields.read_collision_energy(precursor),
    }


def build_wavelength_spectra(archive: Archive) -> Columns:
    own = archive.facet(WAVELENGTH)
    return {
        "wavelength_spectrum_index": ragged.to_arrow(own.keys),
        "id": own.column("id", TEXT),
        "time": read_entries(archive, WAVELENGTH).time,
    }


def build_auxiliary(archive: Archive) -> Columns:
    """The arrays without their values, which are decoded only for the rows that a query keeps."""
    found = [read_auxiliary_arrays(archive, entity) for entity in ENTITIES.values()]
    return {
        "entity": pa.concat_arrays([pa.repeat(pa.scalar(a.entity.name, TEXT), len(a.keys)) for a in found]),
        "index": ragged.to_arrow(np.concatenate([arrays.keys for arrays in found])),
        "name": pa.concat_arrays([arrays.names() for arrays in found]),
        "unit": pa.concat_arrays([arrays.units() for arrays in found]),
        "accession": pa.concat_arrays([arrays.list_accessions() for arrays in found]),
        "position": ragged.to_arrow(np.concatenate([np.arange(len(arrays.keys)) for arrays in found])),
    }
