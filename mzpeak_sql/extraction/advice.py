"""Warnings about a trace: targets that no spectrum could have seen, and kinds of scan that it mixes."""

from __future__ import annotations

import threading
import warnings
from collections import deque
from collections.abc import Hashable, Iterator

import numpy as np

from mzpeak_sql.archive import acquisition
from mzpeak_sql.extraction.scan_kinds import ANALYZER, FAIMS, FUNCTION, ISOLATION, POLARITY, Aspect
from mzpeak_sql.extraction.visibility import Visibility
from mzpeak_sql.ragged import Bools, Ints

_PAIRS_AT_A_TIME = 2**20
_said: deque[Hashable] = deque(maxlen=256)
_lock = threading.Lock()


class MixedScansWarning(UserWarning):
    """Plots and the report draw the kinds apart, and so leave this one out."""


def _warn_once(query: Hashable, topic: str, warning: UserWarning) -> None:
    """A query over a thousand runs says each thing once."""
    with _lock:
        if (query, topic) in _said:
            return
        _said.append((query, topic))
    warnings.warn(warning, stacklevel=2)


def warn_of_trace(rule: Visibility, query: Hashable) -> None:
    """A search may well find nothing, and may mix what it likes."""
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
            _warn_once(query, cause, UserWarning(f"{name}: {_explain_absence(rule, cause, numbers)}"))
    if mixed:
        kinds = " and ".join(_describe_mixture(rule, *mixture) for mixture in mixed.items())
        remedies = " and ".join(_suggest_argument(rule, *mixture) for mixture in mixed.items())
        message = (
            f"{name}: the trace mixes {kinds}, so it zigzags and its area is wrong. Separate them {remedies}."
        )
        _warn_once(query, "mixture", MixedScansWarning(message))


def _test_groups(rule: Visibility) -> Iterator[tuple[Ints, Bools, list[str]]]:
    """Some targets at a time: which groups of spectra could see each, and the test that left it with none."""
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
    """The aspects in which some target's spectra differ, each with an example row of every value."""
    examples, found = rule.groups.examples, dict[Aspect, Ints]()
    for aspect in (POLARITY, ANALYZER, FAIMS, ISOLATION, FUNCTION):
        known = seen
        if aspect is ISOLATION:  # Overlapping windows that all hold the precursor belong in one trace.
            known = seen & np.isnan(rule.targets["precursor_mz"][targets, None])
            known &= rule.spectra.level[examples] > 1
        if not known.any() or (aspect is FUNCTION and found):
            continue
        codes = aspect.encode(rule.archive)[examples]
        known = known & (codes != 0)
        differs = (known & (codes != codes[known.argmax(axis=1), None])).any(axis=1)
        if differs.any():
            own = known[differs.argmax()]
            found[aspect] = np.sort(examples[own][np.unique(codes[own], return_index=True)[1]])
    return found


def _describe_mixture(rule: Visibility, aspect: Aspect, rows: Ints) -> str:
    if aspect is ISOLATION or len(rows) > 4:
        return f"{len(rows)} {aspect.plural}"
    return f"{aspect.plural} ({', '.join(aspect.describe(rule.archive, row) for row in rows.tolist())})"


def _suggest_argument(rule: Visibility, aspect: Aspect, rows: Ints) -> str:
    archive, row = rule.archive, int(rows[0])
    label, text = aspect.describe(archive, row), acquisition.read_filters(archive)[row].as_py() or ""
    if aspect is POLARITY:
        return "with polarity := 1 or -1"
    if aspect is ISOLATION:
        return "with precursor_mz"
    if aspect is FAIMS:
        voltage = acquisition.read_faims_voltages(archive)[row]
        if rule.purpose == "trace":
            return f"with mobility_from := {voltage:g}, mobility_to := {voltage:g}"
        label = next((word for word in text.split() if word.startswith("cv=")), "")
    if label and label in text:
        return f"with scan_filter := '{label}{' ' * (aspect is FUNCTION and f'{label} ' in text)}'"
    return f"by joining scans and grouping by {'ion_mobility' if aspect is FAIMS else 'instrument_configuration_id'}"


def _explain_absence(rule: Visibility, cause: str, numbers: list[int]) -> str:
    targets, first = rule.targets, numbers[0]
    subject = "the query gives no rows"
    if len(targets) > 1:
        shown = ", ".join(f"{mz:.4f}" for mz in targets["mz"][numbers[:3]]) + ", …" * (len(numbers) > 3)
        subject = f"there are no rows for {len(numbers)} of {len(targets)} targets (m/z {shown})"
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
