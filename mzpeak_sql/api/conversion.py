"""`convert`: writing one source, such as an mzML file, as an mzPeak archive or another output format."""

from __future__ import annotations

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import Path, resolve_path
from mzpeak_sql.files.urls import StorageOptions
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.formats.mzpeak.write.options import Encoding, Generation, Layout, Options, Packaging, Zeros
from mzpeak_sql.formats.opening import read_into
from mzpeak_sql.formats.suffixes import check_spectra_name
from mzpeak_sql.formats.writing import export_unchanged, open_output


def convert(
    source: Path,
    path: Path,
    *,
    layout: Layout | None = None,
    encoding: Encoding | None = None,
    zeros: Zeros = "keep",
    metadata: Generation = "packed",
    container: Packaging | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    centroid: bool = False,
) -> None:
    """Write one source as an mzPeak archive, or in the format that `path` ends in. The options are those of `write`."""
    check_spectra_name(resolve_path(path), container)
    convert_file(
        resolve_path(source, storage_options),
        resolve_path(path, storage_options),
        Options(layout, encoding, zeros, metadata, container, overwrite, centroid),
    )


def convert_file(source: Path, path: Path, options: Options) -> str:
    found = list(locate_runs(source).values())
    if len(found) != 1:
        raise MzPeakError(f"this names {len(found)} runs, and an archive holds one", str(source))
    if not export_unchanged(found[0], resolve_path(path), options):
        with open_output(path, options) as writer:
            read_into(writer, found[0])
    return resolve_path(path)
