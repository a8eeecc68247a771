"""The checks that keep an output true to its name, and the suffixes of tables and other files without spectra."""

from __future__ import annotations

import os
import re
import warnings

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.registry import MZPEAK, Format, find_format, split_suffix

# The format in which rows are written, by suffix.
ROW_SUFFIXES = {"txt": "table", "table": "table", "pq": "parquet", "tab": "tsv"} | {
    suffix: suffix for suffix in ("csv", "tsv", "json", "parquet", "xlsx")
}
DATABASES = ("duckdb", "ddb", "db")
# Well-known formats outside mass spectrometry. Nothing else is written under their names either.
_OTHERS = "xls xlsm ods sqlite sqlite3 html htm xml pdf png svg docx zip tar h5 hdf5 arrow feather"
OTHER_SUFFIXES = {*ROW_SUFFIXES, *DATABASES, *_OTHERS.split()}


def make_format_error(named: Format, path: str) -> MzPeakError:
    return MzPeakError(
        f"mzpeak-sql does not write {named.name}",
        path,
        remedy=f"End the name in {registry.join_written_suffixes()}.",
    )


def warn_of_unknown_suffix(path: str, what: str) -> None:
    """Warn that the name's suffix does not say `what`.

    The ends of run_0.5 and v1.2 are not taken for suffixes.
    """
    if re.fullmatch(r"[a-z][a-z0-9]{0,7}", suffix := split_suffix(path)[0]):
        warnings.warn(f"{path}: this is written as {what}, which .{suffix} does not say", stacklevel=4)


def check_spectra_name(path: str, container: str | None = None, form: str | None = None) -> str:
    """The key of the format in which spectra go to `path`; an error if the name says another.

    `form` is the format that the user asked for, if any.
    """
    (suffix, compression), named = split_suffix(path), find_format(path)
    is_folder = container == "directory" or path.endswith(("/", os.sep))
    if named and not named.is_written:
        raise make_format_error(named, path)
    if compression and not (compression == "gz" and named and named.is_written_gzipped):
        raise MzPeakError(
            f"{(named or MZPEAK).name} files are not written compressed as .{compression}",
            path,
            remedy=f"Leave .{compression} off the name. A text file can be compressed afterwards.",
        )
    if named and named is not MZPEAK and is_folder:
        raise MzPeakError(
            f"{named.name} is a file, not a folder", path, remedy="For a directory, name it x.mzpeak/."
        )
    asked = next(iter(registry.list_by_suffix(form or "")), None)
    if asked and asked.writer and named is not asked:
        raise MzPeakError(f"the format {form} and a name that ends in .{form} go together", path)
    if named and form is not None and asked is not named:
        raise MzPeakError(
            f"the name says {named.name}, and the format says {form}",
            path,
            remedy=f"The format {suffix} and a name that ends in .{suffix} go together; change one of the two.",
        )
    if suffix in OTHER_SUFFIXES and (suffix != "zip" or is_folder):  # An archive is a ZIP file.
        raise MzPeakError(
            f"spectra are not written as .{suffix}",
            path,
            remedy=f"End the name in {registry.join_written_suffixes()}. "
            "For a table of rows, use COPY or query -o, with no format.",
        )
    if not (named or form or is_folder or suffix == "zip"):
        warn_of_unknown_suffix(path, "an mzPeak archive")
    return (named or MZPEAK).key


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
