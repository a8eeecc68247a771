"""What a file name's suffix says of its format, and the checks that keep an output true to its name."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass

from mzpeak_sql.errors import MzPeakError


@dataclass(frozen=True)
class Format:
    """A mass spectrometry format."""

    name: str
    reader: str | None = None  # The module in sources/ that has its `read_into(writer, path)`.
    is_written: bool = False
    is_lines: bool = False  # Plain lines of text, which a query could put together by itself.
    is_vendor: bool = False


MZPEAK = Format("mzPeak", is_written=True)
MGF = Format("MGF", "peak_lists.reading", is_written=True, is_lines=True)
_VENDORS = "raw d wiff wiff2 wiff.scan baf tdf tsf yep lcd qgd uimf"
_UNREAD = "mzXML mzData mz5 mzMLb mzDB CDF ibd mzIdentML mzid pepXML traML sqMass blib cms1 cms2 bms1 bms2"
# By suffix, in lower case.
SPECTRUM_FORMATS = {
    "mzpeak": MZPEAK,
    "mgf": MGF,
    "mzml": Format("mzML", "mzml.reading"),
    "imzml": Format("imzML", "mzml.reading"),
    "msp": Format("MSP", "peak_lists.reading", is_lines=True),
    **{name.lower(): Format(name) for name in _UNREAD.split()},
    **{
        name.lower(): Format(name, is_lines=True)
        for name in ("MS1", "MS2", "DTA", "PKL", "sptxt", "mzTab", "JDX")
    },
    **dict.fromkeys(_VENDORS.split(), Format("a vendor's raw data", is_vendor=True)),
}
WRITTEN = tuple(suffix for suffix, found in SPECTRUM_FORMATS.items() if found.is_written)
# The format in which rows are written, by suffix.
ROW_SUFFIXES = {"txt": "table", "table": "table", "pq": "parquet", "tab": "tsv"} | {
    suffix: suffix for suffix in ("csv", "tsv", "json", "parquet", "xlsx")
}
DATABASES = ("duckdb", "ddb", "db")
# Well-known formats outside mass spectrometry. Nothing else is written under their names either.
_OTHERS = "xls xlsm ods sqlite sqlite3 html htm xml pdf png svg docx zip tar h5 hdf5 arrow feather"
OTHER_SUFFIXES = {*ROW_SUFFIXES, *DATABASES, *_OTHERS.split()}
_COMPRESSIONS = ("gz", "bz2", "xz", "zst")


def split_suffix(path: str) -> tuple[str, str]:
    """The format's suffix and the compression's, in lower case or empty: ("mzml", "gz") for run.mzML.gz."""
    parts = os.path.basename(path.rstrip("/" + os.sep)).lower().split(".")[1:]
    compression = parts.pop() if parts and parts[-1] in _COMPRESSIONS else ""
    double = ".".join(parts[-2:])
    return double if double in SPECTRUM_FORMATS else "".join(parts[-1:]), compression


def find_format(path: str) -> Format | None:
    """The mass spectrometry format that a name says, if any."""
    return SPECTRUM_FORMATS.get(split_suffix(path)[0])


def make_format_error(named: Format, path: str) -> MzPeakError:
    return MzPeakError(
        f"mzpeak-sql does not write {named.name}",
        path,
        remedy="End the name in .mzpeak for an archive, or in .mgf for a peak list.",
    )


def warn_of_unknown_suffix(path: str, what: str) -> None:
    """Warn that the name's suffix does not say `what`.

    The ends of run_0.5 and v1.2 are not taken for suffixes.
    """
    if re.fullmatch(r"[a-z][a-z0-9]{0,7}", suffix := split_suffix(path)[0]):
        warnings.warn(f"{path}: this is written as {what}, which .{suffix} does not say", stacklevel=4)


def check_spectra_name(path: str, container: str | None = None, form: str | None = None) -> str:
    """The format, one of `WRITTEN`, in which spectra go to `path`; an error if the name says another.

    `form` is the format that the user asked for, if any.
    """
    (suffix, compression), named = split_suffix(path), find_format(path)
    is_folder = container == "directory" or path.endswith(("/", os.sep))
    if named and not named.is_written:
        raise make_format_error(named, path)
    if compression:
        raise MzPeakError(
            "archives and MGF files are not written compressed",
            path,
            remedy=f"Leave .{compression} off the name. An MGF file can be compressed afterwards.",
        )
    if named is MGF and is_folder:
        raise MzPeakError("MGF is a file, not a folder", path, remedy="For a directory, name it x.mzpeak/.")
    if form == "mgf" and named is not MGF:
        raise MzPeakError("the format mgf and a name that ends in .mgf go together", path)
    if named and form not in (None, suffix):
        raise MzPeakError(
            f"the name says {named.name}, and the format says {form}",
            path,
            remedy=f"The format {suffix} and a name that ends in .{suffix} go together; change one of the two.",
        )
    if suffix in OTHER_SUFFIXES and (suffix != "zip" or is_folder):  # An archive is a ZIP file.
        raise MzPeakError(
            f"spectra are not written as .{suffix}",
            path,
            remedy="End the name in .mzpeak or .mgf. For a table of rows, use COPY or query -o, with no format.",
        )
    if not (named or form or is_folder or suffix == "zip"):
        warn_of_unknown_suffix(path, "an mzPeak archive")
    return suffix if named else "mzpeak"


def check_folder_name(path: str, remedy: str) -> None:
    """Refuse to make a folder under the name of a file. A closing slash says that a folder is meant."""
    suffix, compression = split_suffix(path)
    is_meant = path.endswith(("/", os.sep)) or os.path.isdir(path)
    if find_format(path) or (not is_meant and (compression or suffix in OTHER_SUFFIXES)):
        raise MzPeakError(
            f"this would be a folder, and its name says .{suffix or compression}", path, remedy=remedy
        )
    if not is_meant:
        warn_of_unknown_suffix(path, "a folder")


def check_output_name(path: str, what: str, own_suffixes: tuple[str, ...]) -> None:
    """For an output that has one format only, `what`: refuse a name that says another."""
    suffix, compression = split_suffix(path)
    if compression or find_format(path) or (suffix in OTHER_SUFFIXES and suffix not in own_suffixes):
        raise MzPeakError(
            f"this is written as {what}, and its name says .{compression or suffix}",
            path,
            remedy=f"End the name in .{own_suffixes[0]}.",
        )
    if suffix not in own_suffixes:
        warn_of_unknown_suffix(path, what)
