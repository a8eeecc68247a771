"""Rules on the index and the file-level JSON."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from mzpeak_sql.files.locate import INDEX_NAME
from mzpeak_sql.formats.mzpeak.read import json_text
from mzpeak_sql.formats.mzpeak.read.archive import FILE_METADATA_KEYS, Archive
from mzpeak_sql.formats.mzpeak.validate.edition import Edition
from mzpeak_sql.formats.mzpeak.validate.findings import Findings

# A shape describes valid JSON: a type, a list of one shape, or an object of shapes. Keys that end in "!" are
# required.
_PARAMETERS = [{"name!": str, "accession": str, "unit": str}]
_FILE = {"name!": str, "location!": str, "id": str, "parameters!": _PARAMETERS}
_COMPONENT = {"component_type!": str, "order!": int, "parameters!": _PARAMETERS}
_METHOD = {"order": int, "software_reference": str, "parameters": _PARAMETERS}
_NAMED = {"id!": str, "parameters": _PARAMETERS}
_SHAPES: dict[str, Any] = {
    "run": _NAMED
    | {"default_instrument_id!": int, "default_data_processing_id!": str, "default_source_file_id!": str},
    "file_description": {"contents": _PARAMETERS, "source_files": [_FILE]},
    "instrument_configuration_list": [{"id": int, "components!": [_COMPONENT], "parameters": _PARAMETERS}],
    "data_processing_method_list": [{"id!": str, "methods": [_METHOD]}],
    "software_list": [_NAMED | {"version": str}],
    "sample_list": [_NAMED | {"name": str}],
    "scan_settings_list": [_NAMED],
    "cv_list": [{"id!": str, "version!": str, "uri!": str}],
}
# The schemas of version 0.9.0 require more.
_DESCRIBED = {"id!": str, "parameters!": _PARAMETERS}
_CURRENT_SHAPES = _SHAPES | {
    "file_description": {
        "contents!": _PARAMETERS,
        "source_files!": [_FILE | _DESCRIBED],
        "contacts": [{"parameters!": _PARAMETERS}],
    },
    "instrument_configuration_list": [
        _DESCRIBED | {"id!": int, "components!": [_COMPONENT], "software_reference!": str}
    ],
    "sample_list": [_DESCRIBED | {"name": str}],
    "scan_settings_list": [
        _DESCRIBED | {"source_file_references": [str], "targets": [{"parameters!": _PARAMETERS}]}
    ],
    "imaging": {"is_imaging": bool},
}
_CURRENT_ENTRY = {
    "column_mapping": [{"accession": str, "unit": str, "term_marker": bool}],
    "parameters": _PARAMETERS,
}
_INDEX = {"files!": [{"name!": str, "entity_type!": str, "data_kind!": str}], "metadata!": {}}
_ARRAY_KEYS = ("array_name", "buffer_format", "context", "path", "data_type", "array_type")
_ARRAY = {f"{key}!": str for key in _ARRAY_KEYS}
ARRAY_INDEX = {"prefix!": str, "entries!": [_ARRAY | {"unit!": str}]}
CURRENT_ARRAY_INDEX = {
    "prefix!": str,
    "entries!": [_ARRAY | {"unit": str, "sorting_rank": int, "transform": str, "data_processing_id": str}],
}
_WORDS = {dict: "an object", list: "a list", str: "text", int: "an integer", bool: "true or false"}


def find_misfits(value: Any, shape: Any, path: str) -> Iterator[tuple[str, str]]:
    """The path and fault of each part of `value` that does not have its shape."""
    kind = shape if isinstance(shape, type) else type(shape)
    if _WORDS.get(type(value)) != _WORDS[kind]:
        yield path, f"it should be {_WORDS[kind]}"
    elif kind is list:
        for number, item in enumerate(value):
            yield from find_misfits(item, shape[0], f"{path}[{number}]")
    elif kind is dict:
        for marked, inner in shape.items():
            key = marked.removesuffix("!")
            if value.get(key) is not None:
                yield from find_misfits(value[key], inner, f"{path}.{key}")
            elif key != marked:
                yield path, f'it lacks "{key}"'


def check_json(archive: Archive, edition: Edition, findings: Findings) -> None:
    shapes = _CURRENT_SHAPES if edition == "current" else _SHAPES
    blob = archive.container.blob(INDEX_NAME)
    for path, fault in find_misfits(json_text.parse(blob.read(0, blob.size)), _INDEX, "index"):
        findings.add("index-shape", INDEX_NAME, fault, path)
    for member in archive.members if edition == "current" else ():
        for path, fault in find_misfits(member.entry.raw, _CURRENT_ENTRY, member.name):
            findings.add("json-shape", INDEX_NAME, fault, path)
    for key, shape in shapes.items():
        if archive.index_metadata.get(key) is not None:
            for path, fault in find_misfits(archive.index_metadata[key], shape, key):
                findings.add("json-shape", INDEX_NAME, fault, path)
    members = [member for member in archive.known.values() if not findings.is_unreadable(member.name)]
    for member in members:
        for key in FILE_METADATA_KEYS:
            with findings.catch_errors("json-syntax", member.name):
                value = member.json(key)
                if value is not None and member.entry.kind == "metadata":
                    for path, fault in find_misfits(value, shapes[key], key):
                        findings.add("json-shape", member.name, fault, path)
