"""What the current specification demands of file-level metadata beyond its shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.json_text import Json, as_mapping
from mzpeak_sql.formats.mzpeak.write.file_json import make_parameter

_COUNTS = {"IMS:1000042": "max count of pixels x", "IMS:1000043": "max count of pixels y"}
_DIMENSIONS = ("IMS:1000044", "IMS:1000045")
_SIZES = {"IMS:1000046": "pixel size (x)", "IMS:1000047": "pixel size y"}
_MICROMETRE = "UO:0000017"
_UNKNOWN = "unknown"


def resolve_references(metadata: Json, instruments: set[int], pipelines: set[str]) -> None:
    """Add an empty item for each id that is referred to and not there.

    The schemas require a default instrument, source file and processing even of a peak list, which has none.
    """
    run = metadata["run"]

    def require(items: list[Json], name: str | int, /, **blank: object) -> None:
        if all(item["id"] != name for item in items):
            items.append({"id": name, **blank})

    for key in ("default_source_file_id", "default_data_processing_id"):
        run[key] = run[key] or _UNKNOWN
    name = run["default_source_file_id"]
    require(metadata["file_description"]["source_files"], name, name="", location="", parameters=[])
    processing = metadata["data_processing_method_list"]
    for name in sorted({run["default_data_processing_id"], *pipelines}):
        require(processing, name, methods=[])
    configurations = metadata["instrument_configuration_list"]
    for number in sorted({run["default_instrument_id"], *instruments}):
        require(configurations, number, components=[], parameters=[], software_reference="")
    for user in (*configurations, *(method for item in processing for method in item["methods"])):
        user["software_reference"] = user["software_reference"] or _UNKNOWN
        require(metadata["software_list"], user["software_reference"], version=_UNKNOWN, parameters=[])
    for name in sorted(
        {item["scan_settings_reference"] for item in configurations if "scan_settings_reference" in item}
    ):
        require(metadata["scan_settings_list"], name, parameters=[])
    # The schema requires the first of these keys and describes the second.
    run["default_instrument_configuration_id"] = run["default_instrument_id"]


def number_steps(metadata: Json, split: bool) -> None:
    """Renumber components and processing steps, keeping their sequence, where a reader would refuse the numbers.

    The Rust reader holds a number in one byte. The current specification allows no repeats or gaps.
    """
    lists = {"instrument_configuration_list": "components", "data_processing_method_list": "methods"}
    for key, part in lists.items():
        for item in metadata[key]:
            orders = [step["order"] for step in item[part]]
            fits = all(0 <= order <= 127 for order in orders)
            if not fits or (split and (np.diff(orders) != 1).any()):
                steps = sorted(item[part], key=lambda step: step["order"])
                item[part] = [step | {"order": order} for order, step in enumerate(steps, 1)]


@dataclass
class PixelRange:
    """The pixel positions of the scans so far."""

    lowest: tuple[float, ...] = (1, 1)
    highest: tuple[float, ...] = (-math.inf, -math.inf)
    is_grid: bool = True  # Each scan has whole numbers for both x and y, or neither.

    def add(self, scans: Facet) -> None:
        names = [scans.find_name(terms.PIXELS[key]) for key in ("pixel_x", "pixel_y")]
        columns = [scans.columns[name] for name in names if name]
        if not any(column.null_count < len(column) for column in columns):
            return
        if len(columns) < 2 or not all("int" in str(column.type) for column in columns):
            self.is_grid = False
            return
        positions = np.array([scans.floats(terms.PIXELS[key]) for key in ("pixel_x", "pixel_y")])
        self.is_grid &= bool((np.isnan(positions[0]) == np.isnan(positions[1])).all())
        self.lowest = tuple(np.fmin(self.lowest, np.fmin.reduce(positions, axis=1)))
        self.highest = tuple(np.fmax(self.highest, np.fmax.reduce(positions, axis=1)))

    def count_pixels(self) -> list[int] | None:
        if not self.is_grid or math.isinf(self.highest[0]):
            return None
        return [int(high - low + 1) for low, high in zip(self.lowest, self.highest, strict=True)]


def _read_positive(found: Json | None) -> float | None:
    try:
        number = float((found or {}).get("value", ""))
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _replace_area(listed: list[Json]) -> None:
    """Early imzML gives a pixel's area under the term that now means its width, and no height."""
    stated = {found["accession"]: found for found in listed}
    area, height = (stated.get(term) for term in _SIZES)
    lengths, counts = ([_read_positive(stated.get(term)) for term in part] for part in (_DIMENSIONS, _COUNTS))
    edges = [length / count for length, count in zip(lengths, counts, strict=True) if length and count]
    if area and not height and len(edges) == 2:
        if not math.isclose(_read_positive(area) or 0, math.prod(edges), rel_tol=0.05):
            return
        area |= {"accession": None, "name": "pixel area"}
        for (term, name), edge, length in zip(_SIZES.items(), edges, _DIMENSIONS, strict=True):
            listed.append(make_parameter(name, term, edge) | {"unit": stated[length]["unit"]})


def declare_imaging(metadata: Json, pixels: PixelRange) -> None:
    """Follow the imaging profile if the scans lie on a grid, and claim it only then."""
    block, counts = as_mapping(metadata.get("imaging")), pixels.count_pixels()
    if counts or block.get("is_imaging"):
        metadata["imaging"] = block | {"is_imaging": bool(counts)}
    if not counts:
        return
    settings = metadata["scan_settings_list"]
    grids = [item for item in settings if any(p["accession"] in _COUNTS for p in item["parameters"])]
    if not grids:
        grids.append({"id": "_".join(["pixel_grid", *(item["id"] for item in settings)]), "parameters": []})
        settings += grids
    for found in (found for item in grids[:-1] for found in item["parameters"]):
        if found["accession"] in _COUNTS:  # Of a merge's grids, only one may be the archive's.
            found["accession"] = None
    listed = grids[-1]["parameters"]
    for (term, name), axis, count in zip(_COUNTS.items(), "xy", counts, strict=True):
        stated = _read_positive(next((found for found in listed if found["accession"] == term), None))
        stated = stated or _read_positive({"value": as_mapping(block.get("pixel_count")).get(axis)})
        listed[:] = [found for found in listed if found["accession"] != term]
        listed.append(make_parameter(name, term, math.ceil(stated or count)))
    for found in (found for item in settings for found in item["parameters"]):
        if found["accession"] in (*_DIMENSIONS, *_SIZES):
            found["unit"] = found["unit"] or _MICROMETRE  # As imzML defines them.
    _replace_area(listed)
