"""Warnings about archives that open, but give less than one would expect. Each is given once for all the runs."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator, Sequence

from mzpeak_sql.formats.mzpeak.read import flight_times
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES, Entity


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
