"""An MGF or MSP file, streamed into the writer as Thin Waist batches."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.chemistry import terms
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read.parameter_tables import FIELDS
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter
from mzpeak_sql.formats.mzpeak.write.file_json import make_parameter, record_conversion
from mzpeak_sql.formats.peak_lists import mgf, msp
from mzpeak_sql.formats.peak_lists.fields import parse_fields
from mzpeak_sql.formats.peak_lists.lines import Record
from mzpeak_sql.formats.peak_lists.peaks import Peaks, read_peaks
from mzpeak_sql.formats.thin_waist import PeakArrays, SpectrumBatch, write_records
from mzpeak_sql.support import ragged

_BATCH_CHARACTERS = 2**24


def _make_batch(rows: list[dict[str, Any]], peaks: list[Peaks]) -> SpectrumBatch:
    columns: dict[str, Any] = {name: [row[name] for row in rows] for name in rows[0]}
    pairs = [pair for row in columns["parameters"] for pair in row]
    nothing = pa.nulls(len(pairs), TEXT)
    names, values = (pa.array([pair[at] for pair in pairs], TEXT) for at in (0, 1))
    items = pa.StructArray.from_arrays(
        [nothing, names, pc.if_else(pc.equal(values, ""), None, values), nothing], FIELDS
    )
    columns["parameters"] = ragged.make_lists(
        ragged.make_offsets(list(map(len, columns["parameters"]))), items
    )
    further = {}
    if any(some.annotations for some in peaks):
        notes = np.concatenate([np.array(some.annotations or [""] * len(some.mz), object) for some in peaks])
        further["annotation"] = np.where(notes == "", None, notes)  # type: ignore[call-overload]
    mz, intensity = (
        np.concatenate([some.mz for some in peaks]),
        np.concatenate([some.intensity for some in peaks]),
    )
    return SpectrumBatch(
        peaks=PeakArrays(mz, intensity, further=further), counts=[len(some.mz) for some in peaks], **columns
    )


def _read_batches(records: Iterator[Record], in_minutes: bool) -> Iterator[SpectrumBatch]:
    rows, peaks, size, titles = [], [], 0, set[int]()
    for index, record in enumerate(records):
        row = parse_fields(record, in_minutes) | {"spectrum_id": index, "is_centroid": True}
        if not row["native_id"] or hash(row["native_id"]) in titles:
            row["native_id"] = f"index={index}"
        titles.add(hash(row["native_id"]))
        rows.append(row)
        peaks.append(read_peaks(record))
        if (size := size + record.size + 256) > _BATCH_CHARACTERS:
            yield _make_batch(rows, peaks)
            rows, peaks, size = [], [], 0
    if rows:
        yield _make_batch(rows, peaks)
    if not titles:
        raise MzPeakError("the file holds no spectra")


def write_peak_lists(
    writer: ArchiveWriter, path: str, name: str, records: Iterator[Record], in_minutes: bool = False
) -> None:
    """Add the records of any text format of headers and peak lines. For `in_minutes`, see `parse_fields`."""
    write_records(writer, _read_batches(records, in_minutes))
    writer.metadata = record_conversion({}, path, make_parameter(terms.PEAK_LIST_FORMAT, value=name))


def read_mgf(writer: ArchiveWriter, path: str) -> None:
    write_peak_lists(writer, path, "MGF", mgf.read_records(path))


def read_msp(writer: ArchiveWriter, path: str) -> None:
    write_peak_lists(writer, path, "MSP", msp.read_records(path), in_minutes=True)
