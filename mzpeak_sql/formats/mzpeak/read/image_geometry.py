"""How many pixels an image has, and how large they are."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.json_text import as_mapping, list_objects

# The scan settings for x and y, by their key in the `imaging` block that some writers put in the index.
_SETTINGS = {
    "pixel_count": ("IMS:1000042", "IMS:1000043"),
    "max_dimension_um": ("IMS:1000044", "IMS:1000045"),
    "pixel_size_um": ("IMS:1000046", "IMS:1000047"),
}
# Micrometres in a nanometre, micrometre, millimetre, centimetre and metre. With no unit, imzML means
# micrometres.
_MICROMETRES = {
    "UO:0000018": 1e-3,
    "UO:0000017": 1,
    "UO:0000016": 1e3,
    "UO:0000015": 1e4,
    "UO:0000008": 1e6,
    "": 1,
}


def _parse_positive(value: Any, factor: float = 1) -> float | None:
    try:
        number = float(value) * factor
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def _read_setting(archive: Archive, key: str) -> list[float | None]:
    """A setting's values for x and y. Lengths are in micrometres."""
    block = as_mapping(as_mapping(archive.metadata.get("imaging")).get(key))
    stated = {
        str(found.get("accession")): _parse_positive(
            found.get("value"), _MICROMETRES.get(str(found.get("unit") or ""), math.nan)
        )
        for settings in list_objects(archive.metadata.get("scan_settings_list"))
        for found in list_objects(settings.get("parameters"))
    }
    return [
        stated.get(term) or _parse_positive(block.get(axis))
        for axis, term in zip("xy", _SETTINGS[key], strict=True)
    ]


def _find_pixel_size(archive: Archive) -> list[float] | None:
    (x, y), lengths, counts = (
        _read_setting(archive, key) for key in ("pixel_size_um", "max_dimension_um", "pixel_count")
    )
    derived = [length / count for length, count in zip(lengths, counts, strict=True) if length and count]
    # In early imzML files IMS:1000046 is a pixel's area and not its width, and IMS:1000047 is absent.
    if len(derived) == 2 and not y and (not x or math.isclose(x, math.prod(derived), rel_tol=0.05)):
        return derived
    return [x, y or x] if x else None


def describe_image(archive: Archive) -> dict[str, Any] | None:
    """The stated width and height, or else the highest positions. None if the spectra have no positions."""
    facets = (archive.facet(SPECTRUM, "scan"), archive.facet(SPECTRUM))
    counts = []
    for term, stated in zip(terms.PIXELS.values(), [*_read_setting(archive, "pixel_count"), 1], strict=True):
        positions = np.concatenate([facet.floats(term) for facet in facets])
        positions = positions[np.isfinite(positions)]
        if len(positions):  # Some programs count from 0.
            counts.append(int(max(stated or 0, positions.max() - min(positions.min(), 1) + 1)))
        elif len(counts) < 2:
            return None
    width, height, depth = [*counts, 1][:3]
    return {"width": width, "height": height, "depth": depth, "pixel_size_um": _find_pixel_size(archive)}
