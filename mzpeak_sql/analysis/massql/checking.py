"""What the grammar cannot say: errors for queries that have no meaning, and warnings for parts that have no effect."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace

from mzpeak_sql.analysis.massql.syntax import THRESHOLDS, Condition, Query, has_variable, make_error
from mzpeak_sql.support import limits

_MATCHING = ("INTENSITYMATCH", "INTENSITYMATCHPERCENT", "INTENSITYMATCHREFERENCE")
_TOLERANCES = ("TOLERANCEMZ", "TOLERANCEPPM")
_WITHOUT_PRECURSOR = ("scannum", "scanrun")


def check_query(query: Query, text: str) -> Query:
    """The query, checked, without the qualifiers that have no effect, and with only conditions on peaks in FILTER."""
    if _count_conditions(query) > limits.MASSQL_CONDITIONS:
        raise make_error(text, query.start, f"the query has more than {limits.MASSQL_CONDITIONS} conditions")
    if query.bin_width is not None:
        if not isinstance(query.bin_width, float) or query.bin_width < 1e-9:
            raise make_error(text, query.start, "TOLERANCE must be a number from 1e-9")
        if query.function != "scanrangesum":
            _warn(text, query.start, "TOLERANCE has no effect, since only scanrangesum has bins")
    moved = [each for each in query.filters if each.level is None or each.is_on_precursor]
    where = tuple(_check_condition(each, text, False) for each in (*query.where, *moved))
    filters = tuple(_check_condition(each, text, True) for each in query.filters if each not in moved)
    for each in filters:
        if each.level != query.level and (query.function, query.level, each.level) != ("scaninfo", 2, 1):
            _warn(text, each.start, f"FILTER {each.name} has no effect on MS{query.level}DATA")
    _check_variables(where, filters, text)
    return replace(query, where=where, filters=filters)


def _count_conditions(query: Query) -> int:
    return sum(
        1 + (_count_conditions(c.subquery) if c.subquery else 0) for c in (*query.where, *query.filters)
    )


def _warn(text: str, position: int, cause: str) -> None:
    warnings.warn(str(make_error(text, position, cause)), stacklevel=2)


def _check_variables(where: tuple[Condition, ...], filters: tuple[Condition, ...], text: str) -> None:
    every = (*where, *filters)
    with_x = [each for each in every if each.has_x]
    if with_x and not any(each.level and "X" in each.values for each in every):
        remedy = "Add a condition on X alone, such as MS1MZ=X, MS2PROD=X or MS2PREC=X."
        raise make_error(text, with_x[0].start, "nothing says which values X takes", remedy)
    for each in where:
        if each.name in ("XRANGE", "XDEFECT") and not with_x:
            _warn(text, each.start, "this has no effect, since no condition uses X")
        if each.matches_y and not any(other.sets_y and other.level == each.level for other in where):
            remedy = f"Add INTENSITYMATCH=Y:INTENSITYMATCHREFERENCE to a condition on MS{each.level} peaks."
            raise make_error(text, each.start, "nothing says which intensity Y is", remedy)


def _check_condition(condition: Condition, text: str, is_filter: bool) -> Condition:
    name, values, subquery = condition.name, condition.values, condition.subquery
    if any(has_variable(value, "Y") for value in values):
        raise make_error(text, condition.start, "Y is an intensity, and belongs in INTENSITYMATCH")
    if condition.level is None and (not values or (len(values) > 1 and name[-3:] in ("MIN", "MAX"))):
        raise make_error(text, condition.start, f"{name} needs a number")
    if name in ("XRANGE", "XDEFECT") and condition.has_x:
        raise make_error(text, condition.start, "the limits of X must be numbers")
    if name in ("XRANGE", "XDEFECT", "MOBILITY"):
        _check_range(values, text, condition.start)
    if subquery:
        if subquery.function in _WITHOUT_PRECURSOR or (subquery.level == 1 and subquery.function != "scanmz"):
            raise make_error(
                text, subquery.start, "the subquery has no column precmz", "Use scanmz(MS2DATA)."
            )
        subquery = check_query(subquery, text)
    for key, qualifier in condition.qualifiers.items():
        if key != "INTENSITYMATCH" and len(condition.get_numbers(key)) < len(qualifier.values):
            raise make_error(text, qualifier.start, f"{key} needs a number, not a variable")
        if qualifier.is_repeated:
            _warn(text, qualifier.start, f"{key} is given twice, and the first has no effect")
        if key in ("MASSDEFECT", "CARDINALITY"):
            _check_range(qualifier.values, text, qualifier.start)
        if key in _TOLERANCES and condition.get_numbers(key)[0] < 0:
            raise make_error(text, qualifier.start, f"{key} cannot be negative")
    idle = dict(list_idle_qualifiers(condition, is_filter))
    for key, reason in idle.items():
        _warn(text, condition.qualifiers[key].start, f"{key} has no effect {reason}")
    return replace(drop_idle_qualifiers(condition, is_filter), subquery=subquery)


def _check_range(ends: tuple[object, ...], text: str, position: int) -> None:
    low, high = ends
    if isinstance(low, float) and isinstance(high, float) and low > high:
        _warn(text, position, "min is above max, so the range is empty")


def drop_idle_qualifiers(condition: Condition, is_filter: bool) -> Condition:
    idle = dict(list_idle_qualifiers(condition, is_filter))
    return replace(condition, qualifiers={k: v for k, v in condition.qualifiers.items() if k not in idle})


def list_idle_qualifiers(condition: Condition, is_filter: bool) -> Iterator[tuple[str, str]]:
    """Each qualifier that has no effect on this condition, and why."""
    for key in condition.qualifiers:
        if condition.level is None or (condition.is_on_precursor and key in (*THRESHOLDS, *_MATCHING)):
            yield key, f"on {condition.name}"
        elif is_filter and key in (*_MATCHING, "CARDINALITY", "OTHERSCAN"):
            yield key, "in FILTER"
        elif key in _MATCHING and "OTHERSCAN" in condition.qualifiers:
            yield key, "with OTHERSCAN"
        elif key in _TOLERANCES and condition.is_any:
            yield key, "with ANY"
        elif key == "TOLERANCEMZ" and "TOLERANCEPPM" in condition.qualifiers and not condition.has_x:
            yield key, "beside TOLERANCEPPM"
        elif key == "INTENSITYMATCHREFERENCE" and not condition.sets_y:
            yield key, "without INTENSITYMATCH=Y"
        elif key == "INTENSITYMATCH" and not (condition.sets_y or condition.matches_y):
            yield key, "without INTENSITYMATCHPERCENT or INTENSITYMATCHREFERENCE"
        elif key == "INTENSITYMATCHPERCENT" and not condition.matches_y:
            yield key, "without INTENSITYMATCH"
