"""The ways in which scans of one MS level differ, such that one line through them all would zigzag."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzpeak_sql import ragged
from mzpeak_sql.archive import acquisition
from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import SPECTRUM
from mzpeak_sql.archive.parameters import TEXT
from mzpeak_sql.archive.reader import entries
from mzpeak_sql.ragged import Ints, Numbers


@dataclass(frozen=True)
class Aspect:
    plural: str
    _encode: Callable[[Archive], Ints]
    describe: Callable[[Archive, int], str]  # Of the spectrum in a row whose code is not 0.

    def encode(self, archive: Archive) -> Ints:
        """A number for each spectrum, equal for equal settings, and 0 where the setting is not known."""
        return archive.remembered(self, lambda: self._encode(archive))


def encode_texts(values: pa.Array) -> Ints:
    return ragged.filled(values.dictionary_encode().indices, -1).astype(np.int64) + 1


def number_combinations(columns: Sequence[Numbers]) -> Ints:
    """For each position, a number from 0 that is equal where all the columns are."""
    combined = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if len(column) and not (column == column[0]).all():
            values, codes = np.unique(column, return_inverse=True)
            combined = np.unique(combined * len(values) + codes, return_inverse=True)[1]
    return combined


def _encode_voltages(archive: Archive) -> Ints:
    """Beside scans with a voltage, having none is a setting too."""
    voltages = acquisition.read_faims_voltages(archive)
    codes = encode_texts(ragged.arrow(voltages, ~np.isnan(voltages)))
    return codes + int(codes.any())


def _describe_voltage(archive: Archive, row: int) -> str:
    voltage = acquisition.read_faims_voltages(archive)[row]
    return "no FAIMS" if np.isnan(voltage) else f"{voltage:g} V"


POLARITY = Aspect(
    "polarities",
    lambda archive: ragged.filled(entries(archive, SPECTRUM).polarity, 0).astype(np.int64),
    lambda archive, row: "positive" if entries(archive, SPECTRUM).polarity[row].as_py() > 0 else "negative",
)
ANALYZER = Aspect(
    "analyzers",
    lambda archive: encode_texts(acquisition.read_analyzers(archive)),
    lambda archive, row: str(acquisition.read_analyzers(archive)[row].as_py()),
)
FAIMS = Aspect("FAIMS voltages", _encode_voltages, _describe_voltage)
SCAN_TYPE = Aspect(
    "scan types",
    lambda archive: encode_texts(acquisition.read_scan_types(archive)),
    lambda archive, row: str(acquisition.read_scan_types(archive)[row].as_py()),
)
ISOLATION = Aspect(
    "isolation windows",
    lambda archive: acquisition.read_isolation_windows(archive).encode(),
    lambda archive, row: f"isolating {acquisition.read_isolation_windows(archive).describe(row)}",
)
SCAN_RANGE = Aspect(
    "scan ranges",
    lambda archive: acquisition.read_scan_windows(archive).encode(),
    lambda archive, row: f"m/z {acquisition.read_scan_windows(archive).describe(row)}",
)
# Scans that differ in one of these measure different things, even where all could have seen an ion.
MODES = (POLARITY, ANALYZER, FAIMS, SCAN_TYPE)


def label_kinds(archive: Archive, rows: Ints, aspects: Sequence[Aspect]) -> pa.Array:
    """A label such as "negative, FTMS" for each of some spectra, from the aspects that tell them apart."""
    kind, used = np.zeros(len(rows), np.int64), []
    for aspect in aspects:
        codes = aspect.encode(archive)[rows]
        finer = number_combinations([kind, codes])
        count = finer.max(initial=0) + 1
        # The windows of DDA hardly repeat, and so make no traces of their own.
        repeats = aspect in MODES or count <= len(rows) / 2
        if count > kind.max(initial=0) + 1 and repeats and len(np.unique(codes[codes != 0])) > 1:
            kind = finer
            used.append(aspect)
    labels = [
        ", ".join(aspect.describe(archive, row) for aspect in used if aspect.encode(archive)[row])
        for row in rows[np.unique(kind, return_index=True)[1]].tolist()
    ]
    return pa.array(labels, TEXT).take(ragged.arrow(kind))


def label_modes(archive: Archive) -> pa.Array:
    """For every spectrum, what tells it from others of its MS level; '' in a run with one mode."""
    levels = ragged.filled(entries(archive, SPECTRUM).ms_level, -1)
    by_level = [np.flatnonzero(levels == level) for level in np.unique(levels)] or [np.zeros(0, np.int64)]
    labels = ragged.joined([label_kinds(archive, rows, MODES) for rows in by_level])
    return labels.take(ragged.arrow(np.argsort(np.concatenate(by_level))))
