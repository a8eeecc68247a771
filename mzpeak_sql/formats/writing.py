"""Opening an output for spectra, in the format that its name says."""

from __future__ import annotations

import warnings
from contextlib import AbstractContextManager
from dataclasses import replace

from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files.locate import Path, resolve_path
from mzpeak_sql.files.urls import is_url
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.auxiliary import read_auxiliary_arrays
from mzpeak_sql.formats.mzpeak.read.entities import ENTITIES
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter, open_writer
from mzpeak_sql.formats.mzpeak.write.carrying import check_before_copy
from mzpeak_sql.formats.mzpeak.write.options import Options
from mzpeak_sql.formats.opening import detect_format

_OF_ARCHIVES = ("layout", "encoding", "metadata", "container")


def _drop_archive_options(options: Options, named: registry.Format) -> Options:
    """Warn of options that only an archive has. Left in, Numpress or null marking would change the values."""
    defaults = {name: getattr(Options(), name) for name in _OF_ARCHIVES}
    unused = [
        f"{name}={getattr(options, name)!r}" for name in defaults if getattr(options, name) != defaults[name]
    ]
    if unused:
        warnings.warn(
            f"{named.name} is written without {' and '.join(unused)}, which only mzPeak has", stacklevel=2
        )
    if options.zeros == "mark":
        warnings.warn(f"{named.name} has no null marking, so zeros='mark' only strips zeros", stacklevel=2)
        options = replace(options, zeros="strip")
    return replace(options, **defaults)


def open_output(path: Path, options: Options) -> AbstractContextManager[ArchiveWriter]:
    """A writer whose spectra appear at `path` unless the block raises.

    Another format is written from a temporary archive. So whatever can become an archive can become any format.
    """
    named = registry.find_format(resolve_path(path))
    if named and named.writer:
        return open_writer(path, _drop_archive_options(options, named), named.load(named.writer))
    return open_writer(path, options)


def export_unchanged(source: str, path: str, options: Options) -> bool:
    """Write an archive in another format with no temporary copy, if the copy would change nothing. Whether it did."""
    named = registry.find_format(path)
    if not (named and named.writer and named.takes_any_archive) or is_url(path):
        return False
    if options != Options(overwrite=options.overwrite) or detect_format(source) is not registry.MZPEAK:
        return False
    archive = Archive(source)
    # Only the archive writer sorts auxiliary arrays along with their points.
    if any(len(read_auxiliary_arrays(archive, entity).keys) for entity in ENTITIES.values()):
        return False
    check_before_copy(archive)
    try:
        named.load(named.writer)(archive, path, options.overwrite)
    except MzPeakError as error:
        raise error.within(path) from error.__cause__
    return True
