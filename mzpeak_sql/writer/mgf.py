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


def _headers(row: dict[str, Any]) -> Iterator[tuple[str, object]]:
    own = [
        (re.sub(r"[^\w#\[\]]+", "_", p["name"] or "").strip("_#").upper(), p["value"])
        for p in row["parameters"] or ()
        if not p["accession"]
    ]
    is_numbered = re.fullmatch(r"index=\d+", row["id"] or "index=0")
    yield "TITLE", next((value for key, value in own if key == "TITLE" and value and is_numbered), row["id"])
    if row["mz"] is not None:
        yield "PEPMASS", f"{row['mz']!r} {row['intensity']!r}" if row["intensity"] else row["mz"]
    if row["charge"]:
        yield (
            "CHARGE",
            f"{abs(row['charge']):.0f}{'-' if row['charge'] < 0 or row['polarity'] == -1 else '+'}",
        )
    else:
        yield from [
            (key, value) for key, value in own if key == "CHARGE" and value and re.search(r"\d\D+\d", value)
        ][:1]
    if row["time"] is not None:
        yield "RTINSECONDS", f"{row['time'] * 60:.12g}"
    yield "SCANS", row["scan"]
    if row["level"] not in (None, 1 if row["mz"] is None else 2):
        yield "MSLEVEL", row["level"]
    yield from (
        (key if key[0].isalpha() else f"_{key}", value)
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
