import csv
import io
import json
import os
import pty
import subprocess
import sys

import pyarrow.parquet as pq
import pytest
from helpers import EXAMPLE, cli, rows

LEVELS = "SELECT ms_level, count(*) AS n FROM spectra GROUP BY ALL ORDER BY ALL"


def test_table():
    assert (
        cli("query", LEVELS, EXAMPLE).stdout == "ms_level    n\n--------  ---\n       1  120\n       2  360\n"
    )
    assert cli("query", "SELECT 1 AS x WHERE false").stdout == "x\n-\n(no rows)\n"
    assert cli("query", "FROM range(9)", "--max-rows", 1).stdout.endswith(
        "0\n(the first 1 rows; --max-rows 0 shows all)\n"
    )
    assert "\x1b" not in cli("query", "SELECT chr(27) || '[2J'").stdout


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_sql_from_a_file_or_standard_input(tmp_path, encoding):
    text = f"-- µ\r\nCREATE TABLE t AS {LEVELS};\r\nSELECT 'µ' AS unit, n FROM t;\r\n-- the end\r\n".encode(
        encoding
    )
    (tmp_path / "q.sql").write_bytes(text)
    for result in (
        cli("query", "-f", tmp_path / "q.sql", EXAMPLE, "--format", "csv"),
        cli("query", "-", EXAMPLE, "--format", "csv", input=text),
    ):
        assert result.stdout == "unit,n\nµ,120\nµ,360\n"


def test_every_format_holds_the_exact_values(tmp_path):
    query = "SELECT mz, intensity FROM points ORDER BY ALL"
    for extension in ("csv", "json", "parquet"):
        assert cli("query", query, EXAMPLE, "-o", tmp_path / f"x.{extension}").exit_code == 0
    expected = rows(EXAMPLE, query)
    assert len(expected) > 20_000
    assert [
        tuple(map(float, row)) for row in csv.reader((tmp_path / "x.csv").read_text().splitlines()[1:])
    ] == expected
    assert [tuple(row.values()) for row in json.loads((tmp_path / "x.json").read_text())] == expected
    assert [tuple(row.values()) for row in pq.read_table(tmp_path / "x.parquet").to_pylist()] == expected


def test_text_stays_text_in_csv_and_json():
    query = """SELECT '=1+1' AS "@a", 'x,"y"' || chr(10) AS b, -2 AS c, NULL AS d, ['nan'::DOUBLE, 1] AS e, 1 AS c"""
    lines = list(csv.reader(io.StringIO(cli("query", query, "--format", "csv").stdout)))
    assert lines == [["'@a", "b", "c", "d", "e", "c"], ["'=1+1", 'x,"y"\n', "-2", "", "[nan, 1.0]", "1"]]
    parsed = json.loads(cli("query", query, "--format", "json").stdout)
    assert parsed == [{"@a": "=1+1", "b": 'x,"y"\n', "c": -2, "d": None, "e": [None, 1], "c_6": 1}]
    assert json.loads(cli("query", "SELECT 1 WHERE false", "--format", "json").stdout) == []


def test_output_is_replaced_only_when_asked_and_only_when_whole(tmp_path):
    target = tmp_path / "x.csv"
    target.write_text("old")
    assert "--overwrite" in cli("query", "SELECT 1", "-o", target).stderr
    failing = "SELECT if(range < 100000, range, error('late')) FROM range(200000)"
    assert cli("query", failing, "-o", target, "--overwrite").exit_code == 1
    assert target.read_text() == "old" and os.listdir(tmp_path) == ["x.csv"]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["query", "FROM spectra", "absent.mzpeak"], 1, "absent.mzpeak: no such file or folder"),
        (["info", __file__], 1, "not an mzPeak archive"),
        (["query", "SELEC 1"], 1, 'syntax error at or near "SELEC"'),
        (["query", "SELECT mzz FROM points", EXAMPLE], 1, '"mzz" not found'),
        (["query", " ; "], 1, "no SQL statement"),
        (["query", EXAMPLE, "FROM spectra"], 2, "The SQL comes first"),
        (["query", "SELECT 1", "-o", "x.what"], 2, "--format"),
        (["query", "SELECT 1", "--zeros", "mark"], 2, "FILE.mzpeak"),
    ],
)
def test_mistakes_get_a_short_message(arguments, code, message):
    result = cli(*arguments)
    assert (result.exit_code, result.stdout) == (code, "")
    assert message in result.stderr and len(result.stderr) < 500


def test_info():
    text = cli("info", EXAMPLE).stdout
    assert "120 MS1, positive, profile" in text and "0.000 to 3.987 min" in text and "chunked layout" in text
    (found,) = json.loads(cli("info", EXAMPLE, "--format", "json").stdout)
    assert [found["mz"]] == [
        pytest.approx(row, abs=1e-5) for row in rows(EXAMPLE, "SELECT min(mz), max(mz) FROM points")
    ]


def test_a_closed_pipe_is_no_error():
    command = [sys.executable, "-m", "mzpeak_sql", "query", "FROM points", EXAMPLE]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().split()[-2:] == [b"mz", b"intensity"]
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "mzpeak_sql",
        "query",
        "SELECT 42 AS n FROM (SELECT sleep_ms(1800) AS z) WHERE z ISNULL",
    ]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    assert b"Running" in os.read(ours, 65536) and done.stdout == b" n\n--\n42\n"
    os.close(ours)
