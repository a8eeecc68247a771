"""From a checked query to SQL.

Each MS level is a table of spectra, which the steps narrow: by time and the like, by peaks, and by joins to parents
and children. With X, the values of X are then joined to one level, and the pairs are carried to the other levels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from mzpeak_sql.analysis.massql.results import Hits, select_result
from mzpeak_sql.analysis.massql.steps import Steps, convert_expression, fill_template
from mzpeak_sql.analysis.massql.syntax import Condition, Query

_LIMITS = {
    "RTMIN": "rt > $a",
    "RTMAX": "rt < $a",
    "SCANMIN": "scan >= trunc($a)",
    "SCANMAX": "scan <= trunc($a)",
    "POLARITY": "polarity = $a",
}
_LEVELS = (1, 2, 3)


def compile_query(query: Query, schema: str, has_mobility: bool) -> str:
    """`schema` has the runs. With `has_mobility`, the result gets a column for it."""
    steps = Steps()
    source = exp.Table(this=exp.Anonymous(this="_massql_scans"), db=exp.to_identifier(schema, quoted=True))
    steps.add("scans", "SELECT * FROM $source", source=source)
    return steps.write_statement(_Compiler(steps, query).add_result(has_mobility))


class _Compiler:
    def __init__(self, steps: Steps, query: Query) -> None:
        self.steps, self.query = steps, query
        self.level = max(query.level, 2) if query.function == "scanmz" else query.level
        self.mobility = [each for each in query.where if each.name == "MOBILITY"]
        self.on_mz = [each for each in query.where if each.level]
        self.subqueries = {
            each.start: _Compiler(steps, replace(each.subquery, function="scanmz")).add_precursor_lists()
            for each in (*query.where, *query.filters)
            if each.subquery
        }
        # The step that has each level's spectra: those in range, and those that have passed so far.
        self.in_range = {level: self._add_level(level) for level in _LEVELS}
        self.kept = dict(self.in_range)

    def _build_test(self, condition: Condition, level: int) -> exp.Expr:
        values = [convert_expression(value) for value in condition.values]
        if condition.name == "CHARGE":
            return exp.column("charge").isin(*values)
        if condition.name != "MOBILITY":
            return fill_template(_LIMITS[condition.name], a=values[0])
        # A spectrum with no mobility passes only if a deeper level is there to be tested in its place.
        deepest = max([self.level, *(each.level or 0 for each in self.on_mz)])
        otherwise = "true" if level < deepest else "has_point_mobility"
        return fill_template(f"coalesce(mobility BETWEEN $a AND $b, {otherwise})", a=values[0], b=values[1])

    def _add_level(self, level: int) -> str:
        limits = [each for each in self.query.where if each.name in (*_LIMITS, "MOBILITY") and not each.has_x]
        test = exp.and_(exp.column("mslevel").eq(level), *(self._build_test(each, level) for each in limits))
        return self.steps.add(f"ms{level}", "SELECT * FROM scans WHERE $test", test=test)

    def _pass_conditions(self, conditions: Sequence[Condition], table: str) -> dict[str, exp.Expr]:
        """The `$conditions` and `$lists` that a function takes, for the runs of `table`."""
        conditions = [*conditions, *self.mobility]
        lists = [
            fill_template(f"(SELECT mz FROM {self.subqueries[each.start]} AS s WHERE s._run = {table}._run)")
            for each in conditions
            if each.subquery
        ]
        text = " AND ".join(each.text for each in conditions)
        return {"conditions": exp.Literal.string(text), "lists": exp.Array(expressions=lists)}

    def _select_spectra(self, level: int, conditions: Sequence[Condition]) -> str:
        """A step with the level's spectra that pass conditions on m/z."""
        return self.steps.add(
            f"ms{level}_matched",
            f"""SELECT run, _run, unnest(_mzpeak_massql_select(_run, list(spectrum_index), $conditions, $lists), recursive := true)
            FROM {self.kept[level]} GROUP BY run, _run""",
            **self._pass_conditions(conditions, self.kept[level]),
        )

    def _match_pairs(self, name: str, table: str, conditions: Sequence[Condition]) -> str:
        """A step with the `_run, spectrum_index, x` of `table` that pass conditions on m/z."""
        pairs = "list(struct_pack(spectrum_index := spectrum_index, x := x))"
        matched = f"unnest(_mzpeak_massql_match(_run, {pairs}, $conditions, $lists), recursive := true)"
        return self.steps.add(
            name,
            f"SELECT _run, {matched} FROM {table} GROUP BY _run",
            **self._pass_conditions(conditions, table),
        )

    def _split_by_x(self, level: int) -> tuple[list[Condition], list[Condition]]:
        """A level's conditions on m/z that can be tested without X, and the others. Y ties conditions together."""
        own = [each for each in self.on_mz if each.level == level]
        tied = [each for each in own if each.sets_y or each.matches_y]
        with_x = [each for each in own if each.has_x or (each in tied and any(other.has_x for other in tied))]
        y_needs_x = any(each.sets_y and each.has_x for each in own)
        return [each for each in own if not each.has_x and not (each.matches_y and y_needs_x)], with_x

    def _narrow_without_x(self) -> None:
        tested = []
        charges = [each for each in self.query.where if each.name == "CHARGE" and not each.has_x]
        for level in _LEVELS:
            if charges and level == 2:
                test = exp.and_(*(self._build_test(each, level) for each in charges))
                self.kept[level] = self.steps.add(
                    "ms2_charged", f"SELECT * FROM {self.kept[level]} WHERE $test", test=test
                )
            if conditions := self._split_by_x(level)[0]:
                self.kept[level] = self._select_spectra(level, conditions)
            tested += [level] * bool(conditions or (charges and level == 2))
        passed = dict(self.kept)
        # The reference skips a condition on m/z whose level is empty. It never skips CHARGE, and it has no MS3.
        skippable = set() if 3 in (self.level, *tested) else {1} if charges else {1, 2}
        for level in (2, 1):
            if any(each > level for each in tested):
                self.kept[level] = self._link(level, level + 1, self.kept[level + 1], level + 1 in skippable)
        for level in (2, 3):
            if any(each < level for each in tested):
                passed[level] = self._link(level, level - 1, passed[level - 1], level - 1 in skippable)
                self.kept[level] = passed[level]

    def _link(self, level: int, other: int, relatives: str, may_skip: bool) -> str:
        """A step with the spectra that have a parent or child in `relatives`, whose level is `other`.

        With `may_skip`, a run with no spectrum of that level in range keeps them all, as in the reference.
        """
        name, theirs, ours = (
            ("with_child", "parent", "spectrum_index")
            if other > level
            else ("with_parent", "spectrum_index", "parent")
        )
        skipping = f"""CASE WHEN _run IN (SELECT _run FROM {self.in_range[other]}) THEN is_linked
            ELSE _mzpeak_massql_skip(_run, {other}) END"""
        return self.steps.add(
            f"ms{level}_{name}",
            f"""SELECT * EXCLUDE (is_linked) FROM {self.kept[level]}
            LEFT JOIN (SELECT DISTINCT _run, {theirs} AS {ours}, true AS is_linked FROM {relatives}) AS other
                USING (_run, {ours})
            WHERE {skipping if may_skip else "is_linked"}""",
        )

    def _add_x_values(self) -> str:
        every = (*self.query.filters, *self.query.where)
        levels = sorted({each.level for each in every if each.level and "X" in each.values})
        spectra = " UNION ALL ".join(
            f"SELECT _run, spectrum_index FROM {self.kept[level]}" for level in levels
        )
        on_x = [each for each in every if each.has_x or each.name in ("XRANGE", "XDEFECT", "MOBILITY")]
        return self.steps.add(
            "x_values",
            f"""SELECT _run, _mzpeak_massql_x_values(_run, list(spectrum_index), $conditions) AS xs
            FROM ({spectra}) AS offered GROUP BY _run""",
            conditions=exp.Literal.string(" AND ".join(each.text for each in on_x)),
        )

    def _limit_pairs(self, pairs: str, level: int, limits: Sequence[Condition]) -> str:
        """Apply the conditions such as MOBILITY that depend on X."""
        if not (limits := [each for each in limits if each.name != "CHARGE" or level == 2]):
            return pairs
        template = (
            f"SELECT _run, spectrum_index, x FROM {pairs} JOIN scans USING (_run, spectrum_index) WHERE $test"
        )
        return self.steps.add(
            f"ms{level}_x_in_range",
            template,
            test=exp.and_(*(self._build_test(each, level) for each in limits)),
        )

    def _join_x(self) -> tuple[str, bool]:
        """The step with the result's pairs, and whether it has only the lowest X of each whole number."""
        on_x = {level: self._split_by_x(level)[1] for level in _LEVELS}
        limits = [each for each in self.query.where if each.has_x and not each.level]
        levels = {
            self.level,
            *(level for level in _LEVELS if on_x[level]),
            *(2 for each in limits if each.name == "CHARGE"),
        }
        level = max((n for n in _LEVELS if any(each.can_anchor_x for each in on_x[n])), default=self.level)
        is_lowest = (
            len(levels) == 1 and not limits and not self._filters_by_x() and self.query.function != "scanmz"
        )
        options = f"struct_pack(lowest_only := {is_lowest}, threads := current_setting('threads'))"
        joined = self.steps.add(
            f"ms{level}_x",
            f"""SELECT _run, unnest(_mzpeak_massql_join_x(_run, spectra, xs, $conditions, $lists, {options}), recursive := true)
            FROM (SELECT _run, list(spectrum_index) AS spectra FROM {self.kept[level]} GROUP BY _run) AS given
            JOIN {self._add_x_values()} USING (_run)""",
            **self._pass_conditions(on_x[level], "given"),
        )
        pairs = {level: self._limit_pairs(joined, level, limits)}
        for goal in (*sorted((min(levels), max(levels)), key=lambda end: end == self.level), self.level):
            while level != goal:
                source, level = level, level + (1 if goal > level else -1)
                if level in pairs:
                    found = self._carry_pairs(pairs[source], source, level)
                    template = (
                        f"SELECT * FROM {pairs[level]} SEMI JOIN {found} USING (_run, spectrum_index, x)"
                    )
                    pairs[level] = self.steps.add(f"ms{level}_x", template)
                else:
                    found = self._limit_pairs(self._carry_pairs(pairs[source], source, level), level, limits)
                    pairs[level] = (
                        self._match_pairs(f"ms{level}_x", found, on_x[level]) if on_x[level] else found
                    )
        return pairs[self.level], is_lowest

    def _carry_pairs(self, pairs: str, source: int, level: int) -> str:
        """Hand each X from the spectra of level `source` to their parents or children."""
        link = "s.parent = t.spectrum_index" if level < source else "t.parent = s.spectrum_index"
        return self.steps.add(
            f"ms{level}_x_from_ms{source}",
            f"""SELECT DISTINCT t._run, t.spectrum_index, x FROM {pairs} JOIN scans AS s USING (_run, spectrum_index)
            JOIN {self.kept[level]} AS t ON t._run = s._run AND {link}""",
        )

    def _filters_by_x(self) -> bool:
        return any(each.has_x for each in self.query.filters)

    def _pass_filters(self, level: int, table: str) -> dict[str, exp.Expr]:
        return self._pass_conditions([each for each in self.query.filters if each.level == level], table)

    def _add_hits(self) -> tuple[str, bool]:
        """The step with the spectra of the result and their X, and whether the query has X."""
        self._narrow_without_x()
        has_x = any(each.has_x for each in (*self.query.where, *self.query.filters))
        hits, is_lowest = f"SELECT *, CAST(0 AS DOUBLE) AS x FROM {self.kept[self.level]}", True
        if has_x:
            pairs, is_lowest = self._join_x()
            hits = f"SELECT * FROM {pairs} JOIN scans USING (_run, spectrum_index)"
        hits = self.steps.add("hits", hits)
        is_filtered = self.mobility or any(each.level == self.level for each in self.query.filters)
        if is_filtered and (not is_lowest or self.query.function in ("scannum", "scanmz", "scanrun")):
            left = "_mzpeak_massql_summary(_run, spectrum_index, x, $conditions, $lists)"
            template = f"SELECT * EXCLUDE (peaks) FROM (SELECT *, {left} AS peaks FROM {hits}) AS summed WHERE peaks.i_sum IS NOT NULL"
            hits = self.steps.add("hits_with_peaks", template, **self._pass_filters(self.level, hits))
        if not is_lowest:
            lowest = "x = min(x) OVER (PARTITION BY _run, spectrum_index, trunc(x))"
            hits = self.steps.add("hits_with_lowest_x", f"SELECT * FROM {hits} QUALIFY {lowest}")
        return hits, has_x

    def add_precursor_lists(self) -> str:
        """For a subquery: a step with each run's list of precursor m/z."""
        return self.steps.add(
            "subquery", f"SELECT _run, list(DISTINCT precmz) AS mz FROM {self._add_hits()[0]} GROUP BY _run"
        )

    def add_result(self, has_mobility: bool) -> str:
        hits, has_x = self._add_hits()
        parent_filters = (
            self._pass_filters(1, "summed") if any(each.level == 1 for each in self.query.filters) else None
        )
        found = Hits(
            hits,
            self._pass_filters(self.level, hits),
            has_x,
            has_mobility,
            self.in_range[1] if any(each.name in _LIMITS for each in self.query.where) else None,
            parent_filters,
        )
        return select_result(self.steps, self.query, found)
