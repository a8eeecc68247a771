"""An mzXML file, streamed into the writer."""

from __future__ import annotations

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzml.document import Dialect, Document, describe_place
from mzpeak_sql.formats.mzml.entries import Gatherer
from mzpeak_sql.formats.mzml.header import MzmlHeader
from mzpeak_sql.formats.mzml.reading import check_counts
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter
from mzpeak_sql.formats.mzxml.header import translate_header
from mzpeak_sql.formats.mzxml.scans import ParsedScan

_MZXML = Dialect("mzXML", ("mzXML", "msRun"), "msRun", ("scan",))  # In version 1, msRun is the root.


def read_into(writer: ArchiveWriter, path: str) -> None:
    document = Document(path, _MZXML)
    header, gatherer = None, None
    for outermost in document.entries():
        if gatherer is None:  # The document drops the header along with the first scan.
            header = translate_header(document.root)
            gatherer = Gatherer(SPECTRUM, MzmlHeader(header), {})
        for scan in outermost.iter("{*}scan"):
            try:
                gatherer.add(ParsedScan(scan))
            except MzPeakError as error:
                raise error.within(path, describe_place(scan)) from None
            if gatherer.is_full:
                writer.add(gatherer.take())
    if gatherer is not None and len(gatherer):
        writer.add(gatherer.take())
    header = translate_header(document.root) if header is None else header
    check_counts(header, writer, path)
    writer.settle_level_zero()
    writer.metadata = MzmlHeader(header).metadata(path)
