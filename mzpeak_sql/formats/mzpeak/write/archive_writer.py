"""The archive writer: batches go in, and a finished archive comes out."""

from __future__ import annotations

import hashlib
import io
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, cast

import numpy as np
import pyarrow as pa

from mzpeak_sql.errors import MzPeakError, describe_os_error
from mzpeak_sql.files.blobs import Blob, Stream
from mzpeak_sql.files.locate import INDEX_NAME, Path, resolve_path
from mzpeak_sql.files.uploads import draft_upload
from mzpeak_sql.files.urls import Url
from mzpeak_sql.formats.finding import derive_run_name
from mzpeak_sql.formats.mzpeak.read.archive import FILE_METADATA_KEYS, Archive
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES, SPECTRUM, Entity
from mzpeak_sql.formats.mzpeak.read.json_text import Json
from mzpeak_sql.formats.mzpeak.write import file_json
from mzpeak_sql.formats.mzpeak.write.batch import Batch
from mzpeak_sql.formats.mzpeak.write.centroiding import centroid_batch, record_centroiding
from mzpeak_sql.formats.mzpeak.write.facet_schema import REFERENCES
from mzpeak_sql.formats.mzpeak.write.metadata_writer import MetadataWriter
from mzpeak_sql.formats.mzpeak.write.options import Options
from mzpeak_sql.formats.mzpeak.write.packaging import check_target, package_members
from mzpeak_sql.formats.mzpeak.write.preparation import prepare_batch
from mzpeak_sql.formats.mzpeak.write.profiles import (
    PixelRange,
    declare_imaging,
    number_steps,
    resolve_references,
)
from mzpeak_sql.formats.mzpeak.write.signal_schema import SignalSchema
from mzpeak_sql.formats.mzpeak.write.signal_writer import SignalWriter
from mzpeak_sql.formats.mzpeak.write.vocabularies import find_prefixes, list_vocabularies


def _compute_checksum(file: IO[bytes]) -> str:
    digest = hashlib.sha512()
    file.seek(0)
    while block := file.read(2**22):
        digest.update(block)
    return digest.hexdigest()


class ArchiveWriter:
    """Builds the members in scratch files beside the target. They have no names, so a kill leaves nothing."""

    def __init__(self, path: str, options: Options, cleanup: ExitStack) -> None:
        self.path, self._options, self._cleanup = path, options, cleanup
        self.metadata: Json = {}
        self.run_id = derive_run_name(path)  # For a run whose metadata gives none.
        self._worker = ThreadPoolExecutor(1)
        self._facets: dict[Entity, MetadataWriter] = {}
        self._signals: dict[tuple[Entity, str], SignalWriter] = {}
        self._others: list[tuple[str, Json | None, Blob]] = []
        self._pixels = PixelRange()
        self._had_profiles = False  # Whether `centroid` has replaced any.
        self._start(SPECTRUM)

    def _open_scratch(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(self.path)))  # noqa: SIM115

        def discard() -> None:
            with suppress(OSError):  # Closing flushes, which fails again on a full disk.
                file.close()

        self._cleanup.callback(discard)
        return file

    def _start(self, entity: Entity) -> None:
        options = self._options
        self._facets[entity] = MetadataWriter(entity, options.split, self._open_scratch)
        for kind in ("data_arrays", "peaks"):
            # Chunks pay for mass spectra only. Readers of packed archives expect their peaks as points.
            chunked = options.chunked and entity is SPECTRUM and (kind != "peaks" or options.split)
            marked = options.zeros == "mark" and entity is SPECTRUM and kind != "peaks"
            schema = SignalSchema(
                entity, (options.encoding or "delta") if chunked else None, marked, options.split
            )
            self._signals[entity, kind] = SignalWriter(schema, self._open_scratch, self._worker)

    def count(self, entity: Entity) -> int:
        """How many entries of this entity have been added, which is the index that the next must have."""
        return self._facets[entity].count if entity in self._facets else 0

    def add(self, batch: Batch) -> None:
        entity, indices = batch.entity, batch.facets[None].keys
        if not len(indices):
            return
        assert indices[0] == self.count(entity) and len(indices) == len(batch.signal)
        if entity not in self._facets:
            self._start(entity)
        if entity is SPECTRUM and self._options.centroid:
            batch, had_profiles = centroid_batch(batch)
            self._had_profiles |= had_profiles
        batch, marked = prepare_batch(batch, self._options)
        self._facets[entity].add(batch.facets)
        if entity is SPECTRUM and self._options.split and "scan" in batch.facets:
            self._pixels.add(batch.facets["scan"])
        self._signals[entity, "data_arrays"].add(indices, batch.signal, marked)
        if batch.peaks is not None:
            self._signals[entity, "peaks"].add(indices, batch.peaks, np.zeros(len(indices), np.bool_))

    def settle_level_zero(self) -> None:
        """Store MS level 0 as 1 if, in the end, no spectrum has level 1. A stream cannot know earlier."""
        self._facets[SPECTRUM].settles_level_zero = True

    def add_member(self, name: str, entry: Json | None, blob: Blob) -> None:
        """Copy in a member that we do not interpret, with its entry in the index if it has one."""
        self._others.append((name, entry, blob))

    def _describe_file(self) -> Json:
        """The file-level metadata, completed with what the members turned out to hold."""
        split = self._options.split
        described = record_centroiding(self.metadata) if self._had_profiles else self.metadata
        metadata = file_json.spell_metadata(described, self.run_id, split)
        schemas = [schema for facets in self._facets.values() for schema in facets.schemas.values()]
        number_steps(metadata, split)
        if split:
            resolve_references(
                metadata, *(set().union(*(s.references[r] for s in schemas)) for r in REFERENCES)
            )
            declare_imaging(metadata, self._pixels)
        used = [
            metadata,
            [{"accession": term} for schema in schemas for term in schema.terms],
            [signal.describe_arrays() for signal in self._signals.values()],
            [entry for _, entry, _ in self._others],
        ]
        metadata["cv_list"] = list_vocabularies(metadata.get("cv_list"), set(find_prefixes(used)), split)
        return metadata

    def members(self) -> dict[str, IO[bytes]]:
        split, metadata = self._options.split, self._describe_file()
        footer = {key: json.dumps(metadata[key]) for key in FILE_METADATA_KEYS if key in metadata}
        entries, files = [], {}
        for entity in (entity for entity in ENTITIES.values() if entity in self._facets):
            count, data, peaks = (
                self.count(entity),
                *(self._signals[entity, k] for k in ("data_arrays", "peaks")),
            )
            counts = {f"{entity.name}_count": str(count), f"{entity.name}_data_point_count": str(data.points)}
            members = [
                ({"name": f"{entity.plural}_data.parquet", "data_kind": "data_arrays"}, data.finish(count))
            ]
            if peaks.points:
                members.append(
                    ({"name": f"{entity.plural}_peaks.parquet", "data_kind": "peaks"}, peaks.finish(count))
                )
            for entry, file in members + self._facets[entity].finish(footer | counts):
                kinds = {"entity_type": entity.name, "data_kind": entry["data_kind"]}
                entries.append(
                    entry | {key: kind if split else kind.replace("_", " ") for key, kind in kinds.items()}
                )
                files[entry["name"]] = file
        for name, other, blob in self._others:
            while name in files:
                name = f"original_{name}"
            if other is not None:
                entries.append({"entity_type": "other", "data_kind": "other"} | other | {"name": name})
            files[name] = cast(IO[bytes], Stream(blob))
        for entry in entries if split else ():
            entry["checksum"] = _compute_checksum(files[entry["name"]])
        index = json.dumps({"files": entries, "metadata": metadata}, indent=1)
        return files | {INDEX_NAME: io.BytesIO(index.encode())}

    def stop(self) -> None:
        self._worker.shutdown(cancel_futures=True)
        for signal in self._signals.values():
            signal.abandon()
        for facets in self._facets.values():
            facets.abandon()


@contextmanager
def open_writer(
    path: Path, options: Options, export: Callable[[Archive, str, bool], None] | None = None
) -> Iterator[ArchiveWriter]:
    """Yield a writer whose archive appears at `path` unless the block raises.

    With `export`, the archive is temporary, and `export(archive, path, overwrite)` writes the file from it.
    """
    if isinstance(given := resolve_path(path), Url):
        with (
            draft_upload(given, options.overwrite, options.container == "directory") as local,
            open_writer(local, options, export) as writer,
        ):
            yield writer
        return
    target = given.rstrip("/" + os.sep) or given
    as_directory = options.container == "directory" or (options.container is None and target != given)
    try:
        check_target(target, options.overwrite)
        with ExitStack() as cleanup:
            writer = ArchiveWriter(target, options, cleanup)
            try:
                yield writer
                members = writer.members()
            finally:
                writer.stop()
            if export is not None:
                scratch = cleanup.enter_context(
                    tempfile.TemporaryDirectory(
                        prefix=".mzpeak-sql-", dir=os.path.dirname(os.path.realpath(target))
                    )
                )
                package_members(members, os.path.join(scratch, "spectra"), False, False)
                export(Archive(os.path.join(scratch, "spectra"), target), target, options.overwrite)
            else:
                package_members(members, target, as_directory, options.overwrite)
    except MzPeakError as error:
        raise error.within(target) from error.__cause__
    except OSError as error:
        if error.filename is not None and os.path.dirname(os.path.realpath(target)) not in str(
            error.filename
        ):
            raise  # From the caller's own code.
        raise MzPeakError(f"cannot be written: {describe_os_error(error)}", target) from error
    except pa.ArrowException as error:
        raise MzPeakError(f"a value does not fit its column ({error})", target) from error
