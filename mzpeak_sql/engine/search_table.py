"""The table behind library_search(): what a search needs to know of each spectrum."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.formats.mzpeak.read import as_peak_lists, fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described, read_entries
from mzpeak_sql.support import ragged


def describe_searchable(archive: Archive) -> dict[str, pa.Array]:
    check_signal_is_described(archive, SPECTRUM)
    spectra = archive.read_essentials(SPECTRUM)
    precursor_mz, charge = fields.read_precursor_ion(archive)
    # Writers store an anion's charge without its sign too, so only a negative charge tells the polarity.
    by_charge = pc.if_else(pc.less(charge, 0), pa.scalar(-1, pa.int32()), None)
    return {
        "spectrum_index": ragged.to_arrow(read_entries(archive, SPECTRUM).index),
        "precursor_mz": precursor_mz,
        "polarity": pc.coalesce(fields.read_spectrum_polarity(archive, spectra), by_charge),
        "by_default": ragged.to_arrow(as_peak_lists.mark_identifiable(archive)),
        "is_centroid": fields.is_centroid(spectra),
    }
