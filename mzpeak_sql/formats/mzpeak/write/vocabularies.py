"""`cv_list`: every vocabulary that an archive uses, each at a fixed release."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from typing import Any

from mzpeak_sql.formats.mzpeak.read.json_text import Json, as_text, list_objects

_OBO = "http://purl.obolibrary.org/obo/"
_IMS = "https://raw.githubusercontent.com/imzML/imzML/2c28b05ca297430303627d8c7d192cac1a2b1374/imagingMS.obo"
# A release keeps the terms of the earlier ones, so these stand for whichever a source names.
_RELEASES = {
    prefix: {"id": prefix, "full_name": name, "version": version, "uri": uri.format(version)}
    for prefix, name, version, uri in (
        ("MS", "PSI-MS", "4.1.258", _OBO + "ms/{}/psi-ms.obo"),
        ("UO", "Unit Ontology", "2026-01-16", _OBO + "uo/releases/{}/uo.obo"),
        ("IMS", "Imaging Mass Spectrometry Ontology", "1.1.0", _IMS),
        ("PATO", "Phenotype And Trait Ontology", "2025-05-14", _OBO + "pato/releases/{}/pato.obo"),
        ("GO", "Gene Ontology", "2026-06-15", _OBO + "go/releases/{}/go.obo"),
        ("BTO", "BRENDA Tissue Ontology", "2021-10-26", _OBO + "bto/releases/{}/bto.owl"),
        ("OBI", "Ontology for Biomedical Investigations", "2026-05-08", _OBO + "obi/{}/obi.obo"),
        ("EFO", "Experimental Factor Ontology", "v3.90.0", "http://www.ebi.ac.uk/efo/releases/{}/efo.obo"),
    )
}
TERM_KEYS = ("accession", "unit", "array_type", "data_type", "transform", "compression", "ion_mobility_type")


def find_prefixes(value: Any) -> Iterator[str]:
    """The vocabulary of each term in some JSON."""
    if isinstance(value, list):
        for item in value:
            yield from find_prefixes(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if (
                key in TERM_KEYS
                and isinstance(item, str)
                and (found := re.fullmatch(r"([A-Za-z]\w*):\w+", item))
            ):
                yield found[1]
            yield from find_prefixes(item)


def _is_fixed(cv: Json) -> bool:
    version = str(cv["version"]).removeprefix("releases/")
    return bool(re.search("[0-9a-f]{40}", cv["uri"])) or (version != "unknown" and version in cv["uri"])


def _parse_version(cv: Json) -> list[int]:
    return [int(part) for part in re.findall(r"[0-9]{1,9}", cv["version"])]


def _pin_release(given: Json | None, ours: Json) -> Json:
    """Our release, unless the source has a later one. What the source declared stays on record."""
    if given is None:
        return ours
    later = _parse_version(given) > _parse_version(ours)
    if given["uri"] == ours["uri"] or (later and _is_fixed(given)):
        return given
    if later and ours["id"] == "MS" and re.fullmatch(r"4\.\d+\.\d+", given["version"]):
        ours = ours | {"version": given["version"], "uri": f"{_OBO}ms/{given['version']}/psi-ms.obo"}
    return {"source_uri": given["uri"], "source_version": given["version"]} | given | ours


def list_vocabularies(declared: Any, used: set[str], pinned: bool) -> list[Json]:
    """The source's vocabularies and those that are used. With `pinned`, at fixed releases."""
    given = {
        as_text(cv.get("id")) or "unknown": cv
        | {k: as_text(cv.get(k)) or "unknown" for k in ("id", "uri", "version")}
        for cv in list_objects(declared)
    }
    used = used | {"MS", "UO"}
    found = []
    for prefix in [*given, *sorted(used - set(given))]:
        cv = given.get(prefix)
        if prefix in _RELEASES and (pinned or cv is None):
            cv = _pin_release(cv, _RELEASES[prefix])
        cv = cv or {"id": prefix, "uri": "unknown", "version": "unknown"}
        if pinned and not _is_fixed(cv):
            if prefix not in used:
                continue
            warnings.warn(
                f"the source names no fixed release of its vocabulary {prefix}, so cv_list names none either",
                stacklevel=2,
            )
        found.append(cv)
    return found
