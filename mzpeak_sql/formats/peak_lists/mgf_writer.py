"""An archive's spectra as an MGF file, for search engines."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.formats.mzpeak.read import as_peak_lists, fields, parameter_tables, parameters
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.peak_lists.mgf_labels import Label, make_label, make_unique
from mzpeak_sql.support import ragged

# Headers that are written from the spectrum's columns, which a query may have changed.
_CORE = re.compile(
    r"TITLE|PEPMASS|PRECURSOR(_?M_?Z|_?CHARGE)?|SELECTED_?ION_?M_?Z|CHARGE|RTIN(SECONDS|MINUTES)|SCANS|MS_?LEVEL|NUM(BER_OF)?_?PEAKS"
)


def _format_peaks(signal: Signal) -> list[str]:
    """Each spectrum's peak lines, with each number as the shortest text that parses back to it exactly."""
    space, end, nothing = (pa.scalar(text, TEXT) for text in (" ", "\n", ""))
    lines = pc.binary_join_element_wise(
        ragged.to_arrow(signal.axis).cast(TEXT),
        ragged.to_arrow(signal.intensity().astype(np.float64)).cast(TEXT),
        space,
    )
    texts: list[str] = pc.binary_join(
        ragged.make_lists(signal.offsets, pc.binary_join_element_wise(lines, end, nothing)), nothing
    ).to_pylist()
    return texts


def _format_charge(row: dict[str, Any], stated: str | None) -> str | None:
    """The CHARGE header: as the source spelled it, unless a query has changed the charge."""
    if not row["charge"] and stated and re.search(r"\d\D+\d", stated):
        return stated
    if row["charge"] and row["charge"] > 0 and stated == f"{row['charge']:.0f}":
        return stated
    charges = [row["charge"]] if row["charge"] else dict.fromkeys(filter(None, row["possible_charges"]))
    is_negative = row["polarity"] == -1 and not stated
    texts = [f"{abs(charge):.0f}{'-' if charge < 0 or is_negative else '+'}" for charge in charges]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]])) or None


def _read_possible_charges(ions: Facet) -> pa.Array:
    rows, items = parameter_tables.flatten_parameters(ions)
    accessions, _, values, _ = items.flatten()
    chosen = ragged.is_true(pc.equal(accessions, terms.POSSIBLE_CHARGE))
    offsets = np.searchsorted(rows[chosen], np.arange(ions.length + 1))
    return ragged.make_lists(offsets, parameters.as_numbers(values.filter(ragged.to_arrow(chosen))))


def _list_source_headers(row: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        (re.sub(r"[^\w\[\]]+", "_", (p["name"] or "").rstrip("#")).upper(), p["value"])
        for p in row["parameters"] or ()
        if not p["accession"]
    ]


def _label_spectra(spectra: pa.Table, path: str) -> list[Label]:
    needed = spectra.select(["run", "id", "index", "scan", "charge", "parameters"])
    labels = [
        make_label(
            row["run"],
            row["id"],
            row["index"],
            row["scan"],
            int(row["charge"] or 0),
            dict(reversed(_list_source_headers(row))),
        )
        for batch in needed.to_batches(4096)
        for row in batch.to_pylist()
    ]
    make_unique(labels, path)
    return labels


def _list_headers(row: dict[str, Any], label: Label) -> Iterator[tuple[str, object]]:
    own = _list_source_headers(row)
    stated = dict(reversed(own))
    charge = _format_charge(row, stated.get("CHARGE"))
    mode = {1: "positive", -1: "negative"}.get(row["polarity"])
    # Mascot does not define IONMODE, so it is added only where the charge does not give the polarity.
    is_signed = ("-" if row["polarity"] == -1 else "+") in (charge or "")
    found = {
        "TITLE": label.title,
        "PEPMASS": f"{row['mz']!r} {row['intensity']!r}" if row["mz"] and row["intensity"] else row["mz"],
        "CHARGE": charge,
        "RTINSECONDS": None if row["time"] is None else f"{row['time'] * 60:.12g}",
        "SCANS": label.scans,
        "MSLEVEL": None if row["level"] == (1 if row["mz"] is None else 2) else row["level"],
        "IONMODE": None if is_signed or {"IONMODE", "ION_MODE"} & set(stated) else mode,
    }
    yield from ((key, value) for key, value in found.items() if value is not None)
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
    own, chosen = archive.facet(SPECTRUM), as_peak_lists.select_identifiable(archive)
    if not len(chosen):
        raise MzPeakError("there are no spectra to write")
    mz, charge = fields.read_precursor_ion(archive)
    ion = fields.read_first_ion(archive, own.keys)
    columns = {
        "id": own.column("id", TEXT),
        "index": ragged.to_arrow(own.keys),
        "energy": fields.read_collision_energy(archive.facet(SPECTRUM, "precursor").take_first(own.keys)),
        "mz": mz,
        "charge": charge,
        "intensity": ion.number(terms.PEAK_INTENSITY),
        "possible_charges": _read_possible_charges(ion),
        "run": own.column("source_run", TEXT),
        "polarity": fields.read_spectrum_polarity(archive, own),
        "time": fields.read_time(archive, SPECTRUM),
        "scan": fields.read_scan_number(own),
        "level": fields.read_ms_level(own),
        # Other formats' parameters are not MGF's, and some search engines stop at a key they do not know.
        "parameters": parameter_tables.list_parameters(own)
        if as_peak_lists.is_peak_list(archive)
        else pa.nulls(own.length),
    }
    spectra = pa.table(columns)
    labels = iter(_label_spectra(spectra.take(chosen), path))
    with atomic.draft_file(path, overwrite) as file:
        for rows, signal in as_peak_lists.stream_centroids(archive, chosen):
            for row, peaks in zip(spectra.take(rows).to_pylist(), _format_peaks(signal), strict=True):
                head = "".join(
                    f"{key}={' '.join(str('' if value is None else value).splitlines())}\n"
                    for key, value in _list_headers(row, next(labels))
                )
                file.write(f"BEGIN IONS\n{head}{peaks}END IONS\n\n".encode())
