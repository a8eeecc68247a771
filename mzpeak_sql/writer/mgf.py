"""An archive's spectra as an MGF file, for search engines."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql import atomic, ragged, terms
from mzpeak_sql.archive import fields, parameter_tables, peak_lists
from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import SPECTRUM
from mzpeak_sql.archive.parameters import TEXT
from mzpeak_sql.archive.signal import Signal
from mzpeak_sql.errors import MzPeakError

# Headers that are written from the spectrum's columns, which a query may have changed.
_CORE = re.compile(
    r"TITLE|PEPMASS|PRECURSOR(_?M_?Z|_?CHARGE)?|SELECTED_?ION_?M_?Z|CHARGE|RTIN(SECONDS|MINUTES)|SCANS|MS_?LEVEL|NUM(BER_OF)?_?PEAKS"
)


def _peak_lines(signal: Signal) -> list[str]:
    """Each number is the shortest text that gives it back."""
    space, end, nothing = (pa.scalar(text, TEXT) for text in (" ", "\n", ""))
    lines = pc.binary_join_element_wise(
        ragged.arrow(signal.axis).cast(TEXT),
        ragged.arrow(signal.intensity().astype(np.float64)).cast(TEXT),
        space,
    )
    texts: list[str] = pc.binary_join(
        ragged.listed(signal.offsets, pc.binary_join_element_wise(lines, end, nothing)), nothing
    ).to_pylist()
    return texts


def _charge(row: dict[str, Any], stated: str | None) -> str | None:
    """The source's own spelling, unless a query has changed the charge."""
    if not row["charge"]:
        return stated if stated and re.search(r"\d\D+\d", stated) else None
    if stated == f"{row['charge']:.0f}" and row["charge"] > 0:
        return stated
    return f"{abs(row['charge']):.0f}{'-' if row['charge'] < 0 or (row['polarity'] == -1 and not stated) else '+'}"


def _headers(row: dict[str, Any]) -> Iterator[tuple[str, object]]:
    own = [
        (re.sub(r"[^\w\[\]]+", "_", (p["name"] or "").rstrip("#")).upper(), p["value"])
        for p in row["parameters"] or ()
        if not p["accession"]
    ]
    stated = dict(reversed(own))
    title = (
        re.fullmatch(r"index=\d+", row["id"] or "index=0") and (stated.get("TITLE") or stated.get("NAME"))
    ) or row["id"]
    # A scan number that is only the spectrum's position would be reported as if it were real.
    has_scan = "SCANS" in stated or terms.SCAN_IN_TITLE.search(title or "") or row["scan"] != row["index"] + 1
    found = {
        "TITLE": title,
        "PEPMASS": f"{row['mz']!r} {row['intensity']!r}" if row["mz"] and row["intensity"] else row["mz"],
        "CHARGE": _charge(row, stated.get("CHARGE")),
        "RTINSECONDS": None if row["time"] is None else f"{row['time'] * 60:.12g}",
        "SCANS": stated["SCANS"]
        if re.match(rf"{row['scan']}\b", stated.get("SCANS") or "")
        else row["scan"]
        if has_scan
        else None,
        "MSLEVEL": None if row["level"] == (1 if row["mz"] is None else 2) else row["level"],
    }
    yield from ((key, value) for key, value in found.items() if value is not None)
    mode = {1: "positive", -1: "negative"}.get(row["polarity"])
    current = {
        "IONMODE": mode,
        "ION_MODE": mode,
        "COLLISIONENERGY": row["energy"],
        "COLLISION_ENERGY": row["energy"],
    }
    yield from (
        (key if key[0].isalpha() or key[0] == "_" else f"_{key}", current.get(key) or value)
        for key, value in own
        if key and not _CORE.fullmatch(key)
    )


def write_mgf(archive: Archive, path: str, overwrite: bool) -> None:
    own, chosen = archive.facet(SPECTRUM), peak_lists.identifiable_rows(archive)
    if not len(chosen):
        raise MzPeakError("there are no spectra to write")
    mz, charge = fields.precursor_ion(archive)
    columns = {
        "id": own.column("id", TEXT),
        "index": ragged.arrow(own.keys),
        "energy": fields.collision_energy(archive.facet(SPECTRUM, "precursor").first_of(own.keys)),
        "mz": mz,
        "charge": charge,
        "intensity": archive.facet(SPECTRUM, "selected_ion").first_of(own.keys).number(terms.PEAK_INTENSITY),
        "polarity": fields.polarity(own),
        "time": fields.time(archive, SPECTRUM),
        "scan": fields.scan_number(own),
        "level": own.number(terms.MS_LEVEL).cast(pa.int32()),
        # Other formats' parameters are not MGF's, and some search engines stop at a key they do not know.
        "parameters": parameter_tables.lists(own)
        if peak_lists.is_peak_list(archive)
        else pa.nulls(own.length),
    }
    with atomic.drafted_file(path, overwrite) as file:
        for rows, signal in peak_lists.centroids(archive, chosen):
            for row, peaks in zip(pa.table(columns).take(rows).to_pylist(), _peak_lines(signal), strict=True):
                head = "".join(
                    f"{key}={' '.join(str('' if value is None else value).splitlines())}\n"
                    for key, value in _headers(row)
                )
                file.write(f"BEGIN IONS\n{head}{peaks}END IONS\n\n".encode())
