"""Warnings for queries that are valid, but whose answer would mislead, most often by being empty."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

from mzpeak_sql.analysis.massql.scans import read_scans
from mzpeak_sql.analysis.massql.syntax import Condition, Query, make_error
from mzpeak_sql.formats.mzpeak.read.acquisition import has_mobility_arrays
from mzpeak_sql.formats.mzpeak.read.archive import Archive
from mzpeak_sql.support import ragged

# For a condition: the column that it tests, and what becomes of the spectra that have no value there.
_UNKNOWNS = {
    "POLARITY": ("polarity", "some spectra state no polarity, and POLARITY leaves them out"),
    "CHARGE": ("charge", "no spectrum states a charge, so CHARGE finds nothing"),
    "RTMIN": ("rt", "no spectrum states a time, so RTMIN takes it as 0"),
    "RTMAX": ("rt", "no spectrum states a time, so RTMAX takes it as 0"),
    "MOBILITY": ("mobility", "no spectrum has a mobility, so MOBILITY finds nothing"),
}


def warn_of_pitfalls(query: Query, text: str, archives: Sequence[Archive]) -> None:
    """Warn of what a checked query, or a subquery of it, cannot find: in any run, or in these."""
    every = (*query.where, *query.filters)
    for position, cause in _list_pitfalls(every):
        warnings.warn(str(make_error(text, position, cause)), stacklevel=2)
    for level in sorted({query.level, *(each.level for each in every if each.level)}):
        if archives and not any((read_scans(each).level == level).any() for each in archives):
            warnings.warn(f"MassQL: no run has MS{level} spectra", stacklevel=2)
    for each in every:
        if each.subquery:
            warn_of_pitfalls(each.subquery, text, archives)
        if each.name in _UNKNOWNS and (names := [a.name for a in archives if _lacks_values(a, each, query)]):
            more = f" and {len(names) - 1} more" * (len(names) > 1)
            warnings.warn(f"{names[0]}{more}: {_UNKNOWNS[each.name][1]}", stacklevel=2)


def _lacks_values(archive: Archive, condition: Condition, query: Query) -> bool:
    scans, name = read_scans(archive), condition.name
    if (name == "MOBILITY" and has_mobility_arrays(archive)) or (name == "CHARGE" and 0 in condition.values):
        return False
    is_unknown = ragged.fill_nulls(scans.table.field(_UNKNOWNS[name][0]), 0) == 0
    if name == "POLARITY":
        return bool(is_unknown[scans.level == query.level].any())
    return bool(is_unknown.all())


def _list_pitfalls(conditions: Sequence[Condition]) -> Iterator[tuple[int, str]]:
    """The position and the cause of each pitfall that the text alone shows."""
    offering = [each for each in conditions if each.level and "X" in each.values]
    if offering and all(each.is_loss for each in offering):
        yield offering[0].start, "X takes the m/z of fragments, and not their losses"
    for each in conditions:
        numbers = [value for value in each.values if isinstance(value, float)]
        if each.name == "CHARGE" and any(value < 0 or value % 1 for value in numbers):
            yield each.start, "a charge is a whole number without a sign. For the sign, use POLARITY"
        if each.level and not each.is_loss and any(value < 0 for value in numbers):
            yield each.start, "no m/z is negative. For a range of m/z, give its middle and TOLERANCEMZ"
        if each.name == "XDEFECT" and _is_beyond_defects(numbers):
            yield each.start, "a mass defect is from 0 to 1"
        if each.name.endswith("MIN") and numbers:
            ends = [other.values[0] for other in conditions if other.name == each.name.replace("MIN", "MAX")]
            if any(isinstance(end, float) and end < numbers[0] for end in ends):
                yield each.start, f"{each.name} is above {each.name[:-3]}MAX, so the range is empty"
        for key, qualifier in each.qualifiers.items():
            if cause := _describe_pitfall(each, key):
                yield qualifier.start, cause


def _is_beyond_defects(ends: Sequence[float]) -> bool:
    return ends[0] < 0 or ends[1] > 1


def _describe_pitfall(condition: Condition, key: str) -> str | None:
    numbers = condition.get_numbers(key)
    if key in ("TOLERANCEMZ", "TOLERANCEPPM", "INTENSITYMATCHPERCENT") and numbers[0] <= 0:
        return f"nothing is within a {key} of {numbers[0]:g}"
    if key in ("INTENSITYPERCENT", "INTENSITYTICPERCENT") and numbers[0] > 100:
        return f"no peak has an {key} above 100"
    if key == "MASSDEFECT" and _is_beyond_defects(numbers):
        return "a mass defect is from 0 to 1"
    if key == "OTHERSCAN" and sum(numbers) <= 0:
        return (
            "no time is within this range. left counts the minutes before a spectrum, and right those after"
        )
    if key == "CARDINALITY" and numbers[0] < 1:
        return "at least one value must be found, even with min=0. For none, use EXCLUDED"
    if key == "CARDINALITY" and not condition.subquery and numbers[0] > max(len(condition.values), 1):
        return "min is above the number of values in the list"
    return None
