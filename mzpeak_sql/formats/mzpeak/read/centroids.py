"""Every spectrum's centroids: those that are stored, or else those picked from its profile."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_peaks, read_points
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints, Numbers

_NO_SCANS = np.empty(0)
_REMEDY = "Leave it out, or centroid the run with its vendor's method (msconvert --filter peakPicking)."


def _order_by_drift_scan(signal: Signal) -> tuple[Signal, Floats]:
    """The points in order of mobility and then of m/z, with their mobilities if they have any."""
    if not any(kind.name == "ion_mobility" for kind in signal.arrays):
        return signal.sorted(), _NO_SCANS
    scans = np.nan_to_num(ragged.fill_nulls(signal.column("ion_mobility", pa.float64()), 0))
    order = np.lexsort((signal.axis, scans, ragged.find_owners(signal.offsets)))
    return signal.points(order, signal.offsets), scans[order]


def _run_picker(signal: Signal, scans: Floats) -> tuple[Ints, Floats, Floats, Ints, Ints]:
    from mzpeak_sql.codecs import picking  # It loads Numba.

    # Numba compiles a function again for arrays that are read-only, so all are passed as such.
    given: list[Numbers] = [
        np.ascontiguousarray(a).view() for a in (signal.axis, signal.intensity(), scans, signal.offsets)
    ]
    for array in given:
        array.flags.writeable = False
    return picking.pick_peaks(*given)


def pick_centroids(profiles: Signal, name_place: Callable[[int], str]) -> Signal:
    """The peaks of each profile, in order of m/z. Other arrays give their value at each peak's highest point.

    An ion-mobility frame is picked within each drift scan. `name_place` names an entry for an error.
    """
    if not len(profiles.axis):
        return profiles
    from mzpeak_sql.codecs import picking

    if not (finite := np.isfinite(profiles.axis)).all():
        profiles = profiles.where(finite)
    ordered, scans = _order_by_drift_scan(profiles)
    offsets, mz, heights, apexes, kinds = _run_picker(ordered, scans)
    if (overlaid := kinds == picking.OVERLAID).any():
        cause = "its profile repeats m/z values, as several scans would, and no ion mobility array parts them"
        raise MzPeakError(cause, place=name_place(int(overlaid.argmax())), remedy=_REMEDY)
    if len(scans):
        # Where nearly every point has a mobility of its own, those are averages and not drift scans.
        changes = ragged.reduce_each(np.add, np.diff(scans, prepend=np.nan) != 0, ordered.offsets, 0)
        averaged = (kinds == picking.STICKS) & (changes > 0.5 * ordered.counts)
        if averaged.any():
            averaged &= _run_picker(profiles.sorted(), _NO_SCANS)[4] == picking.PROFILE
        if averaged.any():
            cause = "it is a profile whose ion mobility changes from point to point, so it has no drift scans"
            raise MzPeakError(cause, place=name_place(int(averaged.argmax())), remedy=_REMEDY)
    arrays = ordered.points(apexes, offsets).arrays
    for kind, array in arrays.items():
        if kind.name == "intensity":
            values = heights.astype(np.float32) if array.type == pa.float32() else heights
            arrays[kind] = ragged.to_arrow(values, ragged.is_present(array) if array.null_count else None)
    return Signal(offsets, mz, arrays).sorted()


def warn_of_picking(name: str) -> None:
    warnings.warn(f"{name}: peaks are picked from the profiles that have no stored centroids", stacklevel=2)


def read_centroids(archive: Archive, wanted: Ints, *, warn: bool = False) -> Signal:
    """The centroids of the ascending `wanted` spectra. `warn` is for callers whose user did not ask for picking."""
    stored = read_peaks(archive, SPECTRUM, wanted)
    if not (lacking := stored.counts == 0).any():
        return stored
    indices = wanted[lacking]
    profiles = read_points(archive, SPECTRUM, indices)
    try:
        picked = pick_centroids(profiles, lambda at: SPECTRUM.place(indices[at]))
    except MzPeakError as error:
        raise error.within(archive.name) from None
    if warn and len(picked.axis) < len(profiles.axis):
        warn_of_picking(archive.name)
    return stored.fill_empty_from(picked.spread(lacking))
