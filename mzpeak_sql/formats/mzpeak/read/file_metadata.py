"""File-level metadata as plain rows."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.json_text import Json, as_mapping, as_text, list_objects

Row = dict[str, Any]
_SERIAL_NUMBER = "MS:1000529"
_NOT_A_MODEL = (_SERIAL_NUMBER, "MS:1000032", "MS:1000236")  # Customization, transmission.
# Any instrument model, unreleased software, ionization, analyzer or detector.
_NAMED_BY_VALUE = ("MS:1000031", "MS:1000799", "MS:1000008", "MS:1000443", "MS:1000026")
_SHA1, _SAMPLE_NAME = "MS:1000569", "MS:1000002"


def _list_parameters(owner: Json) -> list[Row]:
    return [
        {key: as_text(found.get(key)) for key in ("accession", "name", "value")}
        | {"unit": as_text(found.get("unit") or found.get("unit_accession"))}
        for found in list_objects(owner.get("parameters"))
    ]


def _find_value(owner: Json, accession: str) -> str | None:
    return next(
        (found["value"] for found in _list_parameters(owner) if found["accession"] == accession), None
    )


def _find_name(owner: Json, besides: tuple[str, ...] = ()) -> str | None:
    """The name of an instrument, component or program, taken from its first vocabulary term that gives one."""
    for found in _list_parameters(owner):
        if found["accession"] in _NAMED_BY_VALUE:
            if found["value"]:  # Without one, "instrument model" only holds the place of a name.
                return as_text(found["value"])
        elif found["accession"] and found["accession"] not in besides and not found["value"]:
            return as_text(found["name"])
    return None


def _parse_timestamp(value: Any) -> datetime | None:
    try:
        moment = datetime.fromisoformat(str(value))
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None


def find_layout(archive: Archive) -> str | None:
    """The layout of the mass spectra's signal, if there is any that we can read."""
    try:
        members = [member for member in archive.list_signal_members(SPECTRUM) if not member.is_empty]
        return ("chunked" if members[0].index.chunked else "point") if members else None
    except MzPeakError:
        return None


def list_runs(archive: Archive) -> list[Row]:
    run = as_mapping(archive.metadata.get("run"))
    local = (found["value"] for found in _list_parameters(run) if found["name"] == terms.LOCAL_START_TIME)
    configurations = list_instruments(archive)
    configurations.sort(key=lambda row: row["id"] != as_text(run.get("default_instrument_id")))
    return [
        {
            "path": as_text(archive.source),
            "id": as_text(run.get("id")),
            "start_time": _parse_timestamp(run.get("start_time") or next(local, None)),
            "instrument": configurations[0]["model"] if configurations else None,
            "generation": archive.generation,
            "version": as_text(archive.metadata.get("version")),
            "layout": find_layout(archive),
            "parameters": _list_parameters(run),
        }
    ]


def list_members(archive: Archive) -> list[Row]:
    sizes = archive.container.sizes()
    return [
        {
            "name": as_text(member.name),
            "entity_type": as_text(member.entry.entity),
            "data_kind": as_text(member.entry.kind),
            "size": sizes.get(member.name),
            "rows": member.footer.num_rows if member in archive.known.values() else None,
        }
        for member in archive.members
    ]


def list_instruments(archive: Archive) -> list[Row]:
    def name_components(configuration: Json, kind: str) -> str | None:
        parts = [
            part
            for part in list_objects(configuration.get("components"))
            if part.get("component_type") == kind
        ]
        return ", ".join(name for part in parts if (name := _find_name(part))) or None

    return [
        {
            "id": as_text(configuration.get("id", configuration.get("identifier"))),
            "model": _find_name(configuration, _NOT_A_MODEL),
            "serial_number": _find_value(configuration, _SERIAL_NUMBER),
            "ion_source": name_components(configuration, "ionsource"),
            "analyzer": name_components(configuration, "analyzer"),
            "detector": name_components(configuration, "detector"),
            "software_id": as_text(configuration.get("software_reference")) or None,
            "parameters": [
                found
                for owner in (configuration, *list_objects(configuration.get("components")))
                for found in _list_parameters(owner)
            ],
        }
        for configuration in list_objects(archive.metadata.get("instrument_configuration_list"))
    ]


def list_software(archive: Archive) -> list[Row]:
    return [
        {
            "id": as_text(program.get("id")),
            "name": _find_name(program) or as_text(program.get("id")),
            "version": as_text(program.get("version")),
            "parameters": _list_parameters(program),
        }
        for program in list_objects(archive.metadata.get("software_list"))
    ]


def list_samples(archive: Archive) -> list[Row]:
    return [
        {
            "id": as_text(sample.get("id")),
            "name": as_text(sample.get("name")) or _find_value(sample, _SAMPLE_NAME),
            "parameters": _list_parameters(sample),
        }
        for sample in list_objects(archive.metadata.get("sample_list"))
    ]


def list_source_files(archive: Archive) -> list[Row]:
    return [
        {key: as_text(file.get(key)) or None for key in ("id", "name", "location")}
        | {"sha1": _find_value(file, _SHA1), "parameters": _list_parameters(file)}
        for file in list_objects(as_mapping(archive.metadata.get("file_description")).get("source_files"))
    ]


def list_processing_steps(archive: Archive) -> list[Row]:
    return [
        {
            "id": as_text(processing.get("id")),
            "step": step,
            "software_id": as_text(method.get("software_reference")),
            "parameters": _list_parameters(method),
        }
        for processing in list_objects(archive.metadata.get("data_processing_method_list"))
        for step, method in enumerate(list_objects(processing.get("methods")), 1)
    ]
