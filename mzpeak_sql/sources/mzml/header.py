"""What an mzML file says of the whole run, as mzPeak's file-level metadata."""

from __future__ import annotations

import re
from collections.abc import Iterator

from mzpeak_sql.archive.json_text import Json
from mzpeak_sql.sources.mzml.document import Element, name_of
from mzpeak_sql.sources.mzml.params import Groups, Param, params_of
from mzpeak_sql.writer import file_json

_COMPONENTS = {"source": "ionsource", "analyzer": "analyzer", "detector": "detector"}


def _json(found: Param) -> Json:
    accession, name, text, unit, is_number = found
    value: str | float | None = text
    if text and re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text):
        value = int(text)
    elif text and re.fullmatch(r"-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?", text):
        value = float(text) if is_number or repr(float(text)) == text else text
    return {"name": name, "accession": accession, "value": value, "unit": unit}


class Header:
    """The part of an mzML file before the first spectrum."""

    def __init__(self, root: Element) -> None:
        self._root = root
        self.groups: Groups = {}
        for group in self._all("referenceableParamGroupList/referenceableParamGroup"):
            self.groups[group.get("id")] = list(params_of(group, self.groups))
        configurations = self._all("instrumentConfigurationList/instrumentConfiguration")
        self.instruments = {element.get("id"): number for number, element in enumerate(configurations)}
        self._run = next(self._all("run"), root.makeelement("run"))
        self.default_instrument = self.instruments.get(self._run.get("defaultInstrumentConfigurationRef"))
        self.contents = [
            p for element in self._all("fileDescription/fileContent") for p in params_of(element, self.groups)
        ]

    def _all(self, path: str, below: Element | None = None) -> Iterator[Element]:
        return (self._root if below is None else below).iterfind(
            "/".join(f"{{*}}{step}" for step in path.split("/"))
        )

    def _item(self, element: Element, *attributes: str) -> Json:
        parameters = [_json(found) for found in params_of(element, self.groups)]
        return {name: element.get(name) for name in attributes} | {"parameters": parameters}

    def _step(self, element: Element) -> Json:
        order = element.get("order", "")
        return self._item(element) | {"order": int(order) if re.fullmatch("[0-9]{1,9}", order) else None}

    def _instrument(self, number: int, element: Element) -> Json:
        item = self._item(element)
        item["parameters"].append(file_json.parameter("mzML id", None, element.get("id")))
        parts = [part for part in self._all("componentList/*", element) if name_of(part) in _COMPONENTS]
        return item | {
            "id": number,
            "software_reference": next((ref.get("ref") for ref in self._all("softwareRef", element)), None),
            "components": [
                self._step(part) | {"component_type": _COMPONENTS[name_of(part)]} for part in parts
            ],
        }

    def _run_json(self) -> Json:
        lists = (*self._all("spectrumList", self._run), *self._all("chromatogramList", self._run))
        run = self._item(self._run, "id")
        named = {"sample": self._run.get("sampleRef"), "mzML accession": self._root.get("accession")}
        run["parameters"] += [
            file_json.parameter(name, None, value) for name, value in named.items() if value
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
            self._item(f, "id", "name", "location")
            for f in self._all("fileDescription/sourceFileList/sourceFile")
        ]
        found = {
            "run": self._run_json(),
            "cv_list": [
                {
                    "id": cv.get("id"),
                    "full_name": cv.get("fullName", ""),
                    "version": cv.get("version"),
                    "uri": cv.get("URI"),
                }
                for cv in self._all("cvList/cv")
            ],
            "file_description": {
                "contents": list(map(_json, self.contents)),
                "source_files": files,
                "contacts": [self._item(contact) for contact in self._all("fileDescription/contact")],
            },
            "sample_list": [self._item(sample, "id", "name") for sample in self._all("sampleList/sample")],
            "software_list": [
                self._item(program, "id", "version") for program in self._all("softwareList/software")
            ],
            "scan_settings_list": [
                self._item(settings, "id")
                | {
                    "source_file_references": [
                        r.get("ref", "") for r in self._all("sourceFileRefList/sourceFileRef", settings)
                    ],
                    "targets": [self._item(target) for target in self._all("targetList/target", settings)],
                }
                for settings in self._all("scanSettingsList/scanSettings")
            ],
            "instrument_configuration_list": [
                self._instrument(*numbered)
                for numbered in enumerate(self._all("instrumentConfigurationList/instrumentConfiguration"))
            ],
            "data_processing_method_list": [
                {
                    "id": pipeline.get("id"),
                    "methods": [
                        self._step(method) | {"software_reference": method.get("softwareRef")}
                        for method in self._all("processingMethod", pipeline)
                    ],
                }
                for pipeline in self._all("dataProcessingList/dataProcessing")
            ],
        }
        return file_json.converted_from(found, path)
