"""Which text of the specification an archive is held to."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Literal

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import INDEX_NAME
from mzpeak_sql.formats.mzpeak.parquet.member import Member
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.json_text import Json, as_mapping, list_objects
from mzpeak_sql.formats.mzpeak.validate.findings import Findings

Edition = Literal["packed", "early split", "current"]
_KNOWN_VERSION = (0, 9, 0)


def parse_version(archive: Archive) -> tuple[int, ...] | None:
    found = re.match(r"(\d{1,9})\.(\d{1,9})\.(\d{1,9})", str(archive.index_metadata.get("version")))
    return tuple(map(int, found.groups())) if found else None


def read_array_entries(member: Member) -> list[Json]:
    """The array index as it is written. One that does not parse has no entries; another rule reports it."""
    with suppress(MzPeakError):
        return list_objects(as_mapping(member.json(f"{member.entry.entity}_array_index")).get("entries"))
    return []


def find_edition(archive: Archive) -> Edition:
    """Two texts call themselves 0.9.0. Only the later one has checksums and `index` arrays."""
    try:
        split = archive.generation == "split"
    except MzPeakError:  # The metadata is unreadable, but the index names the facets of a split archive.
        split = any(kind == "scans" for _, kind in archive.known)
    if not split:
        return "packed"
    entries = [entry for member in archive.known.values() for entry in read_array_entries(member)]
    is_current = (
        (parse_version(archive) or ()) > _KNOWN_VERSION
        or any(member.entry.raw.get("checksum") for member in archive.members)
        or any(entry.get("buffer_format") == "index" for entry in entries)
    )
    return "current" if is_current else "early split"


def check_version(archive: Archive, edition: Edition, findings: Findings) -> None:
    stated, version = archive.index_metadata.get("version"), parse_version(archive)
    if version is None and edition != "packed":
        findings.add("index-shape", INDEX_NAME, "an archive with split metadata must state its version")
    elif stated is None:
        message = "metadata.version is missing, so validators that use the schema of 0.9.0 reject the index"
        findings.add_mendable("version", INDEX_NAME, message)
    elif version is None or not re.fullmatch(r"\d+\.\d+\.\d+", stated):
        findings.add("version", INDEX_NAME, f"the version {stated!r} is not of the form 0.9.0")
    elif version[:2] > _KNOWN_VERSION[:2]:
        findings.add("version", INDEX_NAME, f"version {stated} is newer than 0.9, whose rules were applied")
