"""The rule for which spectra could have seen an ion. Only those have a row in a trace, or match a search.

`_seen` in sql/portable/extraction.sql is the same rule for hosts without Python. A test checks that the two
agree.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzpeak_sql.analysis.extraction import scan_kinds
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.formats.mzpeak.read import acquisition, fields
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.entities import SPECTRUM
from mzpeak_sql.formats.mzpeak.read.facet import Facet
from mzpeak_sql.formats.mzpeak.read.signal_reader import check_signal_is_described, read_entries
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Bools, Floats, Ints

_NUMBERS = (
    *("mz", "ppm", "tolerance", "level_from", "level_to", "time_from", "time_to"),
    *("polarity", "ion_polarity", "mobility_from", "mobility_to", "precursor_mz"),
)
TARGETS_TYPE = f"STRUCT({', '.join(f'{name} DOUBLE' for name in _NUMBERS)}, scan_filter VARCHAR)[]"


def is_between(values: Floats, low: Floats | float, high: Floats | float) -> Bools:
    """Whether each value is within its limits, ends included.

    A NaN limit is no limit; a NaN value fails any other.
    """
    inside: Bools = ((values >= low) | np.isnan(low)) & ((values <= high) | np.isnan(high))
    return inside


class Targets:
    """The list that the macro `_target` builds. `targets["mz"]` is a column, with NaN for NULL."""

    def __init__(self, given: pa.Array) -> None:
        columns = Facet.from_struct(given).columns
        self._numbers = {name: ragged.fill_nulls(columns[name], np.nan) for name in _NUMBERS}
        self.filters: list[str | None] = columns["scan_filter"].to_pylist()

    def __len__(self) -> int:
        return len(self.filters)

    def __getitem__(self, name: str) -> Floats:
        return self._numbers[name]

    def has(self, *names: str) -> bool:
        return not all(np.isnan(self[name]).all() for name in names)

    def select(self, rows: Ints, time_from: Floats, time_to: Floats) -> Targets:
        """Some of the targets, with other time limits."""
        other, numbers = copy(self), self._numbers | {"time_from": time_from, "time_to": time_to}
        other._numbers = {name: values[rows] for name, values in numbers.items()}
        other.filters = [self.filters[row] for row in rows.tolist()]
        return other

    def compute_window(self, mz: Floats) -> tuple[Floats, Floats]:
        """Each target's m/z limits, computed as in within_ppm() so that both agree at the very edge."""
        share, reach = self["ppm"] / 1e6, self["tolerance"]
        by_ppm = np.isnan(reach)
        return np.where(by_ppm, mz * (1 - share), mz - reach), np.where(by_ppm, mz * (1 + share), mz + reach)


@dataclass(frozen=True)
class Spectra:
    """The run's spectra as arrays with NaN for NULL. A "row" is a position in them."""

    index: Ints
    time: Floats
    level: Floats
    polarity: Floats
    by_time: Ints
    rank: Ints  # Each spectrum's place in `by_time`.

    @property
    def nbytes(self) -> int:
        return 48 * len(self.index)

    @classmethod
    def read(cls, archive: Archive) -> Spectra:
        def build() -> Spectra:
            check_signal_is_described(archive, SPECTRUM)
            known = read_entries(archive, SPECTRUM)
            time, level, polarity = (
                ragged.fill_nulls(column.cast(pa.float64()), np.nan)
                for column in (known.time, fields.interpret_levels(known.ms_level), known.polarity)
            )
            by_time = np.argsort(time, kind="stable")
            return cls(known.index, time, level, polarity, by_time, np.argsort(by_time))

        return archive.get_or_build("spectra as arrays", build)


@dataclass(frozen=True)
class SpectrumGroups:
    """The spectra of some MS levels, grouped by settings, so that only one of each group is tested."""

    rows: Ints  # The spectra, in order of time.
    time: Floats  # The time of each of `rows`, in minutes.
    group: Ints  # The group of each of `rows`.
    examples: Ints  # A row of each group.
    first_time: Floats  # Of each group.
    last_time: Floats
    narrowest: tuple[float, float]  # The m/z range that every recorded scan window covers.
    has_several_windows: bool

    @property
    def nbytes(self) -> int:
        return 24 * (len(self.rows) + len(self.examples))


class Visibility:
    """Decides which spectra of one run could have seen each target.

    `purpose` is "trace", "total", "search", "precursor" or "loss": see `_window_sums` in
    portable/extraction.sql.
    """

    def __init__(self, archive: Archive, targets: Targets, purpose: str) -> None:
        self.archive, self.targets, self.purpose = archive, targets, purpose
        self.is_loss = purpose == "loss"
        self.spectra = Spectra.read(archive)
        self.low, self.high = targets.compute_window(
            _subtract_loss(archive, targets) if self.is_loss else targets["mz"]
        )
        self.by_mobility = targets.has("mobility_from", "mobility_to")
        if self.by_mobility and purpose != "precursor":
            acquisition.check_mobility_arrays(archive)
        has_arrays = self.by_mobility and acquisition.has_mobility_arrays(archive)
        self._by_point_mobility = has_arrays and purpose != "precursor"
        needs_values = self.by_mobility and not has_arrays and len(self.spectra.index)
        if needs_values and np.isnan(acquisition.read_mobilities(archive)).all():
            raise MzPeakError(
                "there are mobility limits, but the run has no ion mobility or FAIMS voltage",
                archive.name,
                remedy="Leave out mobility_from and mobility_to, or this run.",
            )
        self._filter_matches: dict[str, Bools] = {}

    @property
    def mobilities(self) -> Floats:
        """One mobility for each spectrum: its precursor's for with_precursor(), and otherwise its scan's."""
        read = (
            acquisition.read_precursor_mobilities
            if self.purpose == "precursor"
            else acquisition.read_mobilities
        )
        return read(self.archive)

    @cached_property
    def _by_scan_window(self) -> bool:
        """Whether a recorded scan window might exclude a target.

        If none can, there is no need to read signal to check that the recorded windows are the instrument's
        settings.
        """
        lower, upper = self.groups.narrowest
        return bool(((self.high < lower) | (self.low > upper)).any())

    @cached_property
    def groups(self) -> SpectrumGroups:
        # If any target has no limit, min() and max() give NaN, which is no limit.
        levels = float(self.targets["level_from"].min()), float(self.targets["level_to"].max())
        key = (SpectrumGroups, str(levels), any(self.targets.filters), self.by_mobility, self.purpose)
        return self.archive.get_or_build(key, lambda: self._group_spectra(levels))

    def _group_spectra(self, levels: tuple[float, float]) -> SpectrumGroups:
        archive, spectra = self.archive, self.spectra
        is_sample = ~acquisition.find_calibration_scans(archive)
        rows = spectra.by_time[(is_sample & is_between(spectra.level, *levels))[spectra.by_time]]
        windows = acquisition.read_recorded_windows(archive)
        settings = [spectra.level[rows], *(aspect.encode(archive)[rows] for aspect in scan_kinds.MODES)]
        has_several_windows = False
        if (self.targets.has("mz") or self.purpose == "total") and len(np.unique(windows.encode()[rows])) > 1:
            # Checking that the recorded windows are real settings reads some signal. If that fails, tic() can
            # still answer.
            with suppress(*(() if self.targets.has("mz") else (MzPeakError,))):
                windows, has_several_windows = acquisition.read_scan_windows(archive), True
                settings.append(windows.encode()[rows])
        if not levels[1] <= 1:
            settings.append(acquisition.read_isolation_windows(archive).encode()[rows])
        if any(self.targets.filters):
            settings.append(scan_kinds.encode_texts(acquisition.read_filters(archive))[rows])
        if self.by_mobility:
            settings.append(self.mobilities[rows])
        group = scan_kinds.number_combinations(settings)
        first = np.unique(group, return_index=True)[1]
        last_time = np.full(len(first), np.nan)
        np.fmax.at(last_time, group, spectra.time[rows])
        own = ragged.expand_ranges(windows.offsets[rows], windows.count(rows))
        narrowest = windows.lower[own].max(initial=-np.inf), windows.upper[own].min(initial=np.inf)
        time = spectra.time[rows]
        return SpectrumGroups(
            rows, time, group, rows[first], time[first], last_time, narrowest, has_several_windows
        )

    def test_settings(self, target: Ints, rows: Ints) -> Iterator[tuple[str, Bools]]:
        """Each part of the rule but time, with whether spectrum rows[i] passes it for target[i]."""
        archive, targets, spectra = self.archive, self.targets, self.spectra
        yield (
            "level",
            is_between(spectra.level[rows], targets["level_from"][target], targets["level_to"][target]),
        )
        for name in ("polarity", "ion_polarity"):
            if targets.has(name):  # Only the opposite sign fails: a spectrum of unknown polarity passes.
                yield "polarity", spectra.polarity[rows] != -targets[name][target]
        if any(targets.filters):
            yield "scan_filter", self._match_filters(target, rows)
        if targets.has("precursor_mz"):
            mz = targets["precursor_mz"][target]
            yield (
                "precursor_mz",
                np.isnan(mz) | acquisition.read_isolation_windows(archive).overlap(rows, mz, mz),
            )
        if self.by_mobility and not self._by_point_mobility:  # With arrays, each point is tested instead.
            limits = targets["mobility_from"][target], targets["mobility_to"][target]
            yield "mobility", is_between(self.mobilities[rows], *limits)
        if self._by_scan_window:
            windows, own = acquisition.read_scan_windows(archive), rows if self.is_loss else target
            yield (
                "scan_window",
                (windows.count(rows) == 0) | windows.overlap(rows, self.low[own], self.high[own]),
            )

    def _match_filters(self, target: Ints, rows: Ints) -> Bools:
        passes = np.ones(len(rows), np.bool_)
        for text in {self.targets.filters[at] for at in np.unique(target).tolist()}:
            if text:
                if text not in self._filter_matches:
                    found = pc.match_substring(acquisition.read_filters(self.archive), text)
                    self._filter_matches[text] = ragged.is_true(found)
                asks = np.array([own == text for own in self.targets.filters])[target]
                passes &= ~asks | self._filter_matches[text][rows]
        return passes

    def admit_settings(self, target: Ints, rows: Ints) -> Bools:
        passes = np.ones(len(rows), np.bool_)
        for _, part in self.test_settings(target, rows):
            passes &= part
        return passes

    def admit(self, target: Ints, rows: Ints) -> Bools:
        """For each i, whether spectrum rows[i], which is one of `groups.rows`, could have seen target[i]."""
        times = self.targets["time_from"][target], self.targets["time_to"][target]
        return self.admit_settings(target, rows) & is_between(self.spectra.time[rows], *times)

    @cached_property
    def time_spans(self) -> tuple[Ints, Ints]:
        """Where each target's time limits begin and end in `groups.rows`. Spectra with no time sort last."""
        time, start, end = self.groups.time, self.targets["time_from"], self.targets["time_to"]
        begins = np.searchsorted(time, np.where(np.isnan(start), -np.inf, start))
        ends = np.searchsorted(time, np.where(np.isnan(end), np.inf, end), "right")
        return begins, np.where(np.isnan(start) & np.isnan(end), len(time), ends)

    def list_rows(self, target: int) -> Ints:
        """The spectra that could have seen one target, in order of time."""
        groups, (begins, ends) = self.groups, self.time_spans
        passes = self.admit_settings(np.full(len(groups.examples), target), groups.examples)
        span = slice(begins[target], ends[target])
        return groups.rows[span][passes[groups.group[span]]]

    def list_candidates(self) -> Ints:
        """In ascending order, the spectra whose signal may be needed. `admit` then decides for each target."""
        if len(self.targets) == 1 and not self.is_loss:
            return np.sort(self.list_rows(0))
        rows, (begins, ends) = self.groups.rows, self.time_spans
        edges = np.bincount(begins, minlength=len(rows) + 1) - np.bincount(
            np.maximum(begins, ends), minlength=len(rows) + 1
        )
        rows = rows[np.cumsum(edges)[:-1] > 0]
        for signs in (self.targets["polarity"], self.targets["ion_polarity"]):
            if (signs == signs[0]).all():
                rows = rows[self.spectra.polarity[rows] != -signs[0]]
        return np.sort(rows)


def _subtract_loss(archive: Archive, targets: Targets) -> Floats:
    """The m/z at which each spectrum would show the neutral loss. An unknown charge counts as 1."""
    precursor, charge = fields.read_precursor_ion(archive)
    expected: Floats = ragged.fill_nulls(precursor, np.nan) - targets["mz"][0] / np.abs(
        ragged.fill_nulls(charge, 1)
    )
    return expected
