"""Warnings about a trace: targets that no spectrum could have seen, and kinds of scan that it mixes."""

from __future__ import annotations

import re
import threading
import warnings
from collections import deque
from collections.abc import Hashable, Iterator

import numpy as np

from mzpeak_sql.analysis.extraction.scan_kinds import (
    ANALYZER,
    FAIMS,
    ISOLATION,
    MODES,
    POLARITY,
    SCAN_RANGE,
    SCAN_TYPE,
    Aspect,
)
from mzpeak_sql.analysis.extraction.visibility import Visibility
from mzpeak_sql.formats.mzpeak.read import acquisition
from mzpeak_sql.support import ragged
from mzpeak_sql.support.quoting import quote_literal
from mzpeak_sql.support.ragged import Bools, Ints

_PAIRS_AT_A_TIME = 2**20
_SAME_WINDOW = 0.1  # Th between the middles of isolation windows.
_said: deque[Hashable] = deque(maxlen=256)
_lock = threading.Lock()


class MixedScansWarning(UserWarning):
    """A trace mixes kinds of scan.

    Plots and the report draw each kind as its own line, and so hide this warning.
    """


def warn_once(query: Hashable, topic: str, warning: UserWarning) -> None:
    """Warn once for each query and topic, so that a query over a thousand runs does not repeat itself."""
    with _lock:
        if (query, topic) in _said:
            return
        _said.append((query, topic))
    vars(warning)["topic"] = topic  # By this, a cluster's client knows the same warning from other runs.
    warnings.warn(warning, stacklevel=2)


def warn_of_trace(rule: Visibility, query: Hashable) -> None:
    """Warn of targets that no spectrum could have seen, and of traces that mix kinds of scan.

    A search, such as with_fragment(), may well find nothing or mix scans. It is warned only when its time
    limits, polarity or scan filter exclude every spectrum.
    """
    is_trace, name = rule.purpose in ("trace", "total"), rule.archive.name
    unseen: dict[str, list[int]] = {}
    mixed: dict[Aspect, Ints] = {}
    for targets, seen, causes in _test_groups(rule):
        for target in np.flatnonzero(~seen.any(axis=1)).tolist():
            unseen.setdefault(causes[target], []).append(int(targets[target]))
        if is_trace and seen.shape[1] > 1:
            mixed = _find_mixtures(rule, targets, seen) | mixed
    for cause, numbers in unseen.items():
        if is_trace or cause in ("time", "polarity", "scan_filter"):
            warn_once(query, cause, UserWarning(f"{name}: {_explain_absence(rule, cause, numbers)}"))
    if mixed:
        kinds = " and ".join(_describe_mixture(rule, *mixture) for mixture in mixed.items())
        remedies = " and ".join(_suggest_argument(rule, *mixture) for mixture in mixed.items())
        message = (
            f"{name}: the trace mixes {kinds}, so it zigzags and its area is wrong. Separate them {remedies}."
        )
        warn_once(query, "mixture", MixedScansWarning(message))


def warn_of_quantities(rule: Visibility, query: Hashable) -> None:
    """The same for quantify(), which keeps a row for every target and measures it in one kind of scan."""
    name, unseen, mixed = rule.archive.name, dict[str, list[int]](), dict[Aspect, Ints]()
    for targets, seen, causes in _test_groups(rule):
        for target in np.flatnonzero(~seen.any(axis=1)).tolist():
            unseen.setdefault(causes[target], []).append(int(targets[target]))
        if seen.shape[1] > 1:
            mixed = _find_mixtures(rule, targets, seen) | mixed
    for cause, numbers in unseen.items():
        warn_once(query, cause, UserWarning(f"{name}: {_explain_absence(rule, cause, numbers, True)}"))
    if mixed := {aspect: rows for aspect, rows in mixed.items() if aspect in MODES}:
        kinds = " and ".join(_describe_mixture(rule, *mixture) for mixture in mixed.items())
        remedies = " and ".join(_suggest_argument(rule, *mixture) for mixture in mixed.items())
        message = f"{name}: the run has several {kinds}, and each target is measured where it is strongest."
        warn_once(query, "mixture", UserWarning(f"{message} Choose one {remedies}."))


def _test_groups(rule: Visibility) -> Iterator[tuple[Ints, Bools, list[str]]]:
    """Yield batches of targets, a matrix of which groups of spectra could see each, and each target's cause.

    The cause, such as "polarity", names the test that removed a target's last group, if none is left.
    """
    groups, count = rule.groups, len(rule.groups.examples)
    step = max(_PAIRS_AT_A_TIME // max(count, 1), 1)
    for first in range(0, len(rule.targets), step):
        targets = np.arange(first, min(first + step, len(rule.targets)))
        seen, causes = np.ones((len(targets), count), np.bool_), np.full(len(targets), "level", object)
        start, end = (rule.targets[limit][targets, None] for limit in ("time_from", "time_to"))
        begins, ends = (span[targets, None] for span in rule.time_spans)
        in_time = (begins < ends) & ~(groups.last_time < start) & ~(groups.first_time > end)
        tests = rule.test_settings(np.repeat(targets, count), np.tile(groups.examples, len(targets)))
        for cause, passes in (*tests, ("time", in_time)):
            causes[seen.any(axis=1)] = cause
            seen &= passes.reshape(seen.shape)
        yield targets, seen, causes.tolist()


def _find_mixtures(rule: Visibility, targets: Ints, seen: Bools) -> dict[Aspect, Ints]:
    """The aspects, such as polarity, in which a target's spectra differ, with an example of each value."""
    examples, found = rule.groups.examples, dict[Aspect, Ints]()
    for aspect in (POLARITY, ANALYZER, FAIMS, ISOLATION, SCAN_TYPE, SCAN_RANGE):
        known = seen & (rule.spectra.level[examples] > 1) if aspect is ISOLATION else seen
        # The scan type and range are reported only if no other aspect differs, since they mostly repeat the
        # others. Different scan ranges measure one ion alike, so they matter only to tic() and bpc().
        if not known.any() or (aspect in (SCAN_TYPE, SCAN_RANGE) and found):
            continue
        if aspect is SCAN_RANGE and not (rule.purpose == "total" and rule.groups.has_several_windows):
            continue
        codes = aspect.encode(rule.archive)[examples]
        known = known & (codes != 0)
        first = known.argmax(axis=1)
        differs = codes != codes[first, None]
        if aspect is ISOLATION:  # The windows that DDA sets on one precursor differ a little.
            windows = acquisition.read_isolation_windows(rule.archive)
            middles = (
                ragged.reduce_each(np.add, windows.lower + windows.upper, windows.offsets, 0)[examples] / 2
            )
            differs = np.abs(middles - middles[first, None]) > _SAME_WINDOW
        if (mixes := (known & differs).any(axis=1)).any():
            own = known[mixes.argmax()]
            found[aspect] = np.sort(examples[own][np.unique(codes[own], return_index=True)[1]])
    return found


def _describe_mixture(rule: Visibility, aspect: Aspect, rows: Ints) -> str:
    if aspect is ISOLATION or len(rows) > 4:
        return f"{len(rows)} {aspect.plural}"
    return f"{aspect.plural} ({', '.join(aspect.describe(rule.archive, row) for row in rows.tolist())})"


def _suggest_argument(rule: Visibility, aspect: Aspect, rows: Ints) -> str:
    if aspect is POLARITY:
        return "with polarity := 1 or -1"
    if aspect is ISOLATION:
        return (
            "with a precursor_mz that only one of them holds"
            if rule.targets.has("precursor_mz")
            else "with precursor_mz"
        )
    if aspect is FAIMS and rule.purpose == "trace":
        voltages = acquisition.read_faims_voltages(rule.archive)[rows]
        voltage = voltages[~np.isnan(voltages)][0]
        return f"with mobility_from := {voltage:g}, mobility_to := {voltage:g}"
    texts = [
        text or "" for text in acquisition.read_filters(rule.archive).take(ragged.to_arrow(rows)).to_pylist()
    ]
    for at, text in enumerate(texts):
        for word in re.findall(r"(?:function|experiment)=\d+ ?|\[.*\]|[^\s@]+", text):
            is_own = not any(word in other for other in texts[:at] + texts[at + 1 :])
            if is_own and not re.match(r"(?i)(scan|cycle|index|spectrum|frame|merged)\w*=|[\d+-]", word):
                return f"with scan_filter := {quote_literal(word)}"
    column = {FAIMS: "ion_mobility", ANALYZER: "instrument_configuration_id", SCAN_RANGE: "scan_windows"}
    return f"by joining scans and grouping by {column.get(aspect, 'the column that differs')}"


def _explain_absence(rule: Visibility, cause: str, numbers: list[int], keeps_rows: bool = False) -> str:
    targets, first = rule.targets, numbers[0]
    subject = "the query gives no rows"
    if len(targets) > 1 or keeps_rows:
        lack = "nothing was measured" if keeps_rows else "there are no rows"
        shown = ", ".join(f"{mz:.4f}" for mz in targets["mz"][numbers[:3]]) + ", …" * (len(numbers) > 3)
        subject = f"{lack} for {len(numbers)} of {len(targets)} targets (m/z {shown})"
    if cause == "time":
        return f"{subject}, because {_explain_times(rule, first)}"
    if cause == "scan_filter":
        example = acquisition.read_filters(rule.archive)[int(rule.groups.rows[0])].as_py()
        return (
            f"{subject}, because no scan's filter contains {targets.filters[first]!r}. One reads {example!r}."
        )
    sign = np.fmin(*(targets[name][first] for name in ("polarity", "ion_polarity")))
    reasons = {
        "level": "the run has no spectra of that MS level"
        + ". See the view chromatograms" * (not len(rule.spectra.index)),
        "polarity": "the polarity asked for is not that of the adduct"
        if targets["polarity"][first] == -targets["ion_polarity"][first]
        else f"the run has no {'positive' if sign > 0 else 'negative'} spectra of that MS level",
        "precursor_mz": f"no isolation window holds the precursor m/z {targets['precursor_mz'][first]:g}",
        "mobility": "no spectrum's mobility or FAIMS voltage is within the limits",
        "scan_window": "no scan window holds the m/z",
    }
    return f"{subject}, because {reasons[cause]}."


def _explain_times(rule: Visibility, target: int) -> str:
    times = rule.groups.time[~np.isnan(rule.groups.time)]
    if not len(times):
        return "there are time limits, but the spectra have no times."
    start, end = rule.targets["time_from"][target], rule.targets["time_to"][target]
    limits = " ".join(
        f"{word} {limit:g}" for word, limit in (("from", start), ("to", end)) if not np.isnan(limit)
    )
    return (
        f"no matching spectrum lies within the time limits ({limits} min). The run is from {times[0]:.4g} to "
        f"{times[-1]:.4g} min." + " Are the limits in seconds?" * bool(start / 60 <= times[-1] < start)
    )
