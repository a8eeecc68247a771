"""What an mzXML file says before its first scan, as the elements that mzML has for it."""

from __future__ import annotations

import re

from lxml import etree

from mzpeak_sql.chemistry import terms
from mzpeak_sql.formats.mzml.document import Element, get_tag

# mzXML names these in free text. Each is kept as the value of the general term.
_COMPONENTS = {
    "msIonisation": ("source", "MS:1000008", "ionization type"),
    "msMassAnalyzer": ("analyzer", "MS:1000443", "mass analyzer type"),
    "msDetector": ("detector", "MS:1000026", "detector type"),
}
_STEPS = {
    "centroided": ("MS:1000035", "peak picking"),
    "deisotoped": ("MS:1000033", "deisotoping"),
    "chargeDeconvoluted": ("MS:1000034", "charge deconvolution"),
}
_CONTACT = {
    "email": ("MS:1000589", "contact email"),
    "URI": ("MS:1000588", "contact URL"),
    "phone": ("MS:1001755", "contact phone number"),
}


def parse_flag(text: str | None) -> bool | None:
    return {"1": True, "true": True, "0": False, "false": False}.get((text or "").strip().lower())


def list_notes(element: Element) -> list[tuple[str, str | None]]:
    """The names and values in a comment, a nameValue or any other element for which mzML has no term."""
    tag = get_tag(element)
    if tag in ("nameValue", "processingOperation"):
        return [(element.get("name") or tag, element.get("value") or None)]
    if element.get("value") is not None:
        return [(tag, element.get("value"))]
    notes: list[tuple[str, str | None]] = [(f"{tag} {key}", text) for key, text in element.items()]
    return [*notes, (tag, text)] if (text := (element.text or "").strip()) else notes


def _add(parent: Element, tag: str, /, **attributes: str | None) -> Element:
    return etree.SubElement(parent, tag, {key: text for key, text in attributes.items() if text is not None})


def _add_term(parent: Element, accession: str, name: str, value: str | None = None) -> None:
    _add(parent, "cvParam", accession=accession, name=name, value=value)


def _add_notes(parent: Element, element: Element) -> None:
    for inner in element.iter():
        for name, value in list_notes(inner):
            _add(parent, "userParam", name=name, value=value)


def _add_program(programs: Element, software: Element) -> str:
    """List the software, unless it is there already, and return its id."""
    name, version = software.get("name") or "unknown", software.get("version")
    for known in programs:
        if (known[0].get("value"), known.get("version")) == (name, version):
            return known.get("id", "")
    reference = f"software{len(programs) + 1}"
    program = _add(programs, "software", id=reference, version=version)
    _add_term(program, "MS:1000799", "custom unreleased software tool", name)
    return reference


def _add_file(files: Element, given: Element) -> None:
    location, name = re.split(r"[/\\]?(?=[^/\\]*\Z)", given.get("fileName", ""), maxsplit=1)
    file = _add(files, "sourceFile", id=f"parent{len(files) + 1}", name=name, location=location)
    if given.get("fileSha1"):
        _add_term(file, "MS:1000569", "SHA-1", given.get("fileSha1"))
    if given.get("fileType"):
        _add(file, "userParam", name="fileType", value=given.get("fileType"))


def _add_contact(description: Element, operator: Element) -> None:
    contact = _add(description, "contact")
    _add_term(
        contact,
        "MS:1000586",
        "contact name",
        f"{operator.get('first', '')} {operator.get('last', '')}".strip(),
    )
    for key, term in _CONTACT.items():
        if operator.get(key):
            _add_term(contact, *term, operator.get(key))


def _add_instrument(instruments: Element, given: Element, programs: Element, description: Element) -> None:
    name = given.get("msInstrumentID") or given.get("id") or str(len(instruments) + 1)
    instrument = _add(instruments, "instrumentConfiguration", id=name)
    parts = _add(instrument, "componentList")
    # Version 1 has attributes where later ones have elements.
    for key, text in given.items():
        if key == "model":
            _add_term(instrument, "MS:1000031", "instrument model", text)
        elif key not in ("msInstrumentID", "id"):
            _add(instrument, "userParam", name=key, value=text)
    for child in given:
        tag = get_tag(child)
        if tag in _COMPONENTS:
            kind, accession, label = _COMPONENTS[tag]
            _add_term(_add(parts, kind), accession, label, child.get("value"))
        elif tag == "msModel":
            _add_term(instrument, "MS:1000031", "instrument model", child.get("value"))
        elif tag == "software":
            _add(instrument, "softwareRef", ref=_add_program(programs, child))
        elif tag == "operator":
            _add_contact(description, child)
        else:
            _add_notes(instrument, child)


def _add_step(steps: Element, given: Element, programs: Element) -> None:
    step = _add(steps, "processingMethod")
    for key, text in given.items():
        if key not in _STEPS:
            _add(step, "userParam", name=key, value=text)
        elif parse_flag(text):
            _add_term(step, *_STEPS[key])
    for child in given:
        if get_tag(child) == "software":
            step.set("softwareRef", _add_program(programs, child))
            if child.get("completionTime"):
                _add_term(step, "MS:1000747", "completion time", child.get("completionTime"))
        else:
            _add_notes(step, child)


def translate_header(given: Element) -> Element:
    """An mzML element without spectra, from the msRun element."""
    root = etree.Element("mzML")
    description, programs, run = (_add(root, tag) for tag in ("fileDescription", "softwareList", "run"))
    files, instruments = _add(description, "sourceFileList"), _add(root, "instrumentConfigurationList")
    steps, centroided = etree.Element("dataProcessing", id="mzXML_processing"), set()
    for child in given:
        tag = get_tag(child)
        if tag == "scan":
            break
        if tag == "parentFile":
            _add_file(files, child)
        elif tag in ("msInstrument", "instrument"):
            _add_instrument(instruments, child, programs, description)
        elif tag == "dataProcessing":
            _add_step(steps, child, programs)
            centroided.add(parse_flag(child.get("centroided")))
        else:
            _add_notes(run, child)
    if len(steps):
        _add(root, "dataProcessingList").append(steps)
    if centroided - {None}:  # This holds for the scans that do not say.
        kind = terms.CENTROID if True in centroided else terms.PROFILE
        _add_term(_add(description, "fileContent"), kind, terms.NAMES[kind])
    if len(instruments):
        run.set("defaultInstrumentConfigurationRef", instruments[0].get("id", ""))
    _add(run, "spectrumList", count=given.get("scanCount"))
    return root
