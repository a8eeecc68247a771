"""A spectrum's outline, read once by the general code on behalf of all the spectra that share it."""

from __future__ import annotations

from dataclasses import dataclass

from lxml import etree

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.cutting import GAP
from mzpeak_sql.formats.mzml.decoding import ArrayForm
from mzpeak_sql.formats.mzml.document import PARSER_OPTIONS, Element, get_tag
from mzpeak_sql.formats.mzml.elements import ParsedElement
from mzpeak_sql.formats.mzml.header import MzmlHeader
from mzpeak_sql.formats.mzml.param_columns import STAND_IN
from mzpeak_sql.formats.mzml.params import Param

OUTLINE_BYTES = 2**18
_MARK = "\ue000"  # A private-use character. With a gap's number, it fills the gap for the parser.
# The attributes whose values the general code copies or ignores, and the lengths, which are checked for each spectrum.
_OPAQUE = {"value", "index", "id", "spectrumRef", "spotID", "externalSpectrumID", "encodedLength"}
_OPAQUE |= {"defaultArrayLength", "arrayLength"}


@dataclass(frozen=True)
class Template:
    """Gaps are numbered from the spectrum's first."""

    entry: ParsedElement  # With stand-ins for its values, and empty arrays.
    gap_count: int
    id_gap: int
    length_gaps: list[int]
    arrays: list[tuple[ArrayForm, int | None]]  # The gap of each one's base64, which `<binary/>` lacks.


def _parse_outline(outline: bytes) -> tuple[Element, dict[str | None, int]] | None:
    """The outline as an element, and the gaps' numbers by their marks. None unless each gap is a whole value."""
    if len(outline) > OUTLINE_BYTES or any(odd in outline for odd in (b"<!", b"<?", b"&#", _MARK.encode())):
        return None
    *pieces, last = outline.lstrip(b" \t\r\n").split(GAP)
    if not pieces or not pieces[0].startswith(b"<spectrum"):
        return None
    marks = [f"{_MARK}{number}" for number in range(len(pieces))]
    text = b"".join(piece + mark.encode() for piece, mark in zip(pieces, marks, strict=True)) + last
    try:
        element = etree.fromstring(text, etree.XMLParser(**PARSER_OPTIONS))
    except etree.XMLSyntaxError:
        return None
    found: list[str | None] = []
    for part in element.iter():
        found += [value for name, value in part.items() if name in _OPAQUE and _MARK in value]
        if get_tag(part) == "binary" and part.text:
            found.append(part.text)
    return (element, {mark: number for number, mark in enumerate(marks)}) if found == marks else None


def _insert_stand_ins(entry: ParsedElement, gaps: dict[str | None, int]) -> None:
    def replace_in_attributes(attributes: dict[str, str]) -> dict[str, str]:
        return {name: f"{STAND_IN}{gaps[v]}" if v in gaps else v for name, v in attributes.items()}

    def replace_in_params(params: list[Param]) -> list[Param]:
        return [(p[0], p[1], f"{STAND_IN}{gaps[p[2]]}", p[3], p[4]) if p[2] in gaps else p for p in params]

    entry.attributes, entry.own = replace_in_attributes(entry.attributes), replace_in_params(entry.own)
    entry.parts = [(name, replace_in_attributes(a), replace_in_params(p)) for name, a, p in entry.parts]


def read_template(outline: bytes, header: MzmlHeader) -> Template | None:
    """None if the outline is faulty, or if its meaning could depend on the values in its gaps."""
    if (parsed := _parse_outline(outline)) is None:
        return None
    element, gaps = parsed
    if any(_MARK in (found[2] or "") for group in header.groups.values() for found in group):
        return None
    lengths, texts = [element.get("defaultArrayLength")], []
    for array in element.iter("{*}binaryDataArray"):
        binaries = array.findall("{*}binary")
        if len(binaries) != 1 or any(part.get("value") in gaps for part in array.iter()):
            return None
        lengths += filter(None, [array.get("arrayLength")])
        texts.append(binaries[0].text)
        binaries[0].text = None
    if any(binary.text for binary in element.iter("{*}binary")) or not gaps.keys() >= {
        element.get("id"),
        *lengths,
    }:
        return None
    try:
        entry = ParsedElement(element, header, None)
    except (MzPeakError, RecursionError):
        return None
    forms = [form for form, _ in entry.arrays]
    if entry.depends_on_targets or not 0 < len(forms) == len(texts) or any(form.named_type for form in forms):
        return None
    _insert_stand_ins(entry, gaps)
    arrays = [(form, gaps.get(text)) for form, text in zip(forms, texts, strict=True)]
    return Template(entry, len(gaps), gaps[element.get("id")], [gaps[length] for length in lengths], arrays)
