"""An mzML or imzML file, streamed into the writer."""

from __future__ import annotations

import warnings

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.finding import list_run_files
from mzpeak_sql.formats.mzml.data_types import parse_count
from mzpeak_sql.formats.mzml.document import Document, Element, describe_place
from mzpeak_sql.formats.mzml.entries import Gatherer, ParsedElement
from mzpeak_sql.formats.mzml.header import MzmlHeader
from mzpeak_sql.formats.mzml.ibd import open_ibd
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, ENTITIES, SPECTRUM, WAVELENGTH
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter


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
            warnings.warn(f"{path}: {cause}", stacklevel=2)


def read_into(writer: ArchiveWriter, path: str) -> None:
    document = Document(path)
    header, external, gatherers = None, None, {}
    for element in document.entries():
        if header is None:
            header, spectra = MzmlHeader(document.root), dict[str, int]()
            gatherers = {entity: Gatherer(entity, header, spectra) for entity in ENTITIES.values()}
            external = next((open_ibd(half, header.contents) for half in list_run_files(path)[1:]), None)
        try:
            entry = ParsedElement(element, header, external)
            gatherer = gatherers[entry.entity]
            gatherer.add(entry)
        except MzPeakError as error:
            raise error.within(path, describe_place(element)) from None
        except RecursionError:
            raise MzPeakError("its elements are nested too deeply", path, describe_place(element)) from None
        if gatherer.is_full:
            writer.add(gatherer.take())
    for gatherer in gatherers.values():
        if len(gatherer):
            writer.add(gatherer.take())
    check_counts(document.root, writer, path)
    writer.settle_level_zero()
    writer.metadata = MzmlHeader(document.root).metadata(path)
