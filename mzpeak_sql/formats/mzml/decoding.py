"""One binaryDataArray: what its parameters say, and its values."""

from __future__ import annotations

import binascii
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pybase64

from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import binary
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml import data_types
from mzpeak_sql.formats.mzml.data_types import OTHER_WIDTH, get_width
from mzpeak_sql.formats.mzml.document import NAMES, Element
from mzpeak_sql.formats.mzml.params import Groups, Param, parse_param, resolve_group
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind
from mzpeak_sql.support.ragged import Numbers

# Reads the bytes at an offset and a length in an imzML file's .ibd file.
External = Callable[[int, int], bytes]
_OFFSET, _LENGTH, _BYTES = "IMS:1000102", "IMS:1000103", "IMS:1000104"
_IMAGING_TYPES = {"IMS:1000141": "MS:1000519", "IMS:1000142": "MS:1000522"}


@dataclass(frozen=True)
class ArrayForm:
    """An array's kind, data type and compression steps, as its parameters state them."""

    kind: ArrayKind
    data_type: str | None
    steps: frozenset[str]
    others: tuple[Param, ...]
    named_type: str | None  # The type that the term's name gives, if its accession gives another.

    @cached_property
    def description(self) -> str:
        known = (term for term in (self.data_type, *sorted(self.steps)) if term in terms.NAMES)
        return ", ".join(terms.NAMES[term] for term in known)

    @property
    def is_axis(self) -> bool:
        return self.kind.accession in data_types.AXES

    @property
    def is_plain(self) -> bool:
        """Whether the data type says how the bytes are read, which under Numpress it does not."""
        return self.data_type in OTHER_WIDTH and self.steps.isdisjoint(terms.NUMPRESS)

    def change_type(self, data_type: str) -> ArrayForm:
        """This form with the data type that the array turned out to have. The user is warned."""
        data_types.warn_of_type(self.kind.label, self.data_type, data_type)
        return replace(self, data_type=data_type, named_type=None)


@lru_cache(maxsize=256)
def _parse_form(given: tuple[Param, ...]) -> ArrayForm:
    kind, data_type, named, compressions, others = None, None, None, [], []
    for found in given:
        accession, name, value, unit, _ = found
        accession = _IMAGING_TYPES.get(accession or "", accession)
        words = (name or "").lower() if accession else ""
        if accession in terms.DATA_TYPES or accession == terms.TEXT:
            data_type, named = accession, data_types.TYPES_BY_NAME.get(words)
        elif accession and (accession in binary.COMPRESSIONS or "compression" in words):
            compressions.append(accession)
        elif (
            accession
            and not kind
            and (
                accession in terms.ARRAY_COLUMNS or accession == terms.OTHER_ARRAY or words.endswith(" array")
            )
        ):
            kind = ArrayKind.from_term(accession, value if accession == terms.OTHER_ARRAY else name, unit)
        elif accession != "IMS:1000101":  # External data.
            others.append(found)
    kind = kind or ArrayKind.from_term(
        terms.OTHER_ARRAY, next((found[1] for found in others), "unnamed"), None
    )
    steps = binary.list_steps(compressions)
    return ArrayForm(kind, data_type, steps, tuple(others), None if named == data_type else named)


def decode_array(
    element: Element, groups: Groups, external: External | None, default_length: int | None
) -> tuple[ArrayForm, Numbers, int | None]:
    """The array's form and values, and the number of values that the file declares for it."""
    given: list[Param] = []
    text = None
    for child in element:
        name = NAMES[child.tag]
        if name == "binary":
            text = child.text
        elif name == "referenceableParamGroupRef":
            given += resolve_group(child, groups)
        else:
            given.append(parse_param(child))
    where = {found[0]: found[2] for found in given if found[0] in (_OFFSET, _LENGTH, _BYTES)}
    stated = where.get(_LENGTH) or element.get("arrayLength")
    length = data_types.parse_count(stated) if stated else default_length
    form = None
    try:
        form = _parse_form(tuple([found for found in given if found[0] not in where] if where else given))
        if _OFFSET in where:
            form, data = _read_external(where, form, external)
        else:
            data = decode_base64(text)
        return *_decode_bytes(data, form, length), length
    except CodecFault as fault:
        raise MzPeakError(fault.cause, place=form.kind.label if form else None) from None


def _decode_bytes(data: bytes, form: ArrayForm, length: int | None) -> tuple[ArrayForm, Numbers]:
    try:
        values = binary.decode(data, form.data_type, form.steps)
    except CodecFault:  # An odd number of 32-bit values is no whole number of 64-bit ones.
        if get_width(form.data_type) != 8:
            raise
        narrow = OTHER_WIDTH[form.data_type]
        values = binary.decode(data, narrow, form.steps)
        if len(values) != length or not data_types.is_plausible(values, form.is_axis):
            raise
        return form.change_type(narrow), values
    named = form.named_type if form.is_plain else None
    if named and not data_types.is_plausible(values, form.is_axis):
        other = data_types.reinterpret(values, named, form.is_axis)
        if other is not None and len(other) == (length or len(values)):
            return form.change_type(named), other
    return form, values


def mend_widths(arrays: list[tuple[ArrayForm, Numbers]], lengths: list[int | None]) -> None:
    """Reread as 32-bit or 64-bit the arrays that have half or twice the declared number of values.

    Declared lengths are often wrong themselves, so the values decide, and those of the axis first.
    """
    for at in sorted(range(len(arrays)), key=lambda at: not arrays[at][0].is_axis):
        (form, values), length = arrays[at], lengths[at]
        is_main = form.is_axis or form.kind.name in ("intensity", "ion_mobility")
        other = OTHER_WIDTH.get(form.data_type)
        if other and is_main and form.is_plain and length and values.nbytes == length * get_width(other):
            mended = data_types.reinterpret(values, other, form.is_axis)
            if mended is not None:
                arrays[at] = form.change_type(other), mended
            elif form.is_axis and not (np.abs(values) < 1e9).all():
                cause = (
                    f"it declares {length:,} values, but holds {len(values):,} impossible {form.description}s"
                )
                raise MzPeakError(cause, place=form.kind.label)
        if form.is_axis and len(arrays[at][1]) != length:
            return


def decode_base64(text: str | None) -> bytes:
    try:
        return pybase64.b64decode(text or "", validate=True)
    except ValueError:
        try:
            compact = "".join((text or "").split())
            return binascii.a2b_base64(compact + "=" * (-len(compact) % 4), strict_mode=True)
        except ValueError as error:
            raise CodecFault(0, f"corrupt base64 text ({error})") from None


def _read_external(
    where: dict[str, str | None], form: ArrayForm, external: External | None
) -> tuple[ArrayForm, bytes]:
    if external is None:
        raise CodecFault(0, "its values are in another file, as in imzML, but the file is not named .imzML")
    if rounded := next(filter(data_types.is_rounded, (where[_OFFSET], where.get(_LENGTH))), None):
        raise CodecFault(0, f"its external offset or length {rounded} has lost its last digits")
    offset, count, size = (data_types.parse_count(where.get(term)) for term in (_OFFSET, _LENGTH, _BYTES))
    if offset is not None and count is not None and not form.steps:
        form = _settle_external_type(form, external, offset, count, size)
        size = count * get_width(form.data_type)
    if offset is None or size is None:
        raise CodecFault(0, "its external offset or length is missing or not a number")
    return form, external(offset, size)


def _settle_external_type(
    form: ArrayForm, external: External, offset: int, count: int, size: int | None
) -> ArrayForm:
    """Decide whether an imzML array is 32-bit or 64-bit.

    The term's accession, the term's name and the size in bytes each imply a width, and any of them may be
    wrong.
    """
    declared, other = form.data_type, OTHER_WIDTH.get(form.data_type)
    if not declared or not other or count <= 0:
        return form
    by_name, by_size = form.named_type == other, size == count * get_width(other)
    if by_name and by_size:
        return form.change_type(other)
    if not by_size and (size or not by_name):
        return form
    readings: dict[str, Numbers | None] = dict.fromkeys((declared, other))
    for kind in readings:
        with suppress(CodecFault):  # The wider type may run past the end of the file.
            readings[kind] = binary.decode(external(offset, count * get_width(kind)), kind, form.steps)
    return form if data_types.choose_type(readings, form.is_axis) == declared else form.change_type(other)
