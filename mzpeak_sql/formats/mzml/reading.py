"""An mzML or imzML file, streamed into the writer."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.finding import list_run_files
from mzpeak_sql.formats.mzml.data_types import parse_count
from mzpeak_sql.formats.mzml.document import Document, Element, describe_place
from mzpeak_sql.formats.mzml.elements import ParsedElement, Repeat
from mzpeak_sql.formats.mzml.entries import Gatherer
from mzpeak_sql.formats.mzml.header import MzmlHeader
from mzpeak_sql.formats.mzml.ibd import open_ibd
from mzpeak_sql.formats.mzml.shortcut import read_remaining
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, ENTITIES, SPECTRUM, WAVELENGTH
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter
from mzpeak_sql.formats.source_warnings import note_doubt


def check_counts(root: Element, writer: ArchiveWriter, path: str) -> None:
    """Warn if the file holds fewer entries than it declares, and raise if it holds none at all.

    Programs that filter a file often leave its count stale.
    """
    spectra, chromatograms = writer.count(SPECTRUM) + writer.count(WAVELENGTH), writer.count(CHROMATOGRAM)
    for tag, plural, held in (
        ("spectrum", "spectra", spectra),
        ("chromatogram", "chromatograms", chromatograms),
    ):
        declared = sum(parse_count(found.get("count")) or 0 for found in root.iter(f"{{*}}{tag}List"))
        if held < declared:
            cause = f"the file declares {declared:,} {plural}, but holds {f'{held:,}' if held else 'none'}"
            if not spectra + chromatograms:
                raise MzPeakError(cause, path, remedy="Convert the raw data again.")
            note_doubt(cause)


def _describe_item(item: Element | Repeat) -> str:
    return f"spectrum {item.id!r}" if isinstance(item, Repeat) else describe_place(item)


def _read_entries(document: Document, is_imaging: bool) -> Generator[Element | Repeat, None, None]:
    """The parser reads up to the first entry, and so the header. imzML's arrays are not in its text."""
    with document.expect_whole():
        for block in document.blocks:
            header = None
            for element in document.feed(block):
                yield element
                header = header or (None if is_imaging else MzmlHeader(document.root))
            if header:
                yield from read_remaining(document, header)


def read_into(writer: ArchiveWriter, path: str) -> None:
    document, halves = Document(path), list_run_files(path)[1:]
    header, external, gatherers = None, None, {}
    with closing(_read_entries(document, bool(halves))) as entries:
        for item in entries:
            if header is None:
                header, spectra = MzmlHeader(document.root), dict[str, int]()
                gatherers = {entity: Gatherer(entity, header, spectra) for entity in ENTITIES.values()}
                external = next((open_ibd(half, header.contents) for half in halves), None)
            try:
                if isinstance(item, Repeat):
                    gatherer = gatherers[item.template.entity]
                    gatherer.add_repeat(item)
                else:
                    entry = ParsedElement(item, header, external)
                    gatherer = gatherers[entry.entity]
                    gatherer.add(entry)
            except MzPeakError as error:
                raise error.within(path, _describe_item(item)) from None
            except RecursionError:
                raise MzPeakError("its elements are nested too deeply", path, _describe_item(item)) from None
            if gatherer.is_full:
                writer.add(gatherer.take())
    for gatherer in gatherers.values():
        if len(gatherer):
            writer.add(gatherer.take())
    check_counts(document.root, writer, path)
    writer.settle_level_zero()
    writer.metadata = MzmlHeader(document.root).metadata(path)
