"""Spectra and chromatograms that come from no archive: their facets are made from the result's columns."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.write.batch import Facets
from mzpeak_sql.formats.mzpeak.write.edits import set_term
from mzpeak_sql.formats.mzpeak.write.result_columns import Columns, apply_columns, cast_core_columns
from mzpeak_sql.support import ragged


def _prefix_values(label: str, values: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(pa.scalar(label, TEXT), values.cast(TEXT), pa.scalar("=", TEXT))


def _build_windows(lists: pa.Array) -> pa.Array:
    """From the lower_mz and upper_mz of the scans view."""
    offsets, items = ragged.unlist(lists)
    given, windows = Facet.from_struct(items), Facet(len(items), {})
    for name, accession in (("lower_mz", terms.WINDOW_LOWER), ("upper_mz", terms.WINDOW_UPPER)):
        limits = given.column(name, pa.float64())
        windows = set_term(windows, accession, limits, ragged.is_present(limits), terms.MZ_UNIT)
    return ragged.make_lists(offsets, windows.struct())


def build_facets(entity: Entity, given: Columns, start: int, count: int) -> Facets:
    indices = ragged.to_arrow(np.arange(start, start + count))
    facets: Facets = {None: Facet(count, {"index": indices})}
    columns = {**given, **cast_core_columns(entity, given)}
    nothing = pa.nulls(count, pa.float64())
    ids = [columns[name].cast(TEXT) for name in ("id", "name" * (entity is not SPECTRUM)) if name in columns]
    if "run" in columns:
        columns["source_run"] = columns["run"]
    if entity is SPECTRUM:
        windows = _build_windows(columns["scan_windows"]) if "scan_windows" in columns else None
        facets["scan"] = Facet(count, {"source_index": indices}).replace_columns({"scan_windows": windows})
        ids += [_prefix_values("scan", columns["scan_number"])] if "scan_number" in columns else []
        precursor = columns.get("precursor_mz", nothing)
        level = pc.if_else(precursor.is_valid(), 2, 1).cast(pa.int32())
        columns["ms_level"] = pc.coalesce(columns.get("ms_level", level), level)
        if "isolation_window_lower" in columns or "isolation_window_upper" in columns:
            window = pc.coalesce(
                *(columns.get(f"isolation_window_{side}", nothing) for side in ("lower", "upper"))
            )
            target = pc.if_else(window.is_valid(), precursor, None)
            columns["isolation_target_mz"] = pc.coalesce(columns.get("isolation_target_mz", nothing), target)
    columns["id"] = pc.coalesce(*ids, _prefix_values("index", indices))
    return apply_columns(entity, facets, columns, {}, {})[0]
