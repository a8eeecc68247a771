"""The polarity that an ion mode, an adduct or a charge states: 1, -1, or 0 if it does not tell."""

from __future__ import annotations

import re

# The headers that give an adduct, in lower case and without separators. The first that is there counts.
ADDUCT_KEYS = ("precursortype", "adduct", "ion", "adductionname", "precursoradduct", "iontype")
_POSITIVE = re.compile(r"p|pos.*|\+?1(?:\.0)?|(?:\w+ *)?\(?\+\)?|.*\bpos(?:itive)?\b.*")
_NEGATIVE = re.compile(r"n|neg.*|-1(?:\.0)?|(?:\w+ *)?\(?-\)?|.*\bneg(?:ative)?\b.*")
# A lone dash is not negative: tables write it for a missing value.
_SIGN = re.compile(r"\][0-9]*([+-])[0-9]*[*.\u2022]?$|(\+|(?<=.)-)[*.\u2022]?$")
_ADDUCT = re.compile(r"\[?[0-9]*m((?:[+-][a-z0-9]+)+)\]?")
_CHARGES = {
    **dict.fromkeys(("h", "li", "na", "k", "nh4", "ag", "cs"), 1),
    **dict.fromkeys(("mg", "ca", "fe", "zn"), 2),
    **dict.fromkeys(("e", "f", "cl", "br", "i", "oh", "no3", "hcoo", "cho2", "hco2", "formate"), -1),
    **dict.fromkeys(("ch3coo", "ch3co2", "c2h3o2", "oac", "acetate", "cf3coo"), -1),
}


def _normalise(text: str) -> str:
    return re.sub("[\u2212\u2013]", "-", text.lower()).replace("_", " ").strip()


def parse_mode(text: str) -> int:
    """The polarity of an ion mode such as "Negative", "N" or "ESI-"."""
    text = _normalise(text)
    return bool(_POSITIVE.fullmatch(text)) - bool(_NEGATIVE.fullmatch(text))


def parse_adduct_polarity(text: str) -> int:
    """The polarity of an adduct: the sign after it or, as in "M+FA-H", that of the ions it gains and loses."""
    text = _normalise(text).replace(" ", "")
    if stated := _SIGN.search(text):
        return 1 if (stated[1] or stated[2]) == "+" else -1
    adduct = _ADDUCT.fullmatch(text)
    parts = re.findall(r"([+-])([0-9]{0,3})([a-z0-9]*)", adduct[1]) if adduct else []
    charge = sum(int(sign + (count or "1")) * _CHARGES.get(name, 0) for sign, count, name in parts)
    return (charge > 0) - (charge < 0)


def parse_charge_polarity(text: str) -> int:
    """The polarity of a signed charge, such as "2-". One without a sign, such as 1, is written for anions too."""
    text = _normalise(text).replace(" ", "")
    positive = re.fullmatch(r"\+[1-9]\d*|[1-9]\d*\+", text)
    negative = re.fullmatch(r"-[1-9]\d*(\.0)?|[1-9]\d*-", text)
    return bool(positive) - bool(negative)
