"""File-level metadata for a new archive: merged from its sources, and in the shape of the JSON schemas."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from mzpeak_sql.chemistry import terms
from mzpeak_sql.files.urls import is_url, redact_urls
from mzpeak_sql.formats.mzpeak.read.json_text import Json, as_mapping, as_text, list_objects
from mzpeak_sql.version import __version__

FORMAT_VERSION = "0.9.0"  # The reference writer states it in both generations.
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
_SOFTWARE = "mzpeak-sql"
_DEFAULTS = {
    "instrument_configuration_list": "default_instrument_id",
    "data_processing_method_list": "default_data_processing_id",
    "source_files": "default_source_file_id",
}
# In the order of their references: later lists refer to earlier ones.
_LISTS = ("software_list", "sample_list", "scan_settings_list", *_DEFAULTS)


def make_parameter(name: str, accession: str | None = None, value: Any = None) -> Json:
    return {
        "name": name,
        "accession": accession,
        "value": redact_urls(value) if isinstance(value, str) else value,
        "unit": None,
    }


def _conform_parameters(value: Any) -> list[Json]:
    return [
        {
            "name": as_text(found.get("name") or found.get("accession")) or "",
            "accession": accession
            if re.search(r"\S:\S", accession := as_text(found.get("accession")) or "")
            else None,
            "value": _conform_scalar(found.get("value")),
            "unit": as_text(found.get("unit") or found.get("unit_accession")),
        }
        for found in list_objects(value)
    ]


def _conform_scalar(value: Any) -> Any:
    return as_text(value) if isinstance(value, dict | list) or value != value else value


def _conform_item(item: Json, *texts: str) -> Json:
    """The item without null values, with a list of parameters, and with a string under each key in `texts`."""
    kept = {key: value for key, value in item.items() if value is not None}
    return (
        kept
        | {key: as_text(item.get(key)) or "" for key in texts}
        | {"parameters": _conform_parameters(item.get("parameters"))}
    )


def _conform_steps(items: Any, *texts: str) -> list[Json]:
    """Components or processing methods, each with an integer order."""
    return [
        _conform_item(item, *texts) | {"order": item["order"] if type(item.get("order")) is int else number}
        for number, item in enumerate(list_objects(items), 1)
    ]


def conform_metadata(metadata: Json) -> Json:
    """A copy in which every list is there, and each item has what both generations' schemas require."""
    found = deepcopy({key: value for key, value in metadata.items() if key != "version"})
    description = as_mapping(found.get("file_description"))
    found["file_description"] = {key: value for key, value in description.items() if value is not None} | {
        "contents": _conform_parameters(description.get("contents")),
        "source_files": [
            _conform_item(f, "id", "name", "location") for f in list_objects(description.get("source_files"))
        ],
    }
    for key in ("software_list", "sample_list", "scan_settings_list"):
        found[key] = [_conform_item(item, "id") for item in list_objects(found.get(key))]
    found["data_processing_method_list"] = [
        item
        | {
            "id": as_text(item.get("id")) or "",
            "methods": _conform_steps(item.get("methods"), "software_reference"),
        }
        for item in list_objects(found.get("data_processing_method_list"))
    ]
    configurations = []
    for number, item in enumerate(list_objects(found.get("instrument_configuration_list"))):
        name = item.pop("identifier", number)
        name = item.get("id", name)
        parts = _conform_steps(item.get("components"))
        configurations.append(
            _conform_item(item, "software_reference")
            | {"id": _parse_integer(name, number), "components": parts}
        )
    found["instrument_configuration_list"] = configurations
    run = found["run"] = _conform_item(as_mapping(found.get("run")), "id")
    if "default_instrument_configuration_id" in run:  # The current specification's other name for it.
        run.setdefault("default_instrument_id", run.pop("default_instrument_configuration_id"))
    for key, default in _DEFAULTS.items():
        first = next((item["id"] for item in _list_items(found, key)), "")
        run[default] = run.get(default) or (run.get(default, first) if "instrument" in key else first)
    run["default_instrument_id"] = _parse_integer(run["default_instrument_id"], 0)
    return found


def _parse_integer(value: Any, default: int) -> int:
    return int(value) if re.fullmatch(r"[0-9]{1,9}", str(value)) else default


def _list_items(metadata: Json, key: str) -> list[Json]:
    items: list[Json] = (metadata["file_description"] if key == "source_files" else metadata)[key]
    return items


@dataclass
class Renaming:
    """What one source's ids are called in the merged metadata.

    The key None stands for the source's default id.
    """

    ids: dict[str, dict[Any, Any]] = field(default_factory=lambda: {key: {} for key in _LISTS})


def _suggest_names(name: Any) -> Iterator[Any]:
    yield name
    yield from count(name + 1) if isinstance(name, int) else (f"{name}_{number}" for number in count(2))


def merge_metadata(sources: Sequence[Json]) -> tuple[Json, list[Renaming]]:
    """The first source's metadata, with the others' items added. Equal items are shared."""
    result = conform_metadata(sources[0] if sources else {})
    renamings = [Renaming() for _ in sources]
    for source, renaming in zip(map(conform_metadata, sources[1:]), renamings[1:], strict=True):
        for key in _LISTS:
            known = {item["id"]: item for item in _list_items(result, key)}
            for item in _list_items(source, key):
                for user in (item, *list_objects(item.get("methods"))):
                    if (program := user.get("software_reference")) in renaming.ids["software_list"]:
                        user["software_reference"] = renaming.ids["software_list"][program]
                free = (
                    name
                    for name in _suggest_names(item["id"])
                    if known.get(name) in (None, item | {"id": name})
                )
                name = renaming.ids[key][item["id"]] = next(free)
                if name not in known:
                    known[name] = item | {"id": name}
                    _list_items(result, key).append(known[name])
        for key, default in _DEFAULTS.items():
            name = renaming.ids[key].get(source["run"][default])
            renaming.ids[key][None] = None if name == result["run"][default] else name
        contents = result["file_description"]["contents"]
        contents += [found for found in source["file_description"]["contents"] if found not in contents]
    if len(sources) > 1:  # The start time, id and parameters describe only the first source.
        result["run"] = {key: value for key, value in result["run"].items() if key != "start_time"}
        result["run"] |= {"id": "", "parameters": []}
    return result, renamings


def record_step(metadata: Json, actions: Iterable[Json]) -> Json:
    """With a record of what mzpeak-sql did."""
    found = conform_metadata(metadata)
    versions = {item["id"]: item.get("version") for item in found["software_list"]}
    program = next(
        name for name in _suggest_names(_SOFTWARE) if versions.get(name, __version__) == __version__
    )
    if program not in versions:
        named = make_parameter("custom unreleased software tool", "MS:1000799", _SOFTWARE)
        found["software_list"].append({"id": program, "version": __version__, "parameters": [named]})
    pipelines = found["data_processing_method_list"]
    name = next(
        name for name in _suggest_names("mzpeak_sql") if all(item["id"] != name for item in pipelines)
    )
    pipelines.append(
        {"id": name, "methods": [{"order": 1, "software_reference": program, "parameters": list(actions)}]}
    )
    return found


def record_conversion(metadata: Json, path: str, *described: Json) -> Json:
    """With a record of the conversion, and of the file that was converted."""
    found = record_step(metadata, [make_parameter("file format conversion", "MS:1000530")])
    files, source = _list_items(found, "source_files"), Path(path).absolute()
    name = next(name for name in _suggest_names("converted") if all(file["id"] != name for file in files))
    files.append(
        {
            "id": name,
            "name": source.name,
            "location": path.rpartition("/")[0] if is_url(path) else source.parent.as_uri(),
            "parameters": list(described),
        }
    )
    return found


def _settle_start_time(run: Json) -> None:
    """Keep `start_time` only if it has a time zone, as RFC 3339 requires.

    Otherwise it becomes a parameter.
    """
    given = (as_text(run.pop("start_time", None)) or "").strip()
    try:
        moment = datetime.fromisoformat(given)
    except ValueError:
        moment = None
    if moment and moment.tzinfo:
        run["start_time"] = given if _RFC_3339.fullmatch(given) else moment.isoformat()
    elif given:
        run["parameters"].append(make_parameter(terms.LOCAL_START_TIME, None, given))


def spell_metadata(metadata: Json, run: str, split: bool) -> Json:
    """The metadata as written to a packed or a split archive. `run` is the id of a run that has none."""
    found: Json = {"version": FORMAT_VERSION} | conform_metadata(metadata)
    found["run"]["id"] = found["run"]["id"] or run
    _settle_start_time(found["run"])
    if split:
        return found
    for configuration in found["instrument_configuration_list"]:
        configuration["identifier"] = configuration["id"]  # The schema says "identifier"; readers want "id".
    return found
