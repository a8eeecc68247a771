"""Which targets share one peak's bounds: the transitions of a precursor, and the isotopologues of an ion."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from mzpeak_sql.analysis.extraction.visibility import Targets

# "M+1", "citrate M+2 13C2" or "citrate_[m+0]". What stands before the step names the compound.
_ISOTOPOLOGUE = re.compile(r"(?s)(.*?)(?<![A-Za-z0-9])[Mm] ?[+-] ?(\d+)(?: \d+[A-Z][a-z]?\d*)*[\])]?")


def is_unlabelled(name: str) -> bool:
    """Whether this is the name of an M+0."""
    return bool((match := _ISOTOPOLOGUE.fullmatch(name)) and not int(match[2]))


def _split_transitions(group: list[int], names: list[str]) -> list[list[int]]:
    """If every name has several transitions, the names are those of compounds, which here are isomers."""
    counts = Counter(names[target] for target in group)
    if len(group) > 3 and min(counts.values()) > 1:
        return [[target for target in group if names[target] == name] for name in counts]
    return [group]


def _split_isotopologues(group: list[int], names: list[str]) -> list[list[int]]:
    """Two rows called M+1 are of two compounds, and nothing says which other rows go with which."""
    return [group] if len({names[target] for target in group}) == len(group) else [[each] for each in group]


def group_targets(targets: Targets, searches: Sequence[object], names: list[str]) -> Iterator[list[int]]:
    """Each target is in one group, whose members have the same polarity, time and limits."""
    groups: dict[Hashable, list[int]] = {}
    settings = [targets[name] for name in ("precursor_mz", "mobility_from", "mobility_to")]
    settings.append(np.fmax(targets["polarity"], targets["ion_polarity"]))
    for target, row in enumerate(np.column_stack(settings).tolist()):
        key: Hashable = target
        if not math.isnan(row[0]):
            key = repr((row, searches[target]))
        elif match := _ISOTOPOLOGUE.fullmatch(names[target]):
            key = repr((row, searches[target], match[1]))
        groups.setdefault(key, []).append(target)
    for group in groups.values():
        is_transition = targets["precursor_mz"][group[0]] > 0
        yield from (_split_transitions if is_transition else _split_isotopologues)(group, names)
