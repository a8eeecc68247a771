"""Every mass spectrometry format that mzpeak-sql reads, writes or refuses by name: one entry each.

Readers and writers are named and not imported, so the command line can ask here and still start quickly.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module

from mzpeak_sql.errors import make_missing_extra_error
from mzpeak_sql.files.locate import INDEX_NAME


@dataclass(frozen=True)
class Format:
    """A format. Where two entries have the same suffix or magic, the earlier one that fits the source counts."""

    name: str
    suffixes: tuple[str, ...]  # Without the dot, and matched in any case. The first is its name in FORMAT.
    # "module:function". It is called as function(writer, path), and adds the source to the ArchiveWriter.
    reader: str | None = None
    # "module:function". It is called as function(archive, path, overwrite), and writes the file atomically.
    writer: str | None = None
    extra: str | None = None  # The extra of mzpeak-sql without which those modules cannot be imported.
    raw_library: str | None = None  # The package, in that extra, that reads an instrument's own files.
    magic: bytes | None = None  # First bytes that prove the format, whatever the file's name says.
    pattern: str | None = None  # A regular expression for the text's start, tried if the name does not tell.
    marker: str | None = None  # A folder that holds a file of this name is one run.
    companion: str | None = None  # The suffix of a file beside the source that is part of the run.
    may_be_gzipped: bool = False
    takes_any_archive: bool = False  # Its writer does not need the archive to be a fresh copy of ours.
    is_written_gzipped: bool = False  # Its writer compresses a file whose name ends in .gz.
    is_peak_list: bool = False  # In a folder, it counts only if there are no other runs.
    is_lines: bool = False  # Plain lines of text, which a query could put together by itself.
    is_vendor: bool = False  # Raw data that is refused, whether it is a file or a folder.
    holds_runs: bool = True  # False for results and libraries, which a folder skips without a warning.

    @property
    def key(self) -> str:
        return self.suffixes[0].lower()

    @property
    def is_written(self) -> bool:
        return self is MZPEAK or self.writer is not None

    def load(self, function: str) -> Callable[..., None]:
        """Import this format's `reader` or `writer`."""
        module, name = function.split(":")
        try:
            found: Callable[..., None] = getattr(import_module(module, __package__), name)
        except ModuleNotFoundError as error:
            if self.extra is None:
                raise
            raise make_missing_extra_error(f"{error.name}, which {self.name} needs,", self.extra) from None
        return found


# It has no writer here because every output starts as an archive: see writing.py.
MZPEAK = Format("mzPeak", ("mzpeak",), ".mzpeak.write.carrying:read_into", magic=b"PK", marker=INDEX_NAME)

FORMATS = [
    MZPEAK,
    Format(
        "mzML",
        ("mzML",),
        ".mzml.reading:read_into",
        ".mzml.write.writing:write_mzml",
        pattern=r"<(\w+:)?(indexed)?mzML\b",
        may_be_gzipped=True,
        takes_any_archive=True,
        is_written_gzipped=True,
    ),
    Format(
        "mzXML",
        ("mzXML",),
        ".mzxml.reading:read_into",
        pattern=r"<(\w+:)?(mzXML|msRun)\b",
        may_be_gzipped=True,
    ),
    Format("imzML", ("imzML",), ".mzml.reading:read_into", companion="ibd", may_be_gzipped=True),
    Format(
        "MGF",
        ("mgf",),
        ".peak_lists.reading:read_mgf",
        ".peak_lists.mgf_writer:write_mgf",
        pattern=r"(?im)^[ \t]*BEGIN[ \t]*IONS[ \t]*$",
        may_be_gzipped=True,
        is_peak_list=True,
        is_lines=True,
    ),
    Format(
        "MSP",
        ("msp",),
        ".peak_lists.reading:read_msp",
        # A count of peaks, or else a name with only headers between it and a peak.
        pattern=r"(?im)^[ \t]*Num(ber[ _]?of)?[ _]*Peaks[ \t]*[:=]"
        r"|^Name[ \t]*:.*\n((?!Name)[a-z][^:\n]*:.*\n)*+[0-9.]+[ \t]+[0-9]",
        may_be_gzipped=True,
        is_peak_list=True,
        is_lines=True,
    ),
    Format(
        "Thermo .raw",
        ("raw",),
        ".vendor.reading:read_thermo",
        raw_library="opentfraw",
        extra="vendor",
        magic=b"\x01\xa1F\0i\0n\0n\0",
    ),
    Format(
        "timsTOF .d",
        ("d",),
        ".vendor.reading:read_bruker",
        raw_library="pymzdata",
        extra="vendor",
        marker="analysis.tdf",
    ),
    # The rest are known only so that they are refused with a remedy, as sources and as names of outputs.
    Format(
        "a vendor's raw data",
        ("raw", "d", "wiff", "wiff2", "wiff.scan", "baf", "tdf", "tsf", "yep", "lcd", "qgd", "uimf"),
        is_vendor=True,
    ),
    Format("mzData", ("mzData", "mzData.xml")),
    *(Format(name, (name,)) for name in ("mz5", "mzMLb", "CDF")),
    *(Format(name, (name,), is_lines=True) for name in ("MS1", "MS2")),
    *(
        Format(name, (name,), is_lines=True, holds_runs=False)
        for name in ("DTA", "PKL", "sptxt", "mzTab", "JDX")
    ),
    *(
        Format(name, (name,), holds_runs=False)
        for name in ("mzDB", "ibd", "mzIdentML", "mzid", "pepXML", "traML", "sqMass", "blib")
    ),
    *(Format(name, (name,), holds_runs=False) for name in ("cms1", "cms2", "bms1", "bms2")),
]
_COMPRESSIONS = ("gz", "bz2", "xz", "zst")


def list_read() -> list[Format]:
    return [entry for entry in FORMATS if entry.reader]


def list_written() -> list[Format]:
    return [entry for entry in FORMATS if entry.is_written]


def list_by_suffix(suffix: str) -> list[Format]:
    """The formats that have this suffix, which is given in lower case."""
    return [entry for entry in FORMATS if suffix in map(str.lower, entry.suffixes)]


def split_suffix(path: str) -> tuple[str, str]:
    """The format's suffix and the compression's, in lower case or empty: ("mzml", "gz") for run.mzML.gz."""
    parts = os.path.basename(path.rstrip("/" + os.sep)).lower().split(".")[1:]
    compression = parts.pop() if parts and parts[-1] in _COMPRESSIONS else ""
    double = ".".join(parts[-2:])
    return double if len(parts) > 1 and list_by_suffix(double) else "".join(parts[-1:]), compression


def find_format(path: str) -> Format | None:
    """The format that a name says, if any. The file need not exist."""
    return next(iter(list_by_suffix(split_suffix(path)[0])), None)


def find_folder_format(path: str) -> Format | None:
    """The format of a local folder that is one run, such as an unpacked archive."""
    marked = (entry for entry in FORMATS if entry.marker and os.path.isfile(os.path.join(path, entry.marker)))
    return next(marked, None)


def find_source_format(path: str) -> Format | None:
    """A source's format, as far as it shows without reading a file.

    Vendors share suffixes: Thermo's .raw is a file and Waters' a folder, and only a marker tells Bruker's .d from
    Agilent's. So a source that does not fit the first entry of its suffix goes to a later one.
    """
    if marked := find_folder_format(path):
        return marked
    named, is_folder = list_by_suffix(split_suffix(path)[0]), os.path.isdir(path)
    fitting = [entry for entry in named if entry.is_vendor or not (is_folder or entry.marker)]
    return next(iter(fitting or named), None)


def is_readable_as(path: str, entry: Format) -> bool:
    """Whether `entry` has a reader, and it takes the compression that the name says."""
    compression = split_suffix(path)[1]
    return entry.reader is not None and (not compression or (compression == "gz" and entry.may_be_gzipped))


def _join_words(words: list[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def join_names(entries: Iterable[Format], conjunction: str = "or") -> str:
    """For messages and help: "mzPeak or MGF"."""
    return _join_words([entry.name for entry in entries], conjunction)


def join_written_suffixes() -> str:
    """For messages and help: ".mzpeak or .mgf"."""
    return _join_words([f".{entry.suffixes[0]}" for entry in list_written()], "or")


def describe_read() -> str:
    """The remedy for a file that is not recognised."""
    return f"mzpeak-sql reads {join_names(list_read(), 'and')}."
