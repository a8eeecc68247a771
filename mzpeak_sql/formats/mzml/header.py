"""What an mzML file says of the whole run, as mzPeak's file-level metadata."""

from __future__ import annotations

import re
from collections.abc import Iterator

from mzpeak_sql.formats.mzml.document import Element, get_tag
from mzpeak_sql.formats.mzml.params import Groups, Param, read_params
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.write import file_json

_COMPONENTS = {"source": "ionsource", "analyzer": "analyzer", "detector": "detector"}


def _convert_param(found: Param) -> Json:
    accession, name, text, unit, is_number = found
    value: str | float | None = text
    if text and re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text):
        value = int(text)
    elif text and re.fullmatch(r"-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?", text):
        value = float(text) if is_number or repr(float(text)) == text else text
    return {"name": name, "accession": accession, "value": value, "unit": unit}


class MzmlHeader:
    """The part of an mzML file before the first spectrum."""

    def __init__(self, root: Element) -> None:
        self._root = root
        self.groups: Groups = {}
        for group in self._find_all("referenceableParamGroupList/referenceableParamGroup"):
            self.groups[group.get("id")] = list(read_params(group, self.groups))
        configurations = self._find_all("instrumentConfigurationList/instrumentConfiguration")
        self.instruments = {element.get("id"): number for number, element in enumerate(configurations)}
        self._run = next(self._find_all("run"), root.makeelement("run"))
        self.default_instrument = self.instruments.get(self._run.get("defaultInstrumentConfigurationRef"))
        self.contents = [
            p
            for element in self._find_all("fileDescription/fileContent")
            for p in read_params(element, self.groups)
        ]

    def _find_all(self, path: str, below: Element | None = None) -> Iterator[Element]:
        return (self._root if below is None else below).iterfind(
            "/".join(f"{{*}}{step}" for step in path.split("/"))
        )

    def _read_item(self, element: Element, *attributes: str) -> Json:
        parameters = [_convert_param(found) for found in read_params(element, self.groups)]
        return {name: element.get(name) for name in attributes} | {"parameters": parameters}

    def _read_step(self, element: Element) -> Json:
        order = element.get("order", "")
        return self._read_item(element) | {"order": int(order) if re.fullmatch("[0-9]{1,9}", order) else None}

    def _read_instrument(self, number: int, element: Element) -> Json:
        item = self._read_item(element)
        item["parameters"].append(file_json.make_parameter("mzML id", None, element.get("id")))
        parts = [part for part in self._find_all("componentList/*", element) if get_tag(part) in _COMPONENTS]
        return item | {
            "id": number,
            "software_reference": next(
                (ref.get("ref") for ref in self._find_all("softwareRef", element)), None
            ),
            "components": [
                self._read_step(part) | {"component_type": _COMPONENTS[get_tag(part)]} for part in parts
            ],
        }

    def _read_run(self) -> Json:
        lists = (*self._find_all("spectrumList", self._run), *self._find_all("chromatogramList", self._run))
        run = self._read_item(self._run, "id")
        named = {"sample": self._run.get("sampleRef"), "mzML accession": self._root.get("accession")}
        run["parameters"] += [
            file_json.make_parameter(name, None, value) for name, value in named.items() if value
        ]
        return run | {
            "start_time": self._run.get("startTimeStamp"),
            "default_instrument_id": self.default_instrument,
            "default_source_file_id": self._run.get("defaultSourceFileRef"),
            "default_data_processing_id": next(
                (item.get("defaultDataProcessingRef") for item in lists), None
            ),
        }

    def metadata(self, path: str) -> Json:
        files = [
            self._read_item(f, "id", "name", "location")
            for f in self._find_all("fileDescription/sourceFileList/sourceFile")
        ]
        found = {
            "run": self._read_run(),
            "cv_list": [
                {
                    "id": cv.get("id"),
                    "full_name": cv.get("fullName", ""),
                    "version": cv.get("version"),
                    "uri": cv.get("URI"),
                }
                for cv in self._find_all("cvList/cv")
            ],
            "file_description": {
                "contents": list(map(_convert_param, self.contents)),
                "source_files": files,
                "contacts": [
                    self._read_item(contact) for contact in self._find_all("fileDescription/contact")
                ],
            },
            "sample_list": [
                self._read_item(sample, "id", "name") for sample in self._find_all("sampleList/sample")
            ],
            "software_list": [
                self._read_item(program, "id", "version")
                for program in self._find_all("softwareList/software")
            ],
            "scan_settings_list": [
                self._read_item(settings, "id")
                | {
                    "source_file_references": [
                        r.get("ref", "") for r in self._find_all("sourceFileRefList/sourceFileRef", settings)
                    ],
                    "targets": [
                        self._read_item(target) for target in self._find_all("targetList/target", settings)
                    ],
                }
                for settings in self._find_all("scanSettingsList/scanSettings")
            ],
            "instrument_configuration_list": [
                self._read_instrument(*numbered)
                for numbered in enumerate(
                    self._find_all("instrumentConfigurationList/instrumentConfiguration")
                )
            ],
            "data_processing_method_list": [
                {
                    "id": pipeline.get("id"),
                    "methods": [
                        self._read_step(method) | {"software_reference": method.get("softwareRef")}
                        for method in self._find_all("processingMethod", pipeline)
                    ],
                }
                for pipeline in self._find_all("dataProcessingList/dataProcessing")
            ],
        }
        return file_json.record_conversion(found, path)
