"""The part of an mzML file before its first spectrum, from an archive's file-level metadata."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import count
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzml.write.markup import escape_text, find_vocabulary, format_items
from mzpeak_sql.formats.mzpeak.read.json_text import Json, as_text, list_objects
from mzpeak_sql.formats.mzpeak.read.parameter_tables import FIELDS, SHOWN
from mzpeak_sql.formats.mzpeak.write.vocabularies import list_vocabularies

NAMESPACE = 'xmlns="http://psi.hupo.org/ms/mzml" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
SCHEMA = 'xsi:schemaLocation="http://psi.hupo.org/ms/mzml http://psidev.info/files/ms/mzML/xsd/mzML{}.xsd"'
_COMPONENTS = {"ionsource": "source", "analyzer": "analyzer", "detector": "detector"}
_URI = re.compile(
    r"([A-Za-z][A-Za-z0-9+.-]*:(//[\w.-]*(:\d+)?(?=/|$)|(?!//))|(?![^/]*:|//))([^%#\[\]]|%[0-9A-Fa-f]{2})*"
)


def _format_element(tag: str, inner: str = "", /, **attributes: Any) -> str:
    """An element without those attributes that are None."""
    given = "".join(f' {k}="{escape_text(str(v))}"' for k, v in attributes.items() if v is not None)
    return f"<{tag}{given}>\n{inner}</{tag}>\n" if inner else f"<{tag}{given}/>\n"


def _format_list(tag: str, children: Iterable[str]) -> str:
    found = list(children)
    return _format_element(tag, "".join(found), count=len(found)) if found else ""


def _format_parameters(item: Json, key: str = "parameters") -> str:
    rows = [{name: as_text(found.get(name)) for name in FIELDS} for found in list_objects(item.get(key))]
    return str(format_items(1, np.zeros(len(rows), np.int64), pa.array(rows, SHOWN))[0].as_py())


def _pop_parameter(item: Json, name: str) -> str | None:
    """Take out a parameter in which the reader keeps one of mzML's attributes."""
    found = next((p for p in item["parameters"] if p["name"] == name and not p["accession"]), None)
    item["parameters"] = [other for other in item["parameters"] if other is not found]
    return as_text(found["value"]) if found else None


def _make_uri(location: str) -> str:
    """Converters give a Windows path for a URI, which the schema does not take."""
    location = re.sub(r"^(file:/*)?(?=[A-Za-z]:/)", "file:///", location.replace("\\", "/"))
    return location if _URI.fullmatch(location) else quote(location, errors="replace")


def _list_vocabularies(value: Any) -> Iterator[str | None]:
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list):
            yield from _list_vocabularies(item)
        elif key in ("accession", "unit"):
            yield find_vocabulary(as_text(item))


def _take_start_time(run: Json) -> str | None:
    """The run's start as an xsd:dateTime. Text that is no time stays a parameter."""
    local = (p["value"] for p in run["parameters"] if p["name"] == terms.LOCAL_START_TIME)
    try:
        moment = datetime.fromisoformat(str(run.get("start_time") or next(local, None)))
    except ValueError:
        return None
    _pop_parameter(run, terms.LOCAL_START_TIME)
    return moment.isoformat().replace("+00:00", "Z")


class RunHeader:
    """`metadata` is conformed, and has at least one program and one processing, of which the last is ours."""

    def __init__(self, metadata: Json, vocabularies: set[str]) -> None:
        self._metadata, self._run = metadata, metadata["run"]
        used = vocabularies | set(filter(None, _list_vocabularies(metadata))) | {"MS", "UO"}
        self._vocabularies = [
            cv for cv in list_vocabularies(metadata.get("cv_list"), used, False) if cv["id"] in used
        ]
        self._taken = set(used)
        metadata["instrument_configuration_list"] = metadata["instrument_configuration_list"] or [
            {
                "id": 0,
                "parameters": [{"accession": "MS:1000031", "name": "instrument model"}],
                "components": [],
            }
        ]
        # The XML id of each item, by the archive's id for it as text.
        self.files = self._name_items(metadata["file_description"]["source_files"], "file")
        self.processings = self._name_items(metadata["data_processing_method_list"], "processing")
        self._programs = self._name_items(metadata["software_list"], "software")
        self._samples = self._name_items(metadata["sample_list"], "sample")
        self._name_items(metadata["scan_settings_list"], "settings")
        self.instruments = self._name_items(metadata["instrument_configuration_list"], "IC")
        self.default_file = self.files.get(str(self._run["default_source_file_id"]))
        self.default_processing = self.processings.get(
            str(self._run["default_data_processing_id"]), metadata["data_processing_method_list"][-1]["id"]
        )

    def _claim_id(self, wanted: str) -> str:
        """An XML id that no other element has. Other characters are spelled as ProteoWizard does: _x0020_."""
        name = re.sub(r"^[^A-Za-z_]|[^\w.-]", lambda found: f"_x{ord(found[0]):04x}_", wanted, flags=re.ASCII)
        names = (f"{name}_{number}" if number > 1 else name for number in count(1))
        name = next(name for name in names if name not in self._taken)
        self._taken.add(name)
        return name

    def _name_items(self, items: list[Json], kind: str) -> dict[str, str]:
        """Give each item its XML id. Returns the new ids by the old."""
        renamed: dict[str, str] = {}
        for item in items:
            old = str(item["id"])
            wanted = (_pop_parameter(item, "mzML id") or f"IC{old}") if kind == "IC" else old or kind
            item["id"] = self._claim_id(wanted)
            renamed.setdefault(old, item["id"])
        return renamed

    def _find_program(self, reference: str) -> str:
        """The id of the software, which is listed now if the archive refers to it but lacks it."""
        if reference not in self._programs:
            self._programs[reference] = self._claim_id(reference or "unknown_software")
            self._metadata["software_list"].append({"id": self._programs[reference]})
        return self._programs[reference]

    def _format_files(self) -> str:
        description = self._metadata["file_description"]
        files = (
            _format_element(
                "sourceFile",
                _format_parameters(f),
                id=f["id"],
                name=f["name"],
                location=_make_uri(f["location"]),
            )
            for f in description["source_files"]
        )
        contacts = (
            _format_element("contact", _format_parameters(contact))
            for contact in list_objects(description.get("contacts"))
        )
        contents = _format_element("fileContent", _format_parameters(description, "contents"))
        return _format_element(
            "fileDescription", contents + _format_list("sourceFileList", files) + "".join(contacts)
        )

    def _format_settings(self, item: Json) -> str:
        given = item.get("source_file_references")
        files = (self.files.get(str(name)) for name in (given if isinstance(given, list) else ()))
        references = (_format_element("sourceFileRef", ref=name) for name in files if name)
        targets = (
            _format_element("target", _format_parameters(t)) for t in list_objects(item.get("targets"))
        )
        inner = _format_list("sourceFileRefList", references) + _format_list("targetList", targets)
        return _format_element("scanSettings", _format_parameters(item) + inner, id=item["id"])

    def _format_instrument(self, item: Json) -> str:
        parts = []
        # The schema wants every kind of component, or none.
        for kind, tag in _COMPONENTS.items() if item["components"] else ():
            for part in [part for part in item["components"] if part.get("component_type") == kind] or [{}]:
                parts.append(
                    _format_element(tag, _format_parameters(part), order=part.get("order", 0) % 2**31)
                )
        inner = _format_parameters(item) + _format_list("componentList", parts)
        if item.get("software_reference"):
            inner += _format_element("softwareRef", ref=self._find_program(item["software_reference"]))
        return _format_element("instrumentConfiguration", inner, id=item["id"])

    def _format_processing(self, item: Json) -> str:
        methods = (
            _format_element(
                "processingMethod",
                _format_parameters(method),
                order=max(method.get("order", 0), 0),
                softwareRef=self._find_program(method.get("software_reference", "")),
            )
            for method in item["methods"] or [{}]
        )
        return _format_element("dataProcessing", "".join(methods), id=item["id"])

    def _open_run(self) -> str:
        run = self._run
        attributes = {
            "id": self._claim_id(run["id"]),
            "defaultInstrumentConfigurationRef": self.instruments.get(
                str(run["default_instrument_id"]), next(iter(self.instruments.values()))
            ),
            "defaultSourceFileRef": self.default_file,
            "startTimeStamp": _take_start_time(run),
        }
        if any(p["name"] == "sample" and str(p["value"]) in self._samples for p in run["parameters"]):
            attributes["sampleRef"] = self._samples.get(_pop_parameter(run, "sample") or "")
        return _format_element("run", **attributes).removesuffix("/>\n") + ">\n" + _format_parameters(run)

    def format(self) -> str:
        """The text from the start tag of mzML to the parameters of the run. Call it once."""
        metadata = self._metadata
        accession = _pop_parameter(self._run, "mzML accession")
        stated = f' accession="{escape_text(accession)}"' if accession else ""
        # These two come first, because they can add to the software.
        instruments = list(map(self._format_instrument, metadata["instrument_configuration_list"]))
        processings = list(map(self._format_processing, metadata["data_processing_method_list"]))
        vocabularies = (
            _format_element(
                "cv",
                id=cv["id"],
                fullName=cv.get("full_name") or cv["id"],
                version=cv["version"],
                URI=_make_uri(cv["uri"]),
            )
            for cv in self._vocabularies
        )
        samples = (
            _format_element("sample", _format_parameters(item), id=item["id"], name=item.get("name"))
            for item in metadata["sample_list"]
        )
        programs = (
            _format_element(
                "software", _format_parameters(item), id=item["id"], version=item.get("version", "")
            )
            for item in metadata["software_list"]
        )
        return (
            f'<mzML {NAMESPACE} {SCHEMA.format("1.1.0")}{stated} id="{escape_text(self._run["id"])}" version="1.1.0">\n'
            + _format_list("cvList", vocabularies)
            + self._format_files()
            + _format_list("sampleList", samples)
            + _format_list("softwareList", programs)
            + _format_list("scanSettingsList", map(self._format_settings, metadata["scan_settings_list"]))
            + _format_list("instrumentConfigurationList", instruments)
            + _format_list("dataProcessingList", processings)
            + self._open_run()
        )
