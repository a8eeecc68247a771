"""The current specification's rules on `cv_list`, and on the ids by which file-level metadata refers to itself."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow.compute as pc

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import INDEX_NAME
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES
from mzpeak_sql.formats.mzpeak.read.json_text import Json, as_mapping, list_objects
from mzpeak_sql.formats.mzpeak.validate.column_rules import list_parameters
from mzpeak_sql.formats.mzpeak.validate.edition import read_array_entries
from mzpeak_sql.formats.mzpeak.validate.findings import Findings

_TERM_KEYS = ("accession", "unit", "data_type", "array_type", "transform")
_CURIE = re.compile(r"([A-Za-z][\w.-]*):[^\s/]+")
_RELEASE_OR_COMMIT = re.compile(r"\d+\.\d+|\d{4}-\d\d-\d\d|[0-9a-f]{40}")


def _find_json_terms(value: Any) -> Iterator[object]:
    pending = [value]
    while pending:
        if isinstance(item := pending.pop(), dict):
            yield from map(item.get, _TERM_KEYS)
            pending += item.values()
        elif isinstance(item, list):
            pending += item


def _find_terms(archive: Archive, metadata: Json) -> Iterator[object]:
    yield from _find_json_terms([metadata, [member.entry.raw for member in archive.members]])
    for member in archive.known.values():
        yield from _find_json_terms(read_array_entries(member))
    for entity in ENTITIES.values():
        for name in (None, *entity.facets):
            with suppress(MzPeakError):  # Other rules report a facet that cannot be read.
                for items in list_parameters(archive.facet(entity, name)):
                    for key in ("accession", "unit"):
                        yield from pc.unique(pc.struct_field(items, key)).to_pylist()


def check_vocabularies(archive: Archive, metadata: Json, findings: Findings) -> None:
    declared = {str(entry.get("id")): entry for entry in list_objects(archive.index_metadata.get("cv_list"))}
    used = {
        found[1]: term for term in _find_terms(archive, metadata) if (found := _CURIE.fullmatch(str(term)))
    }
    for prefix in sorted(used.keys() - declared.keys()):
        findings.add(
            "vocabulary", INDEX_NAME, f"{used[prefix]} is used, but cv_list does not declare {prefix}"
        )
    for prefix, entry in declared.items():
        if isinstance(uri := entry.get("uri"), str) and not _RELEASE_OR_COMMIT.search(uri):
            findings.add("vocabulary", INDEX_NAME, f"the uri of {prefix} names no fixed release: {uri!r}")


def check_references(archive: Archive, metadata: Json, findings: Findings) -> None:
    run, processing = as_mapping(metadata.get("run")), metadata.get("data_processing_method_list")
    instruments = metadata.get("instrument_configuration_list")
    methods = [method for entry in list_objects(processing) for method in list_objects(entry.get("methods"))]
    arrays = [entry for member in archive.known.values() for entry in read_array_entries(member)]
    for owners, key, listed in (
        ([run], "default_instrument_id", instruments),
        ([run], "default_data_processing_id", processing),
        ([run], "default_source_file_id", as_mapping(metadata.get("file_description")).get("source_files")),
        ([*list_objects(instruments), *methods], "software_reference", metadata.get("software_list")),
        (arrays, "data_processing_id", processing),
    ):
        ids = [entry.get("id") for entry in list_objects(listed)]
        for owner in owners:
            # The schemas require some of these keys, so an empty one is how a writer says "none".
            if owner.get(key) not in (None, "", *ids):
                findings.add(
                    "reference", INDEX_NAME, f"the {key} {owner[key]!r} names nothing that is listed"
                )
