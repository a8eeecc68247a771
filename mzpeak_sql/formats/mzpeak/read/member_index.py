"""mzpeak_index.json: which member holds what."""

from __future__ import annotations

from dataclasses import dataclass

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.blobs import Blob
from mzpeak_sql.formats.mzpeak.read import json_text
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.support import limits

# Facets by their packed names, and the data kinds that hold them in the split generation.
FACET_KINDS = {
    "scan": "scans",
    "precursor": "precursors",
    "selected_ion": "selected_ions",
    "product": "products",
}


@dataclass(frozen=True)
class MemberEntry:
    """One member. The entity and kind are spelled with underscores, whatever the generation."""

    name: str
    entity: str
    kind: str
    raw: Json


def read_index(blob: Blob) -> tuple[list[MemberEntry], Json]:
    """The index's entries and its `metadata` object. Of entries with one name, the last counts."""
    if blob.size > limits.JSON_BYTES:
        raise MzPeakError(f"the index is larger than the limit of {limits.JSON_BYTES:,} bytes")
    index = json_text.parse_bounded(blob.read(0, blob.size))
    if not isinstance(index, dict) or not isinstance(index.get("files"), list):
        raise MzPeakError('the index has no list of "files"')
    if len(index["files"]) > limits.INDEX_ENTRIES:
        raise MzPeakError(f"the index lists more files than the limit of {limits.INDEX_ENTRIES:,}")
    entries = {}
    for number, raw in enumerate(index["files"], 1):
        if not isinstance(raw, dict) or not isinstance(raw.get("name"), str):
            raise MzPeakError(f'entry {number} of "files" has no name')
        entity, kind = (
            str(raw.get(key) or "other").strip().lower().replace(" ", "_")
            for key in ("entity_type", "data_kind")
        )
        entity = "spectrum" if entity == "mass_spectrum" else entity
        entries[raw["name"]] = MemberEntry(raw["name"], entity, FACET_KINDS.get(kind, kind), raw)
    return list(entries.values()), json_text.as_mapping(index.get("metadata"))
