"""File-level metadata as plain rows."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

from mzpeak_sql import terms
from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import SPECTRUM
from mzpeak_sql.archive.json_text import Json, mapping, objects, text
from mzpeak_sql.errors import MzPeakError

Row = dict[str, Any]
_SERIAL_NUMBER = "MS:1000529"
_NOT_A_MODEL = (_SERIAL_NUMBER, "MS:1000032", "MS:1000236")  # Customization, transmission.
_NAMED_BY_VALUE = ("MS:1000031", "MS:1000799")  # Any instrument model, any unreleased software.
_SHA1, _SAMPLE_NAME = "MS:1000569", "MS:1000002"


def _parameters(owner: Json) -> list[Row]:
    return [
        {key: text(found.get(key)) for key in ("accession", "name", "value")}
        | {"unit": text(found.get("unit") or found.get("unit_accession"))}
        for found in objects(owner.get("parameters"))
    ]


def _value(owner: Json, accession: str) -> str | None:
    return next((found["value"] for found in _parameters(owner) if found["accession"] == accession), None)


def _name(owner: Json, besides: tuple[str, ...] = ()) -> str | None:
    """The name of an instrument, component or program, taken from its first vocabulary term that gives one."""
    for found in _parameters(owner):
        if found["accession"] in _NAMED_BY_VALUE and found["value"]:
            return text(found["value"])
        if found["accession"] and found["accession"] not in besides and not found["value"]:
            return text(found["name"])
    return None


def _instant(value: Any) -> datetime | None:
    try:
        moment = datetime.fromisoformat(str(value))
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None


def layout(archive: Archive) -> str | None:
    """The layout of the mass spectra's signal, if there is any that we can read."""
    try:
        members = [member for member in archive.signal_members(SPECTRUM) if not member.is_empty]
        return ("chunked" if members[0].index.chunked else "point") if members else None
    except MzPeakError:
        return None


def runs(archive: Archive) -> list[Row]:
    run = mapping(archive.metadata.get("run"))
    local = (found["value"] for found in _parameters(run) if found["name"] == terms.LOCAL_START_TIME)
    configurations = instruments(archive)
    configurations.sort(key=lambda row: row["id"] != text(run.get("default_instrument_id")))
    return [
        {
            "path": text(archive.source),
            "id": text(run.get("id")),
            "start_time": _instant(run.get("start_time") or next(local, None)),
            "instrument": configurations[0]["model"] if configurations else None,
            "generation": archive.generation,
            "version": text(archive.metadata.get("version")),
            "layout": layout(archive),
            "parameters": _parameters(run),
        }
    ]


def members(archive: Archive) -> list[Row]:
    sizes = archive.container.sizes()
    return [
        {
            "name": text(member.name),
            "entity_type": text(member.entry.entity),
            "data_kind": text(member.entry.kind),
            "size": sizes.get(member.name),
            "rows": member.footer.num_rows if member in archive.known.values() else None,
        }
        for member in archive.members
    ]


def instruments(archive: Archive) -> list[Row]:
    def components(configuration: Json, kind: str) -> str | None:
        parts = [
            part for part in objects(configuration.get("components")) if part.get("component_type") == kind
        ]
        return ", ".join(name for part in parts if (name := _name(part))) or None

    return [
        {
            "id": text(configuration.get("id", configuration.get("identifier"))),
            "model": _name(configuration, _NOT_A_MODEL),
            "serial_number": _value(configuration, _SERIAL_NUMBER),
            "ion_source": components(configuration, "ionsource"),
            "analyzer": components(configuration, "analyzer"),
            "detector": components(configuration, "detector"),
            "software_id": text(configuration.get("software_reference")) or None,
            "parameters": [
                found
                for owner in (configuration, *objects(configuration.get("components")))
                for found in _parameters(owner)
            ],
        }
        for configuration in objects(archive.metadata.get("instrument_configuration_list"))
    ]


def software(archive: Archive) -> list[Row]:
    return [
        {
            "id": text(program.get("id")),
            "name": _name(program) or text(program.get("id")),
            "version": text(program.get("version")),
            "parameters": _parameters(program),
        }
        for program in objects(archive.metadata.get("software_list"))
    ]


def samples(archive: Archive) -> list[Row]:
    return [
        {
            "id": text(sample.get("id")),
            "name": text(sample.get("name")) or _value(sample, _SAMPLE_NAME),
            "parameters": _parameters(sample),
        }
        for sample in objects(archive.metadata.get("sample_list"))
    ]


def source_files(archive: Archive) -> list[Row]:
    return [
        {key: text(file.get(key)) or None for key in ("id", "name", "location")}
        | {"sha1": _value(file, _SHA1), "parameters": _parameters(file)}
        for file in objects(mapping(archive.metadata.get("file_description")).get("source_files"))
    ]


def data_processing(archive: Archive) -> list[Row]:
    return [
        {
            "id": text(processing.get("id")),
            "step": step,
            "software_id": text(method.get("software_reference")),
            "parameters": _parameters(method),
        }
        for processing in objects(archive.metadata.get("data_processing_method_list"))
        for step, method in enumerate(objects(processing.get("methods")), 1)
    ]
