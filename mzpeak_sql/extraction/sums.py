"""The summed intensity in m/z windows, spectrum by spectrum: what xic(), xics() and with_fragment() stand on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from mzpeak_sql import ragged
from mzpeak_sql.archive import fields
from mzpeak_sql.archive.description import Archive
from mzpeak_sql.archive.entities import SPECTRUM
from mzpeak_sql.archive.facet import Facet
from mzpeak_sql.archive.reader import check_signal_is_described, entries
from mzpeak_sql.archive.signal import Signal
from mzpeak_sql.archive.signal_member import Request
from mzpeak_sql.archive.windows import Windows
from mzpeak_sql.extraction import fetching
from mzpeak_sql.ragged import Bools, Floats, Ints
from mzpeak_sql.threads import in_parallel

LIMITS = ("time_from", "time_to", "polarity", "mobility_from", "mobility_to")
TARGETS_TYPE = f"STRUCT({', '.join(f'{name} DOUBLE' for name in ('mz', 'ppm', *LIMITS))})[]"
OPTIONS_TYPE = "STRUCT(level_from DOUBLE, level_to DOUBLE, zeros BOOLEAN, loss BOOLEAN, threads BIGINT)"
RESULT_TYPE = "STRUCT(target BIGINT[], spectrum_index BIGINT[], time DOUBLE[], intensity DOUBLE[])"
_RESULT = ("target", "spectrum_index", "time", "intensity")


def _between(values: Floats, low: Floats | float, high: Floats | float) -> Bools:
    """A NaN limit is no limit. A NaN value meets no limit."""
    inside: Bools = ((values >= low) | np.isnan(low)) & ((values <= high) | np.isnan(high))
    return inside


def _limits(mz: Floats, ppm: Floats) -> tuple[Floats, Floats]:
    """The same arithmetic as within_ppm(), so that both agree on a point at the very edge."""
    return mz * (1 - ppm / 1e6), mz * (1 + ppm / 1e6)


@dataclass(frozen=True)
class _Spectra:
    """What the limits are tested on, for every spectrum of the run."""

    index: Ints
    time: Floats
    polarity: Floats
    by_time: Ints
    rank: Ints  # Each spectrum's place in `by_time`.

    @property
    def nbytes(self) -> int:
        return 40 * len(self.index)

    @classmethod
    def of(cls, archive: Archive) -> _Spectra:
        check_signal_is_described(archive, SPECTRUM)
        known = entries(archive, SPECTRUM)
        time, polarity = (
            ragged.filled(column.cast(pa.float64()), np.nan) for column in (known.time, known.polarity)
        )
        by_time = np.argsort(time, kind="stable")
        return cls(known.index, time, polarity, by_time, np.argsort(by_time))


class _Extraction:
    def __init__(self, archive: Archive, targets: dict[str, Floats], options: dict[str, Any]) -> None:
        self.archive, self.targets, self.loss = archive, targets, options["loss"]
        self.spectra = archive.remembered("spectra for sums", lambda: _Spectra.of(archive))
        self.low, self.high = _limits(targets["mz"], targets["ppm"])
        self.by_mobility = not np.isnan([targets["mobility_from"], targets["mobility_to"]]).all()
        level = ragged.filled(entries(archive, SPECTRUM).ms_level, np.nan)
        self.eligible = _between(
            level, *(np.nan if options[k] is None else options[k] for k in ("level_from", "level_to"))
        )
        if self.loss:  # The one target is a mass, and each spectrum has a window of its own.
            precursor, charge = fields.precursor_ion(archive)
            expected = ragged.filled(precursor, np.nan) - targets["mz"][0] / np.abs(ragged.filled(charge, 1))
            self.low, self.high = _limits(expected, targets["ppm"][:1])
        if self.by_mobility:
            scans = archive.facet(SPECTRUM, "scan").first_of(self.spectra.index)
            self.scan_mobility = ragged.filled(fields.ion_mobility(scans)[0], np.nan)

    def admits(self, target: Ints | int, rows: Ints | slice) -> Bools:
        times = self.targets["time_from"][target], self.targets["time_to"][target]
        sign = self.targets["polarity"][target]
        return _between(self.spectra.time[rows], *times) & _between(self.spectra.polarity[rows], sign, sign)

    def wanted_rows(self) -> Ints:
        """The spectra that any target may want."""
        times = self.targets["time_from"].min(), self.targets["time_to"].max()  # NaN wins, as it should.
        signs = self.targets["polarity"].min(), self.targets["polarity"].max()
        return np.flatnonzero(
            self.eligible & _between(self.spectra.time, *times) & _between(self.spectra.polarity, *signs)
        )

    def windows(self, rows: Ints) -> Windows:
        return (
            Windows.covering(self.low[rows], self.high[rows])
            if self.loss
            else Windows.covering(self.low, self.high)
        )

    def sums(self, rows: Ints, signal: Signal) -> tuple[Ints, Floats]:
        """For each target and spectrum that have any signal: a code for the pair, and the sum."""
        owner, mz = np.repeat(rows, signal.counts), signal.axis
        if self.loss or len(self.low) == 1:
            own = owner if self.loss else 0
            point = np.flatnonzero((mz >= self.low[own]) & (mz <= self.high[own]))
            target = np.zeros(len(point), np.int64)
        else:
            order = np.argsort(mz, kind="stable")
            begins = np.searchsorted(mz[order], self.low)
            counts = np.maximum(np.searchsorted(mz[order], self.high, "right") - begins, 0) * (
                self.low <= self.high
            )
            point, target = order[ragged.spans(begins, counts)], np.repeat(np.arange(len(counts)), counts)
        keep = self.admits(target, owner[point])
        if self.by_mobility:
            measured = ragged.filled(signal.column("ion_mobility", pa.float64()), np.nan)[point]
            mobility = np.where(np.isnan(measured), self.scan_mobility[owner[point]], measured)
            keep &= _between(
                mobility, self.targets["mobility_from"][target], self.targets["mobility_to"][target]
            )
        point, target = point[keep], target[keep]
        codes, pair = np.unique(
            target * len(self.spectra.index) + self.spectra.rank[owner[point]], return_inverse=True
        )
        sums = np.bincount(pair, signal.intensity()[point], len(codes)).astype(np.float64)
        return codes[sums != 0], sums[sums != 0]


def window_sums(
    archive: Archive, given: pa.Array, options: dict[str, Any]
) -> list[ragged.Numbers | pa.Array]:
    """The columns of the result, ordered by target and then by time."""
    targets = {name: ragged.filled(values, np.nan) for name, values in Facet.of(given).columns.items()}
    job = _Extraction(archive, targets, options)
    spectra, known = job.spectra, entries(archive, SPECTRUM)
    rows = job.wanted_rows() if len(given) else np.zeros(0, np.int64)
    arrays = ["intensity", *["ion_mobility"] * job.by_mobility]
    stored = {array.kind.name for member in archive.signal_members(SPECTRUM) for array in member.arrays()}

    windows = job.windows(rows)

    def scan(wanted: Ints) -> tuple[Ints, Floats]:
        some = known.rows(wanted)
        request = Request(arrays, False, job.windows(some) if job.loss else windows)
        if options["level_from"] == 1 and len(some) > (some[-1] - some[0]) / 32:
            # The small spectra between surveys cost less to search than to cut out.
            return job.sums(
                some,
                fetching.scanned(archive, known.index[some[0] : some[-1] + 1], request).take(some - some[0]),
            )
        return job.sums(some, fetching.scanned(archive, wanted, request))

    parts = [(np.zeros(0, np.int64), np.zeros(0))]
    if len(rows):
        points = known.sizes[rows[0] : rows[-1] + 1].sum()
        if hits := fetching.indexed(archive, windows, stored.intersection(arrays), points):
            parts.append(job.sums(rows, hits.of(spectra.index[rows])))
        else:
            parts += in_parallel(scan, fetching.blocks_of(archive, spectra.index[rows]), options["threads"])
    codes, sums = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    count = max(len(spectra.index), 1)
    if options["zeros"]:
        ranked = (
            np.flatnonzero((job.eligible & job.admits(t, slice(None)))[spectra.by_time])
            for t in range(len(given))
        )
        every = np.concatenate(
            [parts[0][0], *(target * count + ranks for target, ranks in enumerate(ranked))]
        )
        dense = np.zeros(len(every))
        dense[np.searchsorted(every, codes)] = sums
        codes, sums = every, dense
    else:
        order = np.argsort(codes)
        codes, sums = codes[order], sums[order]
    found = spectra.by_time[codes % count]
    return [codes // count + 1, spectra.index[found], known.time.take(ragged.arrow(found)), sums]


def as_row(columns: list[ragged.Numbers | pa.Array]) -> pa.Array:
    arrays = (column if isinstance(column, pa.Array) else ragged.arrow(column) for column in columns)
    return pa.StructArray.from_arrays([ragged.listed(np.array([0, len(a)]), a) for a in arrays], _RESULT)
