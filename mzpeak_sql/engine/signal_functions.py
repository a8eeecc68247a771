"""The functions that the views call to decode signal, parameters and auxiliary arrays.

Each takes one run's rows of a DuckDB vector and returns one value for each row.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.tables import TABLES
from mzpeak_sql.formats.mzpeak.read import parameter_tables, signal_reader, without_mz
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.centroids import read_centroids
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, ENTITIES, SPECTRUM, WAVELENGTH
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind, Signal
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints

SIGNAL_TYPE = (
    "STRUCT(axis DOUBLE[], intensity DOUBLE[], "
    "reals DOUBLE[][], integers BIGINT[][], texts VARCHAR[][], unit VARCHAR)"
)
PARAMETERS_TYPE = "STRUCT(accession VARCHAR, name VARCHAR, value VARCHAR, unit VARCHAR)[]"
AUXILIARY_TYPE = "STRUCT(numbers DOUBLE[], texts VARCHAR[])"
SIGNAL_VIEWS = {
    "points": SPECTRUM,
    "peaks": SPECTRUM,
    "centroids": SPECTRUM,  # A macro.
    "peak_lists": SPECTRUM,  # What searches read: the same, with a warning if it was picked.
    "spectrum_arrays": SPECTRUM,
    "chromatogram_points": CHROMATOGRAM,
    "wavelength_points": WAVELENGTH,
}
_SLOT_TYPES = {"reals": pa.float64(), "integers": pa.int64(), "texts": TEXT}


def decode_signal(catalog: Catalog, archive: Archive, indices: Ints, view: str) -> pa.Array:
    entity = SIGNAL_VIEWS[view]
    wanted, order = np.unique(indices, return_inverse=True)
    if view in ("centroids", "peak_lists"):
        decoded = read_centroids(archive, wanted, warn=view == "peak_lists").take(order)
    else:
        read = signal_reader.read_peaks if view == "peaks" else signal_reader.read_points
        decoded = read(archive, entity, wanted).take(order)
    return pack_lists(catalog, decoded.sorted() if view == "spectrum_arrays" else decoded, view)


def decode_intensities(catalog: Catalog, archive: Archive, indices: Ints, view: str) -> pa.Array:
    wanted, order = np.unique(indices, return_inverse=True)
    decoded = without_mz.read_intensities(archive, wanted, view).take(order)
    return ragged.make_lists(decoded.offsets, decoded.column("intensity", pa.float64()))


def count_points(catalog: Catalog, archive: Archive, indices: Ints, _: str) -> pa.Array:
    wanted, order = np.unique(indices, return_inverse=True)
    return ragged.to_arrow(without_mz.count_points(archive, wanted)[order])


def pack_lists(catalog: Catalog, decoded: Signal, view: str) -> pa.Array:
    entity, offsets, count = SIGNAL_VIEWS[view], decoded.offsets, len(decoded)
    columns = {
        "axis": ragged.make_lists(offsets, ragged.to_arrow(decoded.axis)),
        "intensity": ragged.make_lists(offsets, decoded.column("intensity", pa.float64())),
    }
    for slot, names in catalog.sort_arrays_into_slots(entity).items():
        lists = [_pack_optional_lists(decoded, name, _SLOT_TYPES[slot]) for name in names]
        flat = ragged.join_arrays(lists) if lists else pa.nulls(0, pa.large_list(_SLOT_TYPES[slot]))
        if len(lists) > 1:
            flat = flat.take(ragged.to_arrow(np.arange(len(flat)).reshape(len(lists), count).T.ravel()))
        columns[slot] = ragged.make_lists(np.arange(count + 1) * len(lists), flat)
    columns["unit"] = _list_intensity_units(decoded) if entity is CHROMATOGRAM else pa.nulls(count, TEXT)
    return pa.StructArray.from_arrays(list(columns.values()), list(columns))


def _mark_entries_with(decoded: Signal, array: pa.Array) -> ragged.Bools:
    """The entries that have any value in this array."""
    if not array.null_count:
        return decoded.counts > 0
    return ragged.reduce_each(np.add, ragged.is_present(array), decoded.offsets, 0) > 0


def _pack_optional_lists(decoded: Signal, name: str, kind: pa.DataType) -> pa.Array:
    """An array as lists, null for the entries that lack it."""
    if not any(key.name == name for key in decoded.arrays):
        return pa.nulls(len(decoded), pa.large_list(kind))
    values = decoded.column(name, kind)
    used = _mark_entries_with(decoded, values)
    key = ArrayKind(name, "", "", None)
    kept = replace(decoded, arrays={key: values}).keep_entries(used)
    return ragged.make_lists(kept.offsets, kept.arrays[key], used)


def _list_intensity_units(decoded: Signal) -> pa.Array:
    units = np.full(len(decoded), None, object)
    for kind, array in reversed(decoded.arrays.items()):
        if kind.name == "intensity":
            units[_mark_entries_with(decoded, array)] = kind.unit
    return pa.array(units, TEXT)


def list_parameters(catalog: Catalog, archive: Archive, rows: Ints, table: str) -> pa.Array:
    facet = TABLES[table].facet
    assert facet is not None
    return parameter_tables.list_parameters(archive.facet(*facet).take(rows))


def decode_auxiliary(catalog: Catalog, archive: Archive, positions: Ints, entity: str) -> pa.Array:
    stored = read_auxiliary_arrays(archive, ENTITIES[entity])
    arrays = [stored.decode(position) for position in positions.tolist()]
    numbers = [None if array.dtype == object else array.astype(np.float64) for array in arrays]
    texts = [array if array.dtype == object else None for array in arrays]
    lists = [pa.array(numbers, pa.large_list(pa.float64())), pa.array(texts, pa.large_list(TEXT))]
    return pa.StructArray.from_arrays(lists, ["numbers", "texts"])
