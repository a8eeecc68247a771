"""From MassQL's text to a `Query`, with errors that say where the mistake is and what was expected."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from mzpeak_sql.analysis.massql.syntax import (
    OPERATORS,
    Condition,
    Expression,
    Operation,
    Qualifier,
    Query,
    make_error,
)
from mzpeak_sql.chemistry.formulas import parse_formula
from mzpeak_sql.chemistry.peptides import compute_peptide_mz, parse_peptide
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.support import limits
from mzpeak_sql.support.quoting import escape_controls

_SYNONYMS = {"MS2MZ": "MS2PROD", "MS3MZ": "MS3PROD", "MATCHCOUNT": "CARDINALITY"}
_TOKEN_NAMES = {
    "NUMBER": "a number",
    "FORMULA": "a formula",
    "RESIDUES": "amino acids",
    "ION": "a, b, c, x, y or z",
    "$END": "the end of the query",
}
# Common mistakes: what stands before the place of the error, what follows it, and what to write instead.
_HINTS = [
    (r"", r"or\b", "OR joins the values of one condition, in brackets: MS2PROD=(100 OR 200)."),
    (r"[\w)]\s*", r"\|\|\||query\b", "Give one query at a time. In SQL, UNION ALL BY NAME joins their rows."),
    (r"[<>]", r"=", 'There is no ">=" or "<=". For an intensity, "=" means at least.'),
    (r"[\d)]x\s*", r"", "To multiply, write 2*X."),
]
# What each kind of fragment has gained and lost, beside the whole peptide.
_IONS = {
    "a": ("", "CH2O2"),
    "b": ("", "H2O"),
    "c": ("NH3", "H2O"),
    "x": ("CO", "H2"),
    "y": ("", ""),
    "z": ("", "NH3"),
}


@cache
def _load_parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text("utf-8")
    return Lark(grammar, parser="lalr", start=["query", "conditions"], propagate_positions=True)


def _describe_mistake(text: str, error: UnexpectedToken | UnexpectedCharacters) -> MzPeakError:
    is_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    position = len(text.rstrip()) if is_end else error.pos_in_stream or 0
    word = re.match(r"(?s)\w{1,30}|.?", text[position:])
    found = (
        "the query ends too early"
        if is_end or not word
        else f'"{escape_controls(word[0])}" is not understood here'
    )
    expected = sorted(
        _TOKEN_NAMES.get(name) or f'"{_load_parser().get_terminal(name).pattern.value}"'
        for name in error.interactive_parser.accepts()  # type: ignore[no-untyped-call]
    )
    hints = [
        hint
        for before, after, hint in _HINTS
        if re.search(f"(?i){before}$", text[:position][-80:]) and re.match(f"(?i){after}", text[position:])
    ]
    remedy = f"Expected {'one of ' * (len(expected) > 1)}{', '.join(expected)}."
    return make_error(text, position, found, " ".join([*hints, remedy]))


class _Builder:
    """Turns Lark's tree into a `Query`. A method gets the node, and what was built from its children."""

    def __init__(self, text: str) -> None:
        self._text = text

    def build(self, root: Tree[Token]) -> Any:
        """Children come first, and without recursion, since a long sum is a deep tree."""
        built: dict[int, Any] = {}
        for node in root.iter_subtrees():
            parts = [built[id(child)] if isinstance(child, Tree) else child for child in node.children]
            method: Callable[..., Any] = getattr(self, f"_build_{node.data}", self._build_word)
            try:
                result = built[id(node)] = method(node, *parts)
                if isinstance(result, float) and not math.isfinite(result):
                    raise MzPeakError("the number is too large")
            except MzPeakError as error:
                raise make_error(self._text, node.meta.start_pos, error.cause, error.remedy) from None
        return built[id(root)]

    def _build_word(self, _: Any, word: Token) -> str:
        return _SYNONYMS.get(word.upper(), word.upper())

    def _build_query(self, node: Any, selection: Any, where: Any, filters: Any) -> Query:
        function, level, bin_width = selection
        return Query(function, level, bin_width, where or (), filters or (), node.meta.start_pos)

    def _build_all_peaks(self, _: Any, data: str) -> tuple[Any, ...]:
        return None, int(data[2]), None

    def _build_scan_function(self, _: Any, function: str, data: str, width: Any) -> tuple[Any, ...]:
        return function.lower(), int(data[2]), width

    def _build_conditions(self, _: Any, *parts: Any) -> tuple[Any, ...]:
        return parts

    _build_values = _build_bounds = _build_defects = _build_times = _build_conditions

    def _build_condition(self, node: Any, test: Any, *qualifiers: tuple[str, Qualifier]) -> Condition:
        name, values = test
        subquery = values[0] if values and isinstance(values[0], Query) else None
        text = self._text[node.meta.start_pos : node.meta.end_pos]
        last: dict[str, Qualifier] = {}
        for key, qualifier in qualifiers:
            last[key] = replace(qualifier, is_repeated=key in last)
        return Condition(name, () if subquery else values, subquery, last, node.meta.start_pos, text)

    def _build_value_test(self, _: Any, name: str, values: Any) -> tuple[str, Any]:
        return name, values

    def _build_polarity_test(self, _: Any, name: str, sign: str) -> tuple[str, Any]:
        return name, (1.0 if sign == "POSITIVE" else 2.0,)

    def _build_range_test(self, node: Any, name: str, ends: Any) -> tuple[str, Any]:
        if name == "X":
            name = "XRANGE" if node.children[1].data == "bounds" else "XDEFECT"
        return name, ends

    def _build_qualifier(
        self, node: Any, name: str, comparison: str = "=", value: Any = ()
    ) -> tuple[str, Qualifier]:
        return name, Qualifier(
            comparison, value if isinstance(value, tuple) else (value,), node.meta.start_pos
        )

    def _build_operation(self, _: Any, left: Expression, sign: str, right: Expression) -> Expression:
        if sign == "/" and right == 0:
            raise MzPeakError("this divides by zero")
        if isinstance(left, float) and isinstance(right, float):
            return float(OPERATORS[sign](left, right))
        depth = 1 + max(side.depth if isinstance(side, Operation) else 0 for side in (left, right))
        if depth > limits.MASSQL_DEPTH:
            raise MzPeakError(f"more than {limits.MASSQL_DEPTH} operations are applied to a variable")
        return Operation(sign, left, right, depth)

    def _build_signed(self, node: Any, sign: str, value: Expression) -> Expression:
        return value if sign == "+" else self._build_operation(node, 0.0, "-", value)

    def _build_number(self, _: Any, digits: Token) -> float:
        return float(digits)

    def _build_formula(self, _: Any, formula: Token) -> float:
        return parse_formula(str(formula)).mass

    def _build_residues(self, _: Any, residues: Token) -> float:
        return sum(parse_peptide(residues.upper()).residue_masses)

    def _build_peptide(self, _: Any, residues: Token, charge: Token, ion: Token) -> float:
        gained, lost = (parse_formula(formula).mass if formula else 0 for formula in _IONS[ion.lower()])
        return compute_peptide_mz(residues.upper(), float(charge)) + (gained - lost) / float(charge)


def _parse(text: str, start: str) -> Any:
    depth = 0
    for mark in re.finditer(r"#[^\r\n]*|[()]", text):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if depth > limits.MASSQL_DEPTH:
            raise make_error(text, mark.start(), f"brackets are nested more than {limits.MASSQL_DEPTH} deep")
    # Outside comments only ASCII has a meaning. Without this, a search that ignores case takes a dotted I for an i.
    # A query pasted from a paper has a typeset minus sign or dash.
    plain = re.sub(r"[^\x00-\x7f\s\ufeff\u200b]", "?", re.sub("[\u2212\u2013]", "-", text))
    try:
        return _Builder(text).build(_load_parser().parse(plain, start))
    except (UnexpectedToken, UnexpectedCharacters) as error:
        raise _describe_mistake(text, error) from None


def parse_query(text: str) -> Query:
    if len(text) > limits.MASSQL_CHARACTERS:
        raise make_error(
            text,
            limits.MASSQL_CHARACTERS,
            f"the query is longer than {limits.MASSQL_CHARACTERS:,} characters",
        )
    query: Query = _parse(text, "query")
    return query


@lru_cache(maxsize=64)
def parse_conditions(text: str) -> tuple[Condition, ...]:
    """The conditions that the compiled SQL hands to a function, joined by AND. There may be none."""
    return _parse(text, "conditions") if text else ()
