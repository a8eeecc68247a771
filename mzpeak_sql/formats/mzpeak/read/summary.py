"""What an archive holds, at a glance, from its metadata and footers alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read import file_metadata
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM, WAVELENGTH
from mzpeak_sql.formats.mzpeak.read.fields import (
    is_centroid,
    read_ms_level,
    read_spectrum_polarity,
    read_time,
)
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats


def _find_range(values: Floats) -> list[float] | None:
    known = values[np.isfinite(values)]
    return [float(known.min()), float(known.max())] if len(known) else None


def summarise_archive(archive: Archive) -> dict[str, Any]:
    own, (run,) = (
        archive.read_essentials(SPECTRUM, terms.LOWEST_MZ, terms.HIGHEST_MZ),
        file_metadata.list_runs(archive),
    )
    kinds = np.column_stack(
        [
            ragged.fill_nulls(read_ms_level(own), -1),
            ragged.fill_nulls(read_spectrum_polarity(archive, own), 0),
            ragged.fill_nulls(is_centroid(own).cast("int8"), -1),
        ]
    ).astype(np.int64)
    _, first, counts = np.unique(kinds @ [9, -3, 1], return_index=True, return_counts=True)
    observed = np.concatenate([own.floats(terms.LOWEST_MZ), own.floats(terms.HIGHEST_MZ)])
    arrays = (
        array.kind.name for member in archive.list_signal_members(SPECTRUM) for array in member.arrays()
    )
    return {
        **{key: run[key] for key in ("path", "generation", "version", "layout", "instrument")},
        "start_time": run["start_time"] and run["start_time"].isoformat(" "),
        "size": sum(archive.container.sizes().values()),
        "spectra": own.length,
        "kinds": [
            {
                "ms_level": level if level >= 0 else None,
                "polarity": sign or None,
                "is_centroid": bool(centroid) if centroid >= 0 else None,
                "spectra": count,
            }
            for (level, sign, centroid), count in zip(kinds[first].tolist(), counts.tolist(), strict=True)
        ],
        "time": _find_range(ragged.fill_nulls(read_time(archive, SPECTRUM, own), np.nan)),
        "mz": _find_range(observed[observed > 0]),
        "further_arrays": [name for name in dict.fromkeys(arrays) if name != "intensity"],
        "chromatograms": archive.facet(CHROMATOGRAM).length,
        "wavelength_spectra": archive.facet(WAVELENGTH).length,
        "members": file_metadata.list_members(archive),
    }
