"""Errors, warnings and limits of MassQL, and the fuzzing of its parser."""

import os
import random
import re
from contextlib import suppress

import pytest
from helpers import EXAMPLE

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.analysis.massql.checking import check_query
from mzpeak_sql.analysis.massql.parsing import parse_query

START = "QUERY MS2DATA WHERE "


def check(text):
    return check_query(parse_query(text), text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", 'line 1, column 1: the query ends too early. Expected "QUERY"'),
        (
            "QUERY MS2DATA\n WHERE MS2PORD=1",
            'line 2, column 8: "MS2PORD" is not understood here. Expected one of .*"MS2PROD"',
        ),
        (START + "MS2PROD=", "column 29: the query ends too early. Expected .*a number"),
        (START + "MS2PROD=1'; SELECT 1", 'column 30: "\'" is not understood'),
        (START + "MS2PROD=formula(Xx2)", 'column 29: the formula "Xx2"'),
        (START + "MS2PROD=1/(2-2)", "divides by zero"),
        (START + "MS2PROD=1 OR MS2PROD=2", "column 31: .*OR joins the values of one condition"),
        (START + "MS2PROD=1 ||| QUERY MS1DATA", "one query at a time"),
        (START + "MS2PROD=1:INTENSITYPERCENT>=5", '"=" means at least'),
        (START + "MS2PROD=X AND MS2PREC=2X", r"write 2\*X"),
        (START + "MS2PROD=1e999", "too large"),
        (START + "MS2PROD=X+1", "which values X takes"),
        (START + "MS2PROD=Y", "Y is an intensity"),
        (START + "MS2PROD=1:INTENSITYMATCH=Y:INTENSITYMATCHPERCENT=5", "which intensity Y is"),
        (START + "MS2PROD=X:TOLERANCEMZ=X", "column 31: TOLERANCEMZ needs a number"),
        (START + "RTMIN=(1 OR 2)", "RTMIN needs a number"),
        (START + "MS2PREC=(QUERY scannum(MS2DATA))", "no column precmz"),
        pytest.param(START + "MS2PROD=" + "(" * 33 + "1" + ")" * 33, "nested more than 32", id="deep"),
        pytest.param(START + "MS2PROD=X" + "+1" * 2000, "more than 32 operations", id="chain"),
        pytest.param(START + "MS2PROD=1 AND " * 200 + "CHARGE=1", "more than 200 conditions", id="many"),
        pytest.param("#" * 100_001, "longer than 100,000", id="long"),
    ],
)
def test_a_mistake_gets_its_place_and_cause(text, message):
    with pytest.raises(MzPeakError, match=message):
        check(text)


@pytest.mark.parametrize(
    "conditions",
    [
        "MS2PREC=1:INTENSITYPERCENT=5",
        "RTMIN=1:EXCLUDED",
        "MS2PROD=1:TOLERANCEMZ=1:TOLERANCEPPM=1",
        "MS2PROD=1:INTENSITYMATCH=Y*2",
        "X=range(min=1, max=2)",
        "CHARGE=1 FILTER MS1MZ=1",
        "MS2PROD=1:INTENSITYPERCENT>5:INTENSITYPERCENT<50",
    ],
)
def test_what_has_no_effect_gets_a_warning(conditions):
    with pytest.warns(UserWarning, match="column .* has no effect"):
        check(START + conditions)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ("POLARITY=positive", "list.mgf: some spectra state no polarity"),
        ("CHARGE=1", "no spectrum states a charge"),
        ("MS2PREC=(QUERY scanmz(MS2DATA) WHERE RTMIN=1)", "no spectrum states a time"),
        ("MOBILITY=range(min=0, max=1)", "no spectrum has a mobility"),
        ("MS1MZ=100", "no run has MS1 spectra"),
        ("MS2NL=X AND X=range(min=17, max=19)", "column 21: X takes the m/z of fragments"),
        ("CHARGE=(0 OR -1) AND SCANMIN=2", "use POLARITY"),
        ("MS2PROD=90\u2013110", "no m/z is negative"),
        ("SCANMIN=2 AND SCANMAX=1", "SCANMIN is above SCANMAX"),
        ("MS2PROD=100:TOLERANCEPPM=0", "column 33: nothing is within"),
        ("MS2PROD=100:INTENSITYPERCENT=500", "above 100"),
        ("MS2PROD=ANY:MASSDEFECT=massdefect(min=10, max=20)", "from 0 to 1"),
        ("MS2PROD=100:OTHERSCAN=rtrange(left=-1, right=1)", "no time is within"),
        ("MS2PROD=(1 OR 2):CARDINALITY=range(min=0, max=0)", "use EXCLUDED"),
        ("MS2PROD=100:CARDINALITY=range(min=2, max=3)", "above the number of values"),
    ],
)
def test_an_answer_that_could_only_be_empty_says_why(peak_list, conditions, message):
    with pytest.warns(UserWarning, match=message):
        assert peak_list.execute("FROM massql(?)", [START + conditions]).fetchall() == []


@pytest.fixture(scope="module")
def peak_list(tmp_path_factory):
    path = tmp_path_factory.mktemp("massql") / "list.mgf"
    path.write_text("BEGIN IONS\nPEPMASS=118\n100 5\nEND IONS\n")
    with mzpeak_sql.connect(path) as con:
        yield con


@pytest.mark.filterwarnings("error")
def test_a_sound_query_gets_no_warning(example):
    query = (
        START
        + "RTMIN=1 AND RTMAX=3 AND POLARITY=positive AND CHARGE=1 AND MS2PREC=X AND MS2PROD=X\u221217.0265"
    )
    assert example.execute("FROM massql(?)", [query]).fetchall()


def test_errors_reach_the_caller_as_ours(example):
    with pytest.raises(MzPeakError, match=r"^MassQL, line 1, column 7"):
        mzpeak_sql.sql(example, "FROM massql('QUERY 5')")
    with pytest.raises(MzPeakError, match="not NULL"):
        mzpeak_sql.sql(example, "FROM massql(NULL)")


SEEDS = [
    "QUERY scaninfo(MS2DATA) WHERE MS2PREC=X AND MS2PROD=(X-formula(NH3) OR 2*X/3):TOLERANCEPPM=10:EXCLUDED FILTER MS1MZ=X",
    "QUERY scanrangesum(MS1DATA, TOLERANCE=1) WHERE RTMAX=1 AND MS1MZ=X:INTENSITYMATCH=Y:INTENSITYMATCHREFERENCE "
    "AND MS1MZ=X+1:INTENSITYMATCH=Y*0.1:INTENSITYMATCHPERCENT=50 AND X=range(min=100, max=120)",
    "QUERY MS2DATA WHERE MS2NL=(QUERY scanmz(MS2DATA) WHERE CHARGE=1):OTHERSCAN=rtrange(left=1, right=0) "
    "AND MOBILITY=range(min=0, max=1) FILTER MS2PROD=ANY:MASSDEFECT=massdefect(min=0, max=0.5)",
    "QUERY scansum(MS1DATA) WHERE MS2PROD=peptide(PK, charge=1, ion=y):INTENSITYVALUE>5 AND POLARITY=POSITIVE # note",
]
KINDS = [
    ["MS1MZ", "MS2PROD", "MS2PREC", "MS2NL", "MS3PROD", "RTMAX", "CHARGE"],
    ["MS1DATA", "MS2DATA", "MS3DATA"],
    ["scaninfo", "scansum", "scanmz", "scannum", "scanrangesum", "scanmaxmz", "scanrun"],
    ["X", "Y", "0", "1", "10", "118.086", "1e308", "ANY"],
    ["+", "-", "*", "/"],
    ["AND", "FILTER"],
]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_query_is_refused_or_runs():
    """Words are swapped for others of their kind, which often parses, or for anything at all."""
    chance, ran = random.Random(19), 0
    examples = int(os.environ.get("FUZZ_EXAMPLES", 30))
    with mzpeak_sql.connect(EXAMPLE) as con:
        for trial in range(examples * 20):
            words, is_mild = re.findall(r"[\w.]+|.", chance.choice(SEEDS)), trial < examples
            for at in chance.sample(range(len(words)), 15 if is_mild else 2):
                kind = next((kind for kind in KINDS if words[at] in kind), [words[at]])
                words[at] = chance.choice(
                    kind if is_mild else [*words, "", "'", "\0", "\u0130", "\n", "\ud800"]
                )
            with suppress(MzPeakError):
                check(text := "".join(words))
                if is_mild:
                    con.execute("SELECT count(*) FROM massql(?)", [text]).fetchall()
                    ran += 1
    assert ran > examples / 5
