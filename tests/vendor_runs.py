"""Reading raw files' runs and their partners, for comparison."""

import gzip
import io
from importlib.resources import files

import numpy as np
from psims.controlled_vocabulary import ControlledVocabulary
from pyteomics import mzml

_VOCABULARY = []


def read_partner(path):
    if not _VOCABULARY:  # Or pyteomics would look for it online.
        packed = (files("psims") / "controlled_vocabulary/vendor/psi-ms.obo.gz").read_bytes()
        _VOCABULARY.append(ControlledVocabulary.from_obo(io.BytesIO(gzip.decompress(packed))))
    with gzip.open(path) as file:
        return list(mzml.MzML(file, use_index=False, cv=_VOCABULARY[0]))


def read_rows(con, view):
    return con.sql(f"FROM {view} ORDER BY spectrum_index").to_arrow_table().to_pylist()


def read_signals(con):
    """The m/z values, intensities and mobilities of each spectrum, by m/z and then mobility."""
    mobility = "ion_mobility" if "ion_mobility" in con.sql("FROM points").columns else "0.0"
    query = f"SELECT spectrum_index, mz, intensity, {mobility} AS m FROM points ORDER BY 1, 2, 4"
    index, *columns = con.sql(query).fetchnumpy().values()
    count = con.sql("SELECT count(*) FROM spectra").fetchone()[0]
    starts = np.searchsorted(index, np.arange(1, count))
    return list(zip(*(np.split(column, starts) for column in columns), strict=True))


def read_precursors(con):
    ions = "SELECT spectrum_index, precursor_mz, precursor_charge, precursor_ion_mobility FROM spectra"
    return read_rows(con, f"precursors JOIN ({ions}) USING (spectrum_index)")
