"""The benchmark queries, as each tool answers them. An answer is the intensities of the points found."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from typing import Any

import duckdb
import numpy as np
from harness import offline
from numpy.typing import NDArray

import mzpeak_sql
from mzpeak_sql.support.quoting import quote_literal

Floats = NDArray[Any]
PPM = 10


@dataclass(frozen=True)
class Query:
    """Points of one spectrum, or of those spectra that meet every limit that is given."""

    index: int | None = None
    ms_level: int | None = None
    minutes: tuple[float, float] | None = None
    precursor: float | None = None
    targets: tuple[float, ...] = ()

    def windows(self) -> tuple[Floats, Floats]:
        centres = np.sort(self.targets)
        return centres * (1 - PPM / 1e6), centres * (1 + PPM / 1e6)

    def admits(self, level: int, minutes: float, precursor: Callable[[], float]) -> bool:
        return (
            self.ms_level in (None, level)
            and (self.minutes is None or self.minutes[0] <= minutes <= self.minutes[1])
            and (self.precursor is None or abs(precursor() / self.precursor - 1) <= PPM / 1e6)
        )

    def gather(self, spectra: Iterable[tuple[Floats, Floats]]) -> Floats:
        if not self.targets:
            return np.array([np.sum(intensity, dtype=float) for _, intensity in spectra])
        (low, high), sums = self.windows(), []
        for mz, intensity in spectra:
            begins, ends = np.searchsorted(mz, low), np.searchsorted(mz, high, "right")
            sums += [
                np.sum(intensity[begins[at] : ends[at]], dtype=float) for at in np.flatnonzero(ends > begins)
            ]
        return np.array(sums)


class Ours:
    def __init__(self, path: str) -> None:
        self.con = mzpeak_sql.connect(path)

    def answer(self, query: Query) -> Floats | None:
        if query.index is not None:
            text = f"SELECT mz, intensity FROM spectrum({query.index})"
        elif len(query.targets) > 1:
            self.con.execute(
                "CREATE OR REPLACE TABLE targets AS SELECT unnest(?) AS mz", [list(query.targets)]
            )
            text = f"FROM xics('targets', {PPM})"
        elif query.targets and query.ms_level == 1:
            text = f"SELECT time, intensity FROM xic({query.targets[0]}, {PPM})"
        elif query.targets:
            text = f"SELECT spectrum_index, fragment_intensity AS intensity FROM with_fragment({query.targets[0]}, {PPM})"
        elif query.precursor:
            matching = f"with_precursor({query.precursor}, {PPM})"
            text = f"SELECT mz, intensity FROM points SEMI JOIN {matching} USING (run, spectrum_index)"
        elif query.minutes:
            text = "SELECT mz, intensity FROM points WHERE ms_level = 1 AND time BETWEEN {} AND {}".format(
                *query.minutes
            )
        else:
            text = "SELECT sum(mz), sum(intensity) AS intensity FROM points"
        return np.asarray(self.con.sql(text).fetchnumpy()["intensity"])


class FlatParquet:
    """DuckDB on one table with a row for each point."""

    def __init__(self, path: str) -> None:
        self.con = duckdb.connect()
        self.con.execute(f"SET parquet_metadata_cache = true; CREATE VIEW flat AS FROM {quote_literal(path)}")

    def answer(self, query: Query) -> Floats | None:
        def near(column: str, mz: object) -> str:
            return f"{column} BETWEEN {mz}::DOUBLE * (1 - {PPM}e-6) AND {mz}::DOUBLE * (1 + {PPM}e-6)"

        limits = {
            f"spectrum_index = {query.index}": query.index is not None,
            f"ms_level = {query.ms_level}": query.ms_level,
            "time BETWEEN {} AND {}".format(*query.minutes or (0, 0)): query.minutes,
            near("precursor_mz", query.precursor): query.precursor,
            near("mz", query.targets[0] if query.targets else 0): len(query.targets) == 1,
        }
        where = " AND ".join(limit for limit, applies in limits.items() if applies)
        if len(query.targets) > 1:  # An equi-join on buckets of m/z, since a plain range join takes minutes.
            buckets = (
                f"unnest(range(floor(t * (1 - {PPM}e-6) * 50)::INT, floor(t * (1 + {PPM}e-6) * 50)::INT + 1))"
            )
            targets = (
                f"SELECT t, {buckets} AS bucket FROM unnest({list(query.targets)}::DOUBLE[]) AS given(t)"
            )
            text = f"""SELECT t, time, sum(intensity) AS intensity FROM flat JOIN ({targets})
                       ON floor(mz * 50)::INT = bucket AND {near("mz", "t")} WHERE {where} GROUP BY ALL"""
        elif where:
            text = f"SELECT time, mz, intensity FROM flat WHERE {where}"
        else:
            text = "SELECT sum(mz), sum(intensity) AS intensity FROM flat"
        return np.asarray(self.con.sql(text).fetchnumpy()["intensity"])


class Pyteomics:
    """Indexed for one spectrum, and otherwise streamed. Arrays are decoded only for the spectra that match.

    Its lookup by time proved far slower than streaming up to the range's end.
    """

    def __init__(self, path: str) -> None:
        offline()
        from pyteomics import mzml

        self.reader = cache(lambda indexed: mzml.MzML(path, use_index=indexed, decode_binary=False))

    def answer(self, query: Query) -> Floats | None:
        reader = self.reader(query.index is not None)
        reader.reset()
        end = query.minutes[1] if query.minutes else np.inf
        stream = reader if query.index is None else [reader.get_by_index(query.index)]
        spectra = takewhile(lambda s: s["scanList"]["scan"][0]["scan start time"] <= end, stream)
        return query.gather(
            (s["m/z array"].decode(), s["intensity array"].decode()) for s in spectra if self._meets(query, s)
        )

    def _meets(self, query: Query, spectrum: Any) -> bool:
        def precursor() -> float:
            ions = spectrum["precursorList"]["precursor"][0]["selectedIonList"]["selectedIon"]
            return float(ions[0]["selected ion m/z"])

        return query.admits(
            spectrum["ms level"], spectrum["scanList"]["scan"][0]["scan start time"], precursor
        )


class Pymzdata:
    def __init__(self, path: str) -> None:
        import pymzdata

        self.reader = pymzdata.MZReader(path)

    def _spectra(self, query: Query) -> Iterator[Any]:
        self.reader.reset()
        if query.index is not None:
            yield self.reader.get_by_index(query.index)
        elif query.minutes:
            first, last = (self.reader.get_by_time(minutes).index for minutes in query.minutes)
            yield from map(self.reader.get_by_index, range(first, last + 1))
        else:
            yield from self.reader

    def answer(self, query: Query) -> Floats | None:
        def meets(spectrum: Any) -> bool:
            return query.admits(
                spectrum.ms_level, spectrum.start_time, lambda: spectrum.precursor.ions()[0].mz
            )

        return query.gather((s.mz_array(), s.intensity_array()) for s in self._spectra(query) if meets(s))


class OpenMSOnDisk:
    """Single spectra through the file's index; other queries by loading only what they need."""

    def __init__(self, path: str) -> None:
        import pyopenms

        self.oms, self.path, self.indexed = pyopenms, path, None

    def load(self, query: Query) -> Any:
        file, run = self.oms.MzMLFile(), self.oms.MSExperiment()
        options = file.getOptions()
        if query.ms_level:
            options.setMSLevels([query.ms_level])
        if query.minutes:
            options.setRTRange(self.oms.DRange1(query.minutes[0] * 60, query.minutes[1] * 60))
        file.setOptions(options)
        file.load(self.path, run)
        return run

    def search(self, run: Any, query: Query) -> Floats:
        if len(query.targets) == 1:
            (low,), (high,) = query.windows()
            return np.asarray(run.get2DPeakDataLong(0, 1e9, low, high, query.ms_level)[2])

        def meets(spectrum: Any) -> bool:
            return query.admits(
                spectrum.getMSLevel(), spectrum.getRT() / 60, lambda: spectrum.getPrecursors()[0].getMZ()
            )

        return query.gather(
            s.get_peaks() for s in (run if query.index is None else [run[query.index]]) if meets(s)
        )

    def answer(self, query: Query) -> Floats | None:
        if query.index is None:
            return self.search(self.load(query), query)
        indexed = self.indexed or self.oms.OnDiscMSExperiment()
        if self.indexed is None:
            indexed.openFile(self.path, True)
            self.indexed = indexed
        return query.gather([indexed.getSpectrum(query.index).get_peaks()])


class OpenMSInMemory(OpenMSOnDisk):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.run = self.load(Query())
        self.run.updateRanges()

    def answer(self, query: Query) -> Floats | None:
        return self.search(self.run, query)


class Reference:
    """The HUPO-PSI reader. Queries that decode most of a run would take it many minutes, and are left out."""

    def __init__(self, path: str) -> None:
        offline()
        from mzpeak import MzPeakFile

        self.file = MzPeakFile(path)

    def answer(self, query: Query) -> Floats | None:
        spectra, ions = self.file.spectra, self.file.selected_ions
        if query.index is not None:
            indices = [query.index]
        elif query.precursor:
            indices = list(ions.index[(ions["selected ion m/z"] / query.precursor - 1).abs() <= PPM / 1e6])
        elif query.minutes:
            indices = list(
                spectra.index[spectra["time"].between(*query.minutes) & (spectra["ms level"] == 1)]
            )
        else:
            return None
        return query.gather(
            (s["m/z array"], s["intensity array"]) for s in self.file[list(map(int, indices))]
        )
