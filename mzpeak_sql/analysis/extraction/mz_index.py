"""The m/z index: a run's points, filled zeros included, in a Parquet file that is sorted by m/z.

Its footer names the format's version and the archive's fingerprint, and gives each row group's first and last
m/z and a checksum of its values. If any of these does not match, queries scan the archive instead.
index_pages.py describes the finer directory that may stand before the footer.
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

from mzpeak_sql.analysis.extraction.index_pages import PAGE_ROWS, PageDirectory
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
from mzpeak_sql.support.memo import get_or_build
from mzpeak_sql.support.ragged import Floats, Ints
from mzpeak_sql.support.threads import map_in_parallel

VERSION = 1
GROUP_ROWS = 2**15
_FEW_GROUPS = 4  # Up to this many are read whole, without loading the directory of pages.
_PAGES_AT_A_TIME = 128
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


def compute_digest(seals: list[list[float]] | Floats, names: list[str]) -> str:
    return hashlib.sha256(np.array(seals, "<f8").tobytes() + json.dumps(names).encode()).hexdigest()


def build_footer(archive: Archive, seals: list[list[float]], names: list[str]) -> dict[str, str]:
    data = np.array(seals, "<f8").tobytes()
    stated = {
        "version": VERSION,
        "fingerprint": compute_fingerprint(archive),
        "digest": compute_digest(seals, names),
    }
    return {_KEY: json.dumps(stated | {"groups": base64.b64encode(data).decode()})}


@dataclass(frozen=True)
class Hits:
    """Points found in the index, in order of m/z."""

    spectrum_index: Ints
    points: Signal  # All the points, as if they were one spectrum.

    @property
    def nbytes(self) -> int:
        return len(self.spectrum_index) * 8 * (2 + len(self.points.arrays))

    def sort_by_spectrum(self) -> Hits:
        order = np.argsort(self.spectrum_index, kind="stable")
        return Hits(self.spectrum_index[order], self.points.points(order, self.points.offsets))

    def take_spectra(self, wanted: Ints) -> Signal:
        """Of hits that are sorted by spectrum."""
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
            self._digest = compute_digest(self._seals, self.names)
            expected = VERSION, compute_fingerprint(archive), self._digest
            self.usable = (stated["version"], stated["fingerprint"], stated["digest"]) == expected
        except _DAMAGE:
            pass

    def _find_groups(self, windows: Windows) -> Ints:
        return np.flatnonzero(windows.touch(self._seals[:, 0], self._seals[:, 1]))

    def _load_directory(self) -> PageDirectory:
        key = PageDirectory, self.file.path, self.file.stamp
        return get_or_build(key, lambda: PageDirectory.read(self.file, len(self.names), self._digest))

    def is_whole(self) -> bool:
        try:
            if self.usable:
                self._load_directory()
                self._read_groups(np.arange(len(self._seals)), Windows(np.zeros(0), np.zeros(0)))
        except _DAMAGE:
            self.usable = False
        return self.usable

    def read_hits(self, windows: Windows, most_rows: float, threads: int) -> Hits | None:
        """The points within the windows; None if that would read over `most_rows`, or the file is damaged."""
        try:
            groups = self._find_groups(windows)
            if len(groups) > _FEW_GROUPS and len((directory := self._load_directory()).records):
                if len(pages := directory.find_pages(windows)) * PAGE_ROWS > most_rows:
                    return None
                batches = [pages[at : at + _PAGES_AT_A_TIME] for at in range(0, len(pages), _PAGES_AT_A_TIME)]
                pieces = map_in_parallel(
                    lambda some: _keep_inside(directory.read_pages(some), windows), batches, threads
                )
                table = pa.concat_tables(pieces) if len(pages) else self._read_groups(pages, windows)
            elif len(groups) * GROUP_ROWS > most_rows:
                return None
            else:
                table = self._read_groups(groups, windows)
        except _DAMAGE:
            self.usable = False
            return None
        columns = {name: ragged.make_contiguous(table[name]) for name in self.names}
        indices, mz = ragged.view_values(columns.pop("spectrum_index")), ragged.view_values(columns.pop("mz"))
        arrays = {ArrayKind(name, "", name, None): values for name, values in columns.items()}
        return Hits(indices, Signal(np.array([0, len(mz)]), mz, arrays))

    def _read_groups(self, groups: Ints, windows: Windows) -> pa.Table:
        file = pq.ParquetFile(Stream(self.file), metadata=self._metadata, pre_buffer=False)
        pieces = [file.schema_arrow.empty_table()]
        for number in groups.tolist():
            group = file.read_row_group(number, use_threads=False)
            if seal_group(group) != self._seals[number].tolist():
                raise ValueError
            pieces.append(_keep_inside(group, windows))
        return pa.concat_tables(pieces)


def _keep_inside(rows: pa.Table, windows: Windows) -> pa.Table:
    """Of rows that ascend in m/z, those within the windows."""
    mz = ragged.view_values(ragged.make_contiguous(rows["mz"]))
    begins, ends = np.searchsorted(mz, windows.low), np.searchsorted(mz, windows.high, "right")
    return rows.take(ragged.to_arrow(ragged.expand_ranges(begins, ends - begins)))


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
