"""The variable X: the values it takes in a run, and their join to the spectra that have peaks for them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from mzpeak_sql.analysis.massql import matching
from mzpeak_sql.analysis.massql.matching import Conditions, Matcher
from mzpeak_sql.analysis.massql.scans import Peaks, read_indexed_peaks, read_peaks, read_scans, split_rows
from mzpeak_sql.analysis.massql.syntax import Condition, Operation
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows
from mzpeak_sql.support import ragged
from mzpeak_sql.support.ragged import Floats, Ints
from mzpeak_sql.support.threads import map_in_parallel

_DEFAULT_STEP = 0.05  # Th.
MOST_SORTED = 2**23  # With more candidates, those far closer together than the step are thinned as they come.
_PAIRS_AT_ONCE = 2**16  # Their arrays then stay in the processor's cache.


def _starts_with_x(value: object) -> bool:
    return _starts_with_x(value.left) if isinstance(value, Operation) else value == "X"


def _compute_step(conditions: Conditions) -> tuple[float, float]:
    """Half the smallest tolerance in ppm, and in Th, of the conditions on X or X + something."""
    on_x = [each for each in conditions if each.level and any(map(_starts_with_x, each.values))]
    ppm, width = (
        min((number for each in on_x for number in each.get_numbers(name)), default=0) / 2
        for name in ("TOLERANCEPPM", "TOLERANCEMZ")
    )
    return ppm, width if ppm or width else _DEFAULT_STEP


def _read_candidates(
    archive: Archive, rows: Ints, conditions: Conditions, bare: Conditions, limits: tuple[float, ...]
) -> Iterator[Floats]:
    """The m/z that the conditions on X alone, all of one level, offer as values."""
    if any(each.is_on_precursor for each in bare):
        yield read_scans(archive).precmz[rows]
    if on_peaks := [each for each in bare if not each.is_on_precursor]:
        windows = Windows(np.array(limits[:1]), np.array(limits[1:])) if limits else None
        by_mobility = matching.uses_mobility(conditions)
        indexed = read_indexed_peaks(archive, rows, windows, by_mobility)
        blocks = (read_peaks(archive, block, windows, by_mobility) for block in split_rows(archive, rows))
        for peaks in [indexed] if indexed else blocks:
            keep = matching.pass_mobility(conditions, peaks)
            if on_peaks[-1].level == 1:  # The reference lets weak fragments be X, but not weak MS1 peaks.
                keep &= matching.pass_intensity(on_peaks[-1], peaks)
            yield peaks.mz[keep]


def _thin_values(ascending: Floats, share: float) -> Floats:
    """Keep the lowest value of each bucket. A bucket is the top bits of a double, and at most `share` of it wide."""
    buckets = ascending.view(np.int64) >> max(52 + int(np.floor(np.log2(share))), 0)
    return np.asarray(ascending[np.diff(buckets, prepend=-1) != 0])


def choose_x_values(archive: Archive, rows: Ints, conditions: Conditions) -> Floats:
    """The values of X, ascending: the m/z of these spectra, no two closer than half the tolerance."""
    from mzpeak_sql.analysis.massql.kernels import choose_greedily

    ppm, width = _compute_step(conditions)
    ranges = [np.array(each.values, np.float64) for each in conditions if each.name == "XRANGE"]
    limits = (max(each[0] for each in ranges), min(each[1] for each in ranges)) if ranges else ()
    share, levels = max(ppm / 1e6, width / 2000) / 8, read_scans(archive).level[rows]
    pieces, waiting, is_thinned = [np.zeros(0)], 0, False
    for level in np.unique(levels).tolist():
        bare = [each for each in conditions if each.level == level and "X" in each.values]
        for mz in _read_candidates(archive, rows[levels == level], conditions, bare, limits):
            mz = mz[(mz >= limits[0]) & (mz <= limits[1]) if limits else mz >= 0]
            for low, high in (
                np.array(each.values, np.float64) for each in conditions if each.name == "XDEFECT"
            ):
                mz = mz[(mz % 1 >= low) & (mz % 1 <= high)]
            pieces.append(mz)
            if (waiting := waiting + len(mz)) > MOST_SORTED:
                pieces, waiting, is_thinned = [_thin_values(np.sort(np.concatenate(pieces)), share)], 0, True
    ascending = np.sort(np.concatenate(pieces))
    return choose_greedily(_thin_values(ascending, share) if is_thinned else ascending, ppm, width)


class _Anchor:
    """One condition's windows for every X, sorted, so that a peak finds the values of X that it could serve."""

    def __init__(self, condition: Condition, xs: Floats) -> None:
        self.condition = condition
        ends = [
            [np.broadcast_to(end, len(xs)) for end in window]
            for window in matching.list_windows(condition, xs)
        ]
        low, high = (np.concatenate(side) for side in zip(*ends, strict=True))
        order = np.flatnonzero(low < high)
        order = order[np.argsort(low[order], kind="stable")]
        self.width = float(np.mean(high[order] - low[order])) if len(order) else 0.0
        self.which = order % len(xs)  # Each window's X.
        self.is_in_order = ragged.is_ascending(order) and len(ends) == 1 and not condition.is_loss
        self.low, self.reach = low[order] - 1e-9, np.maximum.accumulate(high[order]) + 1e-9

    def find_windows(self, matcher: Matcher) -> tuple[Ints, Ints, Ints]:
        """For each peak that meets the qualifiers: its spectrum, its first window, and the count of its windows."""
        peaks = matcher.peaks
        if self.condition.is_on_precursor:
            owner, values = np.arange(len(peaks.rows)), peaks.scans.precmz[peaks.rows]
        else:
            kept = np.flatnonzero(matcher.weigh_peaks(self.condition))
            owner, values = (
                ragged.find_owners(peaks.offsets)[kept],
                matching.list_tested_values(self.condition, peaks)[kept],
            )
        begins, ends = np.searchsorted(self.reach, values), np.searchsorted(self.low, values)
        if self.is_in_order:  # Leave out the windows that the spectrum's previous peak has brought.
            begins[1:] = np.maximum(begins[1:], ends[:-1] * (owner[1:] == owner[:-1]))
        return owner, begins, np.maximum(ends - begins, 0)


def _propose_pairs(matcher: Matcher, anchor: _Anchor | None, count: int) -> Iterator[tuple[Ints, Ints]]:
    """Batches of whole spectra's pairs, in order, as a spectrum and a position among the `count` values of X."""
    spectra = len(matcher.peaks.rows)
    if anchor is None:
        owner, begins, counts = np.arange(spectra), np.zeros(spectra, np.int64), np.full(spectra, count)
    else:
        owner, begins, counts = anchor.find_windows(matcher)
    starts = np.searchsorted(owner, np.arange(spectra + 1))
    batch = ragged.make_offsets(counts)[starts] // _PAIRS_AT_ONCE
    for start, stop in pairwise([0, *starts[1:][np.diff(batch) > 0].tolist(), len(owner)]):
        owners, which = (
            np.repeat(owner[start:stop], counts[start:stop]),
            ragged.expand_ranges(begins[start:stop], counts[start:stop]),
        )
        if anchor is not None:
            which = anchor.which[which]
            if not anchor.is_in_order:
                owners, which = np.divmod(np.unique(owners * count + which), count)
        yield owners, which


def join_x_values(
    archive: Archive, rows: Ints, xs: Floats, conditions: Conditions, options: Mapping[str, int]
) -> tuple[Ints, Floats]:
    """The pairs of these spectra and values of X that pass the conditions.

    With the option `lowest_only`, a spectrum keeps just the lowest X of each whole number.
    """
    if not len(rows) or not len(xs):
        return rows[:0], xs[:0]
    own, nearby = matching.split_off_nearby(conditions)
    anchors = (_Anchor(each, xs) for each in own if each.can_anchor_x)
    anchor = min(anchors, key=lambda each: (not each.condition.is_on_precursor, each.width), default=None)

    def join_block(block: Peaks | Ints) -> list[tuple[Ints, Floats]]:
        matcher, found = Matcher(matching.load_block(archive, block, own, xs), own), []
        for owner, which in _propose_pairs(matcher, anchor, len(xs)):
            x = xs[which]
            kept = matcher.test_pairs(owner, x)
            if options["lowest_only"] and not nearby:
                kept = kept[_mark_lowest(owner[kept], x[kept])]
            found.append((matcher.peaks.rows[owner[kept]], x[kept]))
        return found

    blocks = map_in_parallel(join_block, matching.read_blocks(archive, rows, own, xs), options["threads"])
    rows, x = (
        np.concatenate(side) for side in zip(*(part for block in blocks for part in block), strict=True)
    )
    if nearby:
        keep = matching.match_pairs(archive, rows, x, [*nearby, *(each for each in own if not each.level)])
        rows, x = rows[keep], x[keep]
        if options["lowest_only"]:
            keep = _mark_lowest(rows, x)
            rows, x = rows[keep], x[keep]
    return rows, x


def _mark_lowest(owner: Ints, x: Floats) -> ragged.Bools:
    return np.asarray((np.diff(owner, prepend=-1) != 0) | (np.diff(np.trunc(x), prepend=-1) != 0))
