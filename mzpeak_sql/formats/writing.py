"""Opening an output for spectra, in the format that its name says."""

from __future__ import annotations

from contextlib import AbstractContextManager

from mzpeak_sql.files.locate import Path, resolve_path
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter, open_writer
from mzpeak_sql.formats.mzpeak.write.options import Options


def open_output(path: Path, options: Options) -> AbstractContextManager[ArchiveWriter]:
    """A writer whose spectra appear at `path` unless the block raises.

    Another format is written from a temporary archive. So whatever can become an archive can become any format.
    """
    named = registry.find_format(resolve_path(path))
    return open_writer(path, options, named.load(named.writer) if named and named.writer else None)
