"""Telling centroids from a profile by the points, for spectra that do not say which they are."""

from __future__ import annotations

import numpy as np

from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools

# sql/plain/signal.sql has these numbers too.
_WIDEST_STEP = 0.21  # Th. Ion traps sample more finely, and isotopes up to charge 4 lie further apart.
_WIDEST_RELATIVE_STEP = 2e-4  # Above about m/z 1,000, a linear TOF's steps exceed _WIDEST_STEP.
_UNEVENNESS = 1.25
_NEIGHBOUR_SHARE = 0.15
_PROFILE_SHARE = 0.4


def infer_centroids(signal: Signal) -> tuple[Bools, Bools]:
    """Which spectra look like centroids, and which have any intensity to judge by.

    A profile samples each peak at close and even steps, so most of its intensity is in points that lie
    midway between two close neighbours. Centroids do that only by chance.
    """
    signal = signal.sorted()
    mz, intensity = signal.axis, np.nan_to_num(np.abs(signal.intensity()))
    before = np.diff(mz, prepend=-np.inf)
    before[signal.offsets[:-1][signal.counts > 0]] = np.inf
    after = np.roll(before, -1)
    wider, narrower = np.maximum(before, after), np.minimum(before, after)
    close = wider <= np.maximum(_WIDEST_STEP, mz * _WIDEST_RELATIVE_STEP)
    # A strong centroid may have faint side lobes at even steps. In a profile a neighbour is comparable, or zero.
    neighbour = np.maximum(np.roll(intensity, 1), np.roll(intensity, -1))
    is_smooth = (neighbour >= _NEIGHBOUR_SHARE * intensity) | (neighbour == 0)
    sampled = close & (wider < narrower * _UNEVENNESS) & is_smooth
    total, in_profile = (
        ragged.reduce_each(np.add, values, signal.offsets, 0) for values in (intensity, intensity * sampled)
    )
    return in_profile < _PROFILE_SHARE * total, total > 0
