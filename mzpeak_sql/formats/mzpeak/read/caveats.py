"""Archives that open, but give less than one would expect. Each warning is given once for all the runs."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import flight_times
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES, Entity
from mzpeak_sql.support import ragged


def _name_runs(archives: Sequence[Archive]) -> str:
    return archives[0].name + (f" and {len(archives) - 1} more" if len(archives) > 1 else "")


def warn_of_calibration(archives: Sequence[Archive]) -> None:
    if found := [archive for archive in archives if flight_times.is_approximate(archive.index_metadata)]:
        warnings.warn(
            f"{_name_runs(found)}: m/z comes from mzPeakConverter's timsTOF calibration, which is approximate. "
            "It can lie tens of ppm from the vendor's, so widen tolerances or recalibrate",
            stacklevel=2,
        )


def find_left_out(archives: Sequence[Archive]) -> Iterator[tuple[Entity, str, str, list[Archive]]]:
    """Each further array that cannot be decoded: its entity and name, the cause, and the runs that have it."""
    shapes: dict[Hashable, list[Archive]] = {}
    for archive in archives:
        shapes.setdefault(archive.shape(), []).append(archive)
    for alike in shapes.values():
        for entity in ENTITIES.values():
            arrays = (
                array for member in alike[-1].list_signal_members(entity) for array in member.list_left_out()
            )
            for name, fault in {array.kind.name: str(array.fault) for array in arrays}.items():
                yield entity, name, fault, alike


def warn_of_left_out(archives: Sequence[Archive]) -> None:
    for _, name, fault, runs in find_left_out(archives):
        warnings.warn(f"{_name_runs(runs)}: the array {name} is left out: {fault}", stacklevel=2)


def _find_signal_of_unknown_kind(archive: Archive, entity: Entity) -> str | None:
    for member in archive.members:
        if member.entry.entity == entity.name and member not in archive.known.values():
            with suppress(MzPeakError):  # It need not be Parquet.
                if any(key.endswith(b"_array_index") for key in member.key_values):
                    return f"{member.name}, whose data kind {member.entry.kind!r} is unknown"
    return None


def check_signal_is_not_elsewhere(archive: Archive, entity: Entity, kind: str, wanted: ragged.Ints) -> None:
    """For an archive with no member of `kind`: refuse the entries whose points lie in a member of unknown kind.

    They would otherwise read as empty. The metadata's counts tell which entries have such points.
    """
    if len(archive.members) == len(archive.known) or not (
        stray := _find_signal_of_unknown_kind(archive, entity)
    ):
        return
    own = archive.facet(entity)
    counts = own.floats(terms.PEAK_COUNT if kind == "peaks" else terms.POINT_COUNT)
    counts = counts[ragged.find_keys(own.keys, wanted)[0]]
    lost = counts > 0 if archive.list_signal_members(entity) else counts != 0  # An unknown count is NaN.
    if lost.any():
        raise MzPeakError(f"its signal is in {stray}", archive.name, entity.place(wanted[lost.argmax()]))
