"""Reading raw files' runs and their partners, for comparison."""

import gzip

import numpy as np
from psims.controlled_vocabulary.controlled_vocabulary import obo_cache
from pyteomics import mzml


def read_partner(path):
    obo_cache.use_remote = False
    with gzip.open(path) as file:
        return list(mzml.MzML(file, use_index=False))


def read_rows(con, view):
    return con.sql(f"FROM {view} ORDER BY spectrum_index").to_arrow_table().to_pylist()


def read_signals(con):
    """The m/z values, intensities and mobilities of each spectrum, by m/z and then mobility."""
    mobility = "ion_mobility" if "ion_mobility" in con.sql("FROM points").columns else "0.0"
    query = f"SELECT spectrum_index, mz, intensity, {mobility} AS m FROM points ORDER BY 1, 2, 4"
    index, *columns = con.sql(query).fetchnumpy().values()
    count = con.sql("SELECT count(*) FROM spectra").fetchall()[0][0]
    starts = np.searchsorted(index, np.arange(1, count))
    return list(zip(*(np.split(column, starts) for column in columns), strict=True))


def read_precursors(con):
    ions = "SELECT spectrum_index, precursor_mz, precursor_charge, precursor_ion_mobility FROM spectra"
    return read_rows(con, f"precursors JOIN ({ions}) USING (spectrum_index)")
