"""The tables that stand behind the views: their columns, and what fills them from an archive."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.engine import metadata_tables
from mzpeak_sql.engine.search_table import describe_searchable
from mzpeak_sql.formats.mzpeak.read import file_metadata
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, ENTITIES, SPECTRUM, WAVELENGTH, Entity
from mzpeak_sql.formats.mzpeak.read.parameter_tables import SHOWN_LIST, tabulate_parameters
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.support import ragged

_TYPES = {
    "text": TEXT,
    "real": pa.float64(),
    "int": pa.int32(),
    "long": pa.int64(),
    "bool": pa.bool_(),
    "instant": pa.timestamp("us"),
    "parameters": SHOWN_LIST,
    "windows": pa.large_list(pa.struct([("lower_mz", pa.float64()), ("upper_mz", pa.float64())])),
}


def _make_schema(**names_by_type: str) -> dict[str, pa.DataType]:
    return {name: _TYPES[kind] for kind, names in names_by_type.items() for name in names.split()}


@dataclass(frozen=True)
class Table:
    columns: dict[str, pa.DataType]
    fill: Callable[[Archive], metadata_tables.Columns]
    # The facet that gives these rows, if its other columns are to be shown as extra columns.
    facet: tuple[Entity, str | None] | None = None
    # The facet's terms and structural columns that the core columns already show.
    shown: tuple[str, ...] = ()
    # The entity whose signal is decoded from these rows. Each row group is then one block of
    # `Entries.blocks`.
    decodes: Entity | None = None


def _make_row_table(rows: Callable[[Archive], list[file_metadata.Row]], **names_by_type: str) -> Table:
    columns = _make_schema(**names_by_type)

    def fill(archive: Archive) -> metadata_tables.Columns:
        found = rows(archive)
        return {name: pa.array([row[name] for row in found], kind) for name, kind in columns.items()}

    return Table(columns, fill)


_SPECTRA = _make_schema(
    long="spectrum_index scan_number",
    int="ms_level polarity precursor_charge pixel_x pixel_y pixel_z",
    real="time total_ion_current base_peak_mz base_peak_intensity precursor_mz collision_energy precursor_ion_mobility",
    text="id",
    bool="is_centroid",
)
_MOBILITY = ("ion_mobility_value", "ion_mobility_type", *terms.MOBILITY_VALUES)

TABLES: dict[str, Table] = {
    "spectra": Table(
        _SPECTRA,
        metadata_tables.build_spectra,
        (SPECTRUM, None),
        (
            *(
                terms.MS_LEVEL,
                terms.POLARITY,
                terms.REPRESENTATION,
                terms.SCAN_NUMBER,
                terms.TOTAL_ION_CURRENT,
            ),
            *(terms.BASE_PEAK_MZ, terms.BASE_PEAK_INTENSITY, terms.POINT_COUNT, terms.PEAK_COUNT),
        ),
    ),
    "scans": Table(
        _make_schema(
            long="spectrum_index",
            real="time injection_time ion_mobility",
            text="filter_string ion_mobility_type",
            windows="scan_windows",
        ),
        metadata_tables.build_scans,
        (SPECTRUM, "scan"),
        (terms.SCAN_START_TIME, terms.FILTER_STRING, terms.INJECTION_TIME, *_MOBILITY),
    ),
    "precursors": Table(
        _make_schema(
            long="spectrum_index precursor_index",
            real="isolation_target_mz isolation_lower_mz isolation_upper_mz collision_energy",
            text="activation precursor_id",
        ),
        metadata_tables.build_precursors,
        (SPECTRUM, "precursor"),
        (
            terms.ISOLATION_TARGET,
            terms.ISOLATION_LOWER,
            terms.ISOLATION_UPPER,
            terms.COLLISION_ENERGY,
            terms.DISSOCIATION,
        ),
    ),
    "selected_ions": Table(
        _make_schema(
            long="spectrum_index precursor_index",
            real="mz intensity ion_mobility",
            int="charge",
            text="ion_mobility_type",
        ),
        metadata_tables.build_selected_ions,
        (SPECTRUM, "selected_ion"),
        (terms.SELECTED_MZ, terms.CHARGE, terms.PEAK_INTENSITY, *_MOBILITY),
    ),
    "chromatograms": Table(
        _make_schema(
            long="chromatogram_index",
            text="id type",
            real="precursor_mz product_mz collision_energy",
            int="polarity",
        ),
        metadata_tables.build_chromatograms,
        (CHROMATOGRAM, None),
        (terms.POLARITY, terms.POINT_COUNT),
    ),
    "wavelength_spectra": Table(
        _make_schema(long="wavelength_spectrum_index", text="id", real="time"),
        metadata_tables.build_wavelength_spectra,
        (WAVELENGTH, None),
        (terms.POINT_COUNT,),
    ),
    "spectrum_records": Table(
        _SPECTRA
        | _make_schema(
            real="precursor_intensity isolation_window_lower isolation_window_upper injection_time"
        ),
        metadata_tables.build_spectrum_records,
        decodes=SPECTRUM,
    ),
    **{
        f"{entity.name}_signal": Table(
            _make_schema(long="_index", int="ms_level polarity", real="time"),
            partial(metadata_tables.build_signal_owners, entity=entity),
            decodes=entity,
        )
        for entity in ENTITIES.values()
    },
    # The rows of spectrum_signal in large row groups, for queries that an m/z index answers.
    "indexed_signal": Table(
        _make_schema(long="_index", int="ms_level polarity", real="time"),
        partial(metadata_tables.build_signal_owners, entity=SPECTRUM),
    ),
    "searchable": Table(
        _make_schema(
            long="spectrum_index", real="precursor_mz", int="polarity", bool="by_default is_centroid"
        ),
        describe_searchable,
        decodes=SPECTRUM,
    ),
    "each_run": Table(_make_schema(int="_one"), lambda _: {"_one": ragged.to_arrow(np.ones(1, np.int32))}),
    "parameters": Table(
        _make_schema(text="entity facet accession name value unit", long="index"), tabulate_parameters
    ),
    "auxiliary_arrays": Table(
        _make_schema(text="entity name unit accession", long="index position"),
        metadata_tables.build_auxiliary,
    ),
    "runs": _make_row_table(
        file_metadata.list_runs,
        text="path id instrument generation version layout",
        instant="start_time",
        parameters="parameters",
    ),
    "members": _make_row_table(
        file_metadata.list_members, text="name entity_type data_kind", long="size rows"
    ),
    "instruments": _make_row_table(
        file_metadata.list_instruments,
        text="id model serial_number ion_source analyzer detector software_id",
        parameters="parameters",
    ),
    "software": _make_row_table(file_metadata.list_software, text="id name version", parameters="parameters"),
    "samples": _make_row_table(file_metadata.list_samples, text="id name", parameters="parameters"),
    "source_files": _make_row_table(
        file_metadata.list_source_files, text="id name location sha1", parameters="parameters"
    ),
    "data_processing": _make_row_table(
        file_metadata.list_processing_steps, text="id software_id", int="step", parameters="parameters"
    ),
}
