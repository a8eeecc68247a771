"""Streaming an archive into an indexed mzML file: the header, the entries block by block, the index, the SHA-1."""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import pairwise
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from isal import igzip

from mzpeak_sql.chemistry import terms
from mzpeak_sql.files import atomic
from mzpeak_sql.formats.mzml.write import completion, markup
from mzpeak_sql.formats.mzml.write.elements import ElementFormatter
from mzpeak_sql.formats.mzml.write.encoding import encode_arrays
from mzpeak_sql.formats.mzml.write.run_header import NAMESPACE, SCHEMA, RunHeader
from mzpeak_sql.formats.mzml.write.spectrum_ids import choose_ids
from mzpeak_sql.formats.mzpeak.read import fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, ENTITIES, SPECTRUM, WAVELENGTH, Entity
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.parameters import TEXT
from mzpeak_sql.formats.mzpeak.read.representation import infer_centroids
from mzpeak_sql.formats.mzpeak.read.signal import Signal
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described, read_entries, read_member
from mzpeak_sql.formats.mzpeak.write.batch import Facets, slice_facets
from mzpeak_sql.formats.mzpeak.write.edits import set_term
from mzpeak_sql.formats.registry import split_suffix
from mzpeak_sql.support import activity, ragged
from mzpeak_sql.support.ragged import Bools, Ints

_BLOCK_ENTRIES = 8192
_LISTS = {"spectrum": (SPECTRUM, WAVELENGTH), "chromatogram": (CHROMATOGRAM,)}


class _Sink:
    """Counts, hashes and writes bytes. The last two are done on a second thread, while the next are made."""

    def __init__(self, file: IO[bytes], worker: ThreadPoolExecutor) -> None:
        self._file, self._worker = file, worker
        self._digest = hashlib.sha1(usedforsecurity=False)
        self._pending: Future[None] | None = None
        self.position = 0

    def _store(self, data: bytes) -> None:
        self._digest.update(data)
        self._file.write(data)

    def wait(self) -> None:
        if self._pending:
            self._pending.result()

    def write(self, data: bytes | str) -> None:
        data = data.encode() if isinstance(data, str) else data
        self.wait()
        self._pending = self._worker.submit(self._store, data)
        self.position += len(data)

    def compute_checksum(self) -> str:
        self.wait()
        return self._digest.hexdigest()


def _read_blocks(archive: Archive, entity: Entity) -> Iterator[tuple[int, Signal, Bools]]:
    """The first row and the signal of each block, and which of its entries came from the member of centroids."""
    known = read_entries(archive, entity)
    for start, stop in pairwise(known.blocks.tolist()):
        data, peaks = (
            read_member(archive, entity, kind, known.index[start:stop])[0]
            for kind in ("data_arrays", "peaks")
        )
        if ((data.counts > 0) & (peaks.counts > 0)).any():
            warnings.warn(
                "a spectrum in mzML is a profile or centroids, so centroids stored beside a profile are left out. "
                "For the centroids, pass centroid=True or --centroid.",
                stacklevel=1,
            )
        signal, are_peaks = data.fill_empty_from(peaks).sorted(), (data.counts == 0) & (peaks.counts > 0)
        for at in range(0, len(signal), _BLOCK_ENTRIES):
            end = min(at + _BLOCK_ENTRIES, len(signal))
            yield start + at, signal.slice_entries(at, end), are_peaks[at:end]


def _state_representation(own: Facet, signal: Signal, are_peaks: Bools) -> Facet:
    """Say of each spectrum whether it is centroids, since search engines skip or pick those that do not."""
    stated = fields.is_centroid(own)
    rows, centroid = are_peaks & ~ragged.is_true(stated), are_peaks
    if (unknown := ~ragged.is_present(stated) & ~are_peaks).any():
        inferred, judged = infer_centroids(signal)
        rows, centroid = rows | (unknown & judged), centroid | inferred
    kinds = pc.if_else(ragged.to_arrow(centroid), terms.CENTROID, terms.PROFILE).cast(TEXT)
    return set_term(own, terms.REPRESENTATION, kinds, rows)


class _Writer:
    def __init__(self, archive: Archive, path: str, sink: _Sink) -> None:
        self._archive, self._sink, self._ids = archive, sink, choose_ids(archive)
        self._facets: dict[Entity, Facets] = {
            entity: completion.complete_facets(archive, entity, self._ids) for entity in ENTITIES.values()
        }
        metadata = completion.complete_metadata(archive, self._facets[SPECTRUM][None], self._ids, path)
        self._header = RunHeader(metadata, completion.find_vocabularies(archive))
        self._formatter = ElementFormatter(archive, self._header, self._ids)
        self._done, self._total = 0, sum(map(len, self._ids.written.values()))

    def measure_progress(self) -> float:
        return self._done / max(self._total, 1)

    def _write_entries(self, entity: Entity, tag: str, first: int) -> Iterator[Ints]:
        """Write the entity's elements, numbered from `first`, and yield their offsets."""
        everything, end = self._facets[entity], f"</{tag}>\n".encode()
        stored = read_auxiliary_arrays(self._archive, entity)
        for row, signal, are_peaks in _read_blocks(self._archive, entity):
            keys = everything[None].keys[row : row + len(signal)]
            facets = slice_facets(everything, keys[0], keys[-1] + 1)
            if entity is SPECTRUM:
                facets[None] = _state_representation(facets[None], signal, are_peaks)
            arrays, lengths = encode_arrays(entity, keys, signal, stored)
            ids = self._ids.written[entity][row : row + len(signal)]
            starts = self._formatter.format_starts(entity, facets, ids, first + row, lengths)
            pairs = zip(starts.cast(pa.large_binary()).to_pylist(), arrays, strict=True)
            pieces = [piece for pair in pairs for piece in (*pair, end)]
            yield self._sink.position + ragged.make_offsets(list(map(len, pieces)))[:-1:3]
            self._sink.write(b"".join(pieces))
            self._done += len(signal)

    def _write_list(self, tag: str, entities: tuple[Entity, ...]) -> str:
        """Write the spectrumList or chromatogramList, unless it is empty, and return its index."""
        ids = pa.concat_arrays([self._ids.written[entity] for entity in entities])
        if not len(ids):
            return ""
        processing = self._header.default_processing
        self._sink.write(f'<{tag}List count="{len(ids)}" defaultDataProcessingRef="{processing}">\n')
        blocks: list[Ints] = []
        for entity in entities:
            blocks += list(self._write_entries(entity, tag, sum(map(len, blocks))))
        self._sink.write(f"</{tag}List>\n")
        offsets = ragged.to_arrow(np.concatenate(blocks)).cast(TEXT)
        lines = markup.join_texts(
            "<offset", markup.format_attribute("idRef", ids), ">", offsets, "</offset>\n"
        )
        return f'<index name="{tag}">\n{markup.gather_texts(lines, np.array([0, len(ids)]))[0].as_py()}</index>\n'

    def write_file(self) -> None:
        sink = self._sink
        sink.write('<?xml version="1.0" encoding="utf-8"?>\n')
        if not self._total:  # The schema has no empty index.
            warnings.warn(f"{self._archive.name}: there are no spectra or chromatograms", stacklevel=1)
            sink.write(f"{self._header.format()}</run>\n</mzML>\n")
            return sink.wait()
        sink.write(f"<indexedmzML {NAMESPACE} {SCHEMA.format('1.1.2_idx')}>\n")
        sink.write(self._header.format())
        indexes = list(filter(None, [self._write_list(tag, entities) for tag, entities in _LISTS.items()]))
        sink.write("</run>\n</mzML>\n")
        offset = sink.position
        sink.write(f'<indexList count="{len(indexes)}">\n{"".join(indexes)}</indexList>\n')
        # The checksum covers the file up to the end of its own start tag.
        sink.write(f"<indexListOffset>{offset}</indexListOffset>\n<fileChecksum>")
        sink.write(f"{sink.compute_checksum()}</fileChecksum>\n</indexedmzML>\n")
        sink.wait()


def write_mzml(archive: Archive, path: str, overwrite: bool) -> None:
    for entity in ENTITIES.values():
        check_signal_is_described(archive, entity)
    with ExitStack() as stack:
        file = stack.enter_context(atomic.draft_file(path, overwrite))
        if split_suffix(path)[1]:  # Offsets and checksum are those of the file once it is unpacked.
            file = stack.enter_context(igzip.IGzipFile("", "wb", 1, file, mtime=0))
        writer = _Writer(archive, path, _Sink(file, stack.enter_context(ThreadPoolExecutor(1))))
        with activity.report_work(f"Writing {os.path.basename(path)}", writer.measure_progress):
            writer.write_file()
