"""Opening an output for spectra, in the format that its name says."""

from __future__ import annotations

import warnings
from contextlib import AbstractContextManager
from dataclasses import replace

from mzpeak_sql.files.locate import Path, resolve_path
from mzpeak_sql.formats import registry
from mzpeak_sql.formats.mzpeak.write.archive_writer import ArchiveWriter, open_writer
from mzpeak_sql.formats.mzpeak.write.options import Options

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
