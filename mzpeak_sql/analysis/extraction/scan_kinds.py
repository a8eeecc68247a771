"""The settings, or aspects, in which scans of one MS level can differ, such as polarity and analyzer.

A trace through scans that differ in one of them zigzags.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzpeak_sql.formats.mzpeak.read import acquisition
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Ints, Numbers


@dataclass(frozen=True)
class Aspect:
    plural: str
    _encode: Callable[[Archive], Ints]
    describe: Callable[[Archive, int], str]  # The setting in words, for a spectrum's row whose code is not 0.

    def encode(self, archive: Archive) -> Ints:
        """A number for each spectrum, equal for equal settings, and 0 where the setting is not known."""
        return archive.get_or_build(self, lambda: self._encode(archive))


def encode_texts(values: pa.Array) -> Ints:
    return ragged.fill_nulls(values.dictionary_encode().indices, -1).astype(np.int64) + 1


def number_combinations(columns: Sequence[Numbers]) -> Ints:
    """Number the distinct combinations of values from 0: the columns [5, 5, 7] and [1, 1, 1] give [0, 0, 1]."""
    combined = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if len(column) and not (column == column[0]).all():
            values, codes = np.unique(column, return_inverse=True)
            combined = np.unique(combined * len(values) + codes, return_inverse=True)[1]
    return combined


def _encode_voltages(archive: Archive) -> Ints:
    """A code for each FAIMS voltage.

    In a run that has some, scans without a voltage get a code of their own.
    """
    voltages = acquisition.read_faims_voltages(archive)
    codes = encode_texts(ragged.to_arrow(voltages, ~np.isnan(voltages)))
    return codes + int(codes.any())


def _describe_voltage(archive: Archive, row: int) -> str:
    voltage = acquisition.read_faims_voltages(archive)[row]
    return "no FAIMS" if np.isnan(voltage) else f"{voltage:g} V"


POLARITY = Aspect(
    "polarities",
    lambda archive: ragged.fill_nulls(read_entries(archive, SPECTRUM).polarity, 0).astype(np.int64),
    lambda archive, row: (
        "positive" if read_entries(archive, SPECTRUM).polarity[row].as_py() > 0 else "negative"
    ),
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
        # DDA's isolation windows hardly ever repeat, so they must not split a trace into lines.
        repeats = aspect in MODES or count <= len(rows) / 2
        if count > kind.max(initial=0) + 1 and repeats and len(np.unique(codes[codes != 0])) > 1:
            kind = finer
            used.append(aspect)
    labels = [
        ", ".join(aspect.describe(archive, row) for aspect in used if aspect.encode(archive)[row])
        for row in rows[np.unique(kind, return_index=True)[1]].tolist()
    ]
    return pa.array(labels, TEXT).take(ragged.to_arrow(kind))


def label_modes(archive: Archive) -> pa.Array:
    """Each spectrum's label, such as "negative"; '' if the spectra of its MS level are all of one kind."""
    levels = ragged.fill_nulls(read_entries(archive, SPECTRUM).ms_level, -1)
    by_level = [np.flatnonzero(levels == level) for level in np.unique(levels)] or [np.zeros(0, np.int64)]
    labels = ragged.join_arrays([label_kinds(archive, rows, MODES) for rows in by_level])
    return labels.take(ragged.to_arrow(np.argsort(np.concatenate(by_level))))
