"""cvParams and userParams, with references to groups resolved."""

from __future__ import annotations

from collections.abc import Iterator

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.document import Element, get_tag

# Accession, name, value, unit, and whether the value is declared to be a number.
Param = tuple[str | None, str | None, str | None, str | None, bool]
Groups = dict[str | None, list[Param]]

_UNITS = {terms.NAMES[unit]: unit for unit in (terms.MINUTE, terms.SECOND, terms.MILLISECOND)}
_UNITS |= {f"{name}s": unit for name, unit in _UNITS.items()}
_NUMERIC = ("xsd:double", "xsd:float", "xsd:decimal")


def parse_param(element: Element) -> Param:
    get = element.get  # With bytes as keys, lxml need not encode them on each call.
    accession, unit = get(b"accession"), get(b"unitAccession")
    if unit:
        return accession, get(b"name"), get(b"value") or None, unit, True
    unit = _UNITS.get(name.lower()) if (name := get(b"unitName")) else None
    return (
        accession,
        get(b"name"),
        get(b"value") or None,
        unit,
        unit is not None or (not accession and get(b"type") in _NUMERIC),
    )


def resolve_group(element: Element, groups: Groups) -> list[Param]:
    try:
        return groups[element.get("ref")]
    except KeyError:
        raise MzPeakError(
            f"it refers to the param group {element.get('ref')!r}, which the file lacks"
        ) from None


def read_params(element: Element, groups: Groups) -> Iterator[Param]:
    """The parameters of the element itself, and not those of the elements inside it."""
    for child in element:
        name = get_tag(child)
        if name in ("cvParam", "userParam"):
            yield parse_param(child)
        elif name == "referenceableParamGroupRef":
            yield from resolve_group(child, groups)
