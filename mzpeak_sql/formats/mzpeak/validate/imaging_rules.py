"""The current specification's imaging profile."""

from __future__ import annotations

import re
from collections.abc import Iterator

import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.files.locate import INDEX_NAME
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.facet_reader import FacetReader
from mzpeak_sql.formats.mzpeak.read.json_text import Json, as_mapping, list_objects
from mzpeak_sql.formats.mzpeak.validate.column_rules import read_mappings
from mzpeak_sql.formats.mzpeak.validate.findings import Findings
from mzpeak_sql.support import ragged

_POSITIONS = {name.replace("pixel", "position"): accession for name, accession in terms.PIXELS.items()}
_COUNTS = ("IMS:1000042", "IMS:1000043")
_LENGTHS = ("IMS:1000044", "IMS:1000045", "IMS:1000046", "IMS:1000047")
_LENGTH_UNITS = ("UO:0000008", *(f"UO:00000{number}" for number in range(15, 21)))  # Metre to picometre.
_PINNED_URI = re.compile(r"https://raw\.githubusercontent\.com/imzML/imzML/[0-9a-f]{40}/imagingMS\.obo")


def check_imaging(archive: Archive, metadata: Json, findings: Findings) -> None:
    """The profile binds only an archive that declares it."""
    if as_mapping(metadata.get("imaging")).get("is_imaging") is not True:
        return
    for fault in _find_grid_faults(metadata):
        findings.add("imaging", INDEX_NAME, fault)
    uris = [
        str(entry.get("uri")) for entry in list_objects(metadata.get("cv_list")) if entry.get("id") == "IMS"
    ]
    if not any(map(_PINNED_URI.fullmatch, uris)):
        findings.add("imaging", INDEX_NAME, "cv_list must declare IMS with a uri that names a commit")
    if (reader := archive.get_facet_reader(SPECTRUM, "scan")) is None:
        findings.add("imaging", INDEX_NAME, "an image must have a scan table, to hold its positions")
    elif not findings.is_unreadable(reader.member.name):
        for fault in _find_position_faults(archive, reader):
            findings.add("imaging", reader.member.name, fault)


def _find_grid_faults(metadata: Json) -> Iterator[str]:
    settings = [
        {str(parameter.get("accession")): parameter for parameter in list_objects(entry.get("parameters"))}
        for entry in list_objects(metadata.get("scan_settings_list"))
    ]
    grids = [found for found in settings if all(count in found for count in _COUNTS)]
    if len(grids) != 1:
        yield f"one entry of scan_settings_list must count the pixels in x and y, but {len(grids)} do"
    for grid in grids:
        for count in _COUNTS:
            if type(value := grid[count].get("value")) is not int or value < 1:
                yield f"the pixel count {count} must be an integer of 1 or more, but is {value!r}"
    for found in settings:
        for length in _LENGTHS:
            if length in found and found[length].get("unit") not in _LENGTH_UNITS:
                yield f"the size {length} must have a unit of length"


def _find_position_faults(archive: Archive, reader: FacetReader) -> Iterator[str]:
    types, mappings = {field.name: field.type for field in reader.fields}, read_mappings(reader.member)
    for name, accession in _POSITIONS.items():
        if name == "position_z" and name not in types:
            continue
        if name not in types or not pa.types.is_integer(types[name]):
            yield f"an image must have the integer column {name}"
        elif mappings.get(name, {}).get("accession") != accession:
            yield f"{name} must be mapped to {accession}"
    scans = archive.facet(SPECTRUM, "scan")
    x, y = (ragged.is_present(scans.number(_POSITIONS[name])) for name in ("position_x", "position_y"))
    if (x != y).any():
        yield f"a scan of {SPECTRUM.place(scans.keys[(x != y).argmax()])} has only one of its x and y"
    elif not x.any():
        yield "no scan has a position"
