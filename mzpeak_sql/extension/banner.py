"""What `mzpeak-sql shell` says before the prompt."""

from __future__ import annotations

from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.formats.mzpeak.read.entities import CHROMATOGRAM, SPECTRUM
from mzpeak_sql.formats.mzpeak.read.signal_reader import read_entries
from mzpeak_sql.support.quoting import escape_controls

_MOST_NAMED = 4
_MOST_COUNTED = 10  # Counting reads each run's metadata, which would delay the prompt of a study.


def describe_runs(catalog: Catalog) -> str:
    """Three lines: the runs, the views and the macros."""
    count, skipped = len(catalog.runs), len(catalog.study["skipped_runs"])
    names = escape_controls(", ".join(list(catalog.runs)[:_MOST_NAMED])) + ", …" * (count > _MOST_NAMED)
    line = f"{count} run{'s' * (count != 1)} ({names})"
    if count <= _MOST_COUNTED:
        spectra, traces = (
            sum(len(read_entries(archive, entity).index) for archive in catalog.archives)
            for entity in (SPECTRUM, CHROMATOGRAM)
        )
        line += f": {spectra:,} spectra, {traces:,} chromatogram{'s' * (traces != 1)}"
    return (
        line + f"; {skipped} more in skipped_runs" * bool(skipped) + "\n"
        "Views: spectra, points, peaks, chromatograms and more (SHOW TABLES). Time is in minutes.\n"
        "Macros: xic(mz), xics('targets'), tic(), bpc(), spectrum(index), with_fragment(mz), with_precursor(mz)"
    )
