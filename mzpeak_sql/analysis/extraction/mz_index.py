"""The m/z index: a run's points, filled zeros included, in a Parquet file that is sorted by m/z.

Its footer names the format's version and the archive's fingerprint, and gives each row group's first and last
m/z and a checksum of its values. If any of these does not match, queries scan the archive instead.
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from isal import isal_zlib

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.blobs import File, LocalFile, Stream
from mzpeak_sql.files.cache import Slot
from mzpeak_sql.files.locate import MZ_INDEX_SUFFIX
from mzpeak_sql.files.urls import is_url
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.container import Zip
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.formats.mzpeak.read.signal import ArrayKind, Signal
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints

VERSION = 1
GROUP_ROWS = 2**15
_KEY = "mzpeak_sql_index"
_DAMAGE = (
    MzPeakError,
    pa.ArrowException,
    OSError,
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    AttributeError,
)


def locate_beside(archive: Archive) -> str | None:
    """The index's path beside the archive.

    None for a remote or converted source, whose index goes in the cache.
    """
    return (
        archive.path + MZ_INDEX_SUFFIX
        if archive.source == archive.path and not is_url(archive.path)
        else None
    )


def locate_in_cache(archive: Archive) -> Slot:
    return Slot.for_sources(
        "index",
        [archive.source],
        ".parquet",
        known_state=is_url(archive.source) and compute_fingerprint(archive),
    )


def compute_fingerprint(archive: Archive) -> str:
    """A hash that ties an index to the archive's content.

    For a ZIP file it covers the members' sizes and checksums, and so survives copying. A directory has no
    checksums, so its files' sizes and times are used.
    """
    container, members = archive.container, sorted(archive.known.items())
    if isinstance(container, Zip):
        marks: list[object] = [
            (info.file_size, info.CRC) for _, m in members if (info := container.entries.get(m.name))
        ]
    else:
        marks = [blob.stamp[:2] for _, m in members if isinstance(blob := m.blob, File)]
    return hashlib.sha256(json.dumps([[role for role, _ in members], marks]).encode()).hexdigest()


def seal_group(group: pa.Table) -> list[float]:
    """A row group's first and last m/z, and its checksum."""
    checksum = 0
    for column in map(ragged.make_contiguous, group.columns):
        checksum = isal_zlib.crc32(np.ascontiguousarray(ragged.fill_nulls(column, 0)), checksum)
    mz = ragged.view_values(ragged.make_contiguous(group["mz"]))
    return [float(mz[0]), float(mz[-1]), float(checksum)]


def _compute_digest(seals: bytes, names: list[str]) -> str:
    return hashlib.sha256(seals + json.dumps(names).encode()).hexdigest()


def build_footer(archive: Archive, seals: list[list[float]], names: list[str]) -> dict[str, str]:
    data = np.array(seals, "<f8").tobytes()
    stated = {
        "version": VERSION,
        "fingerprint": compute_fingerprint(archive),
        "digest": _compute_digest(data, names),
    }
    return {_KEY: json.dumps(stated | {"groups": base64.b64encode(data).decode()})}


@dataclass(frozen=True)
class Hits:
    """Points found in the index, in order of spectrum and then of m/z."""

    spectrum_index: Ints
    points: Signal  # All the points, as if they were one spectrum.

    @property
    def nbytes(self) -> int:
        return len(self.spectrum_index) * 8 * (2 + len(self.points.arrays))

    def take_spectra(self, wanted: Ints) -> Signal:
        begins = np.searchsorted(self.spectrum_index, wanted)
        counts = np.searchsorted(self.spectrum_index, wanted, "right") - begins
        return self.points.points(ragged.expand_ranges(begins, counts), ragged.make_offsets(counts))


class MzIndex:
    def __init__(self, file: LocalFile, archive: Archive) -> None:
        self.file, self.usable, self.nbytes = file, False, 0
        try:
            self._metadata = pq.read_metadata(Stream(file))
            stated = json.loads(self._metadata.metadata[_KEY.encode()])
            data, self.names = base64.b64decode(stated["groups"]), self._metadata.schema.names
            self._seals: Floats = np.frombuffer(data, "<f8").reshape(self._metadata.num_row_groups, 3)
            self.nbytes = 8 * self._metadata.serialized_size
            expected = VERSION, compute_fingerprint(archive), _compute_digest(data, self.names)
            self.usable = (stated["version"], stated["fingerprint"], stated["digest"]) == expected
        except _DAMAGE:
            pass

    def groups(self, windows: Windows) -> Ints:
        return np.flatnonzero(windows.touch(self._seals[:, 0], self._seals[:, 1]))

    def is_whole(self) -> bool:
        nothing = Windows(np.zeros(0), np.zeros(0))
        return self.usable and self._read(np.arange(len(self._seals)), nothing) is not None

    def hits(self, windows: Windows) -> Hits | None:
        """The points within the windows, or None if the index file turns out to be damaged."""
        table = self._read(self.groups(windows), windows)
        if table is None:
            return None
        order = ragged.to_arrow(
            np.argsort(ragged.view_values(ragged.make_contiguous(table["spectrum_index"])), kind="stable")
        )
        columns = {name: ragged.make_contiguous(table[name]).take(order) for name in self.names}
        indices, mz = ragged.view_values(columns.pop("spectrum_index")), ragged.view_values(columns.pop("mz"))
        arrays = {ArrayKind(name, "", name, None): values for name, values in columns.items()}
        return Hits(indices, Signal(np.array([0, len(mz)]), mz, arrays))

    def _read(self, groups: Ints, windows: Windows) -> pa.Table | None:
        try:
            file = pq.ParquetFile(Stream(self.file), metadata=self._metadata, pre_buffer=False)
            pieces = [file.schema_arrow.empty_table()]
            for number in groups.tolist():
                group = file.read_row_group(number, use_threads=False)
                if seal_group(group) != self._seals[number].tolist():
                    raise ValueError
                pieces.append(
                    group.take(
                        ragged.to_arrow(windows.hits(ragged.view_values(ragged.make_contiguous(group["mz"]))))
                    )
                )
            return pa.concat_tables(pieces)
        except _DAMAGE:
            self.usable = False
            return None


def find_index(archive: Archive) -> MzIndex | None:
    """The run's usable index, if any. Each query looks again, so that a new index is used at once."""
    for place in (locate_beside, lambda archive: locate_in_cache(archive).path):
        path = place(archive)
        if path and os.path.isfile(path):
            try:
                file = LocalFile(path)
            except MzPeakError:
                continue
            index = archive.get_or_build((path, file.stamp), lambda: MzIndex(file, archive))  # noqa: B023
            if index.usable:
                return index
    return None
