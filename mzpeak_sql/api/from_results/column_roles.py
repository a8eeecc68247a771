"""Deciding from a result's columns which identify a spectrum, which describe it, and which are arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from mzpeak_sql.api.from_results.grouping import Shape
from mzpeak_sql.api.from_results.inputs import Input
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind
from mzpeak_sql.formats.mzpeak.write.edits import CHROMATOGRAM_FIELDS, KEYS, SPECTRUM_FIELDS, get_fields

_ALSO_DETAILS = {SPECTRUM: ("parameters", "scan_windows"), CHROMATOGRAM: ("parameters", "unit")}
CORE_NAMES = frozenset(
    {"run", "mz", "intensity", "ion_mobility", "parameters", "unit"}
    | {*SPECTRUM_FIELDS, *CHROMATOGRAM_FIELDS, *KEYS[SPECTRUM], *KEYS[CHROMATOGRAM]}
)


def has_signal(rows: Input, entity: Entity) -> bool:
    return "intensity" in rows.columns or (entity.axis_name in rows.columns)


def _infer_array_kind(name: str, entity: Entity, archives: Iterable[Archive]) -> ArrayKind:
    """The array's term and unit: as in the rows' source runs if they agree, or else from its name."""
    stored = {
        array.kind
        for archive in archives
        for member in archive.list_signal_members(entity)
        for array in member.arrays()
        if array.kind.name == name
    }
    if len(stored) == 1 and (name != "intensity" or entity is SPECTRUM):
        return stored.pop()
    return ArrayKind.from_name(name)


def infer_shape(rows: Input, entity: Entity, archives: Sequence[Archive]) -> Shape:
    """The role of each column.

    An unknown column is an array if it is shaped like mz: a list where mz is a list, and a single value where
    not.
    """
    axis = entity.axis_name
    rows.require(axis, "intensity")
    is_lists = axis in rows.lists
    if is_lists != ("intensity" in rows.lists):
        raise MzPeakError(f"in {rows.role}, {axis} and intensity must both be lists or both be numbers")
    candidates = KEYS[entity][: 2 if is_lists and entity is SPECTRUM else None]
    keys = [name for name in candidates if name in rows.columns][:1]
    if not keys and not is_lists and entity is SPECTRUM:
        rows.require("spectrum_index")
    if "run" in rows.columns and (keys or not is_lists):
        keys.insert(0, "run")
    details = [
        name
        for name in rows.columns
        if name in ("run", *KEYS[entity], *get_fields(entity), *_ALSO_DETAILS[entity])
    ]
    others = [name for name in rows.columns if name not in details and name != axis]
    # Drop xic()'s spectrum_index: those spectra may be renumbered or absent in the output.
    if entity is CHROMATOGRAM:
        others = [name for name in others if name != "spectrum_index"]
        details += [name for name in others if name.startswith("target_")]
        others = [name for name in others if name not in details]
    arrays = [name for name in others if (name in rows.lists) == is_lists]
    details += [name for name in others if name not in arrays]
    kinds = {name: _infer_array_kind(name, entity, archives) for name in arrays}
    return Shape(entity, keys, [name for name in details if name not in keys], kinds, is_lists)
