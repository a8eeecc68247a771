"""An mzML or imzML file, streamed into the writer."""

from __future__ import annotations

from mzpeak_sql.archive.entities import ENTITIES
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.locate import files_of
from mzpeak_sql.sources.mzml.document import Document, place_of
from mzpeak_sql.sources.mzml.entries import Entry, Gatherer
from mzpeak_sql.sources.mzml.header import Header
from mzpeak_sql.sources.mzml.imaging import binary_half
from mzpeak_sql.writer.archive_writer import ArchiveWriter

_BATCH_POINTS = 2**20
_BATCH_ENTRIES = 4096


def read_into(writer: ArchiveWriter, path: str) -> None:
    document = Document(path)
    header, external, gatherers = None, None, {}
    for element in document.entries():
        if header is None:
            header, spectra = Header(document.root), dict[str, int]()
            gatherers = {entity: Gatherer(entity, header, spectra) for entity in ENTITIES.values()}
            external = next((binary_half(half, header.contents) for half in files_of(path)[1:]), None)
        try:
            entry = Entry(element, header, external)
            gatherer = gatherers[entry.entity]
            gatherer.add(entry)
        except MzPeakError as error:
            raise error.within(path, place_of(element)) from None
        except RecursionError:
            raise MzPeakError("its elements are nested too deeply", path, place_of(element)) from None
        if gatherer.points >= _BATCH_POINTS or len(gatherer) >= _BATCH_ENTRIES:
            writer.add(gatherer.take())
    for gatherer in gatherers.values():
        if len(gatherer):
            writer.add(gatherer.take())
    writer.metadata = Header(document.root).metadata(path)
