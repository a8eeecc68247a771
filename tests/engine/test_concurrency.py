import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import EXAMPLE, fetched
from simulate import Run
from simulate_mzml import write_mzml

import mzpeak_sql
from mzpeak_sql.files import cache
from mzpeak_sql.support import memo


def test_threads_on_cursors(monkeypatch):
    queries = [
        *(f"SELECT mz, intensity FROM spectrum({index})" for index in range(0, 480, 61)),
        *(f"FROM xic({mz})" for mz in (118.0863, 162.1125, 195.0877)),
        *(f"SELECT count(*) FROM points WHERE mz BETWEEN {mz} AND {mz + 9}" for mz in range(100, 900, 200)),
        f"SELECT count(*) FROM read_mzpeak('{EXAMPLE}')",
        f"SELECT spectrum_index, name FROM library_search('{EXAMPLE.with_suffix('.msp')}')",
        "SELECT parameters FROM spectra",
    ]
    alone = mzpeak_sql.connect(EXAMPLE)
    expected = [fetched(alone, query) for query in queries]
    monkeypatch.setattr(memo, "BUDGET", 100_000)  # So that they evict what others use.
    con = mzpeak_sql.connect(EXAMPLE)
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda query: fetched(con.cursor(), query), queries * 4)) == expected * 4


def test_processes_filling_one_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MZPEAK_SQL_CACHE", str(tmp_path / "cache"))
    write_mzml(path := tmp_path / "run.mzML", Run(cycles=30).records())
    code = "import mzpeak_sql as m, sys; c = m.connect(sys.argv[1]); m.build_index(sys.argv[1]); print(c.sql(sys.argv[2]).fetchall()[0][0])"
    command = [sys.executable, "-c", code, path, "SELECT sum(intensity) FROM xic(550, 1e6)"]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(4)]
    expected = sum(
        record.peaks.intensity.sum(dtype=float) for record in Run(cycles=30).records() if record.ms_level == 1
    )
    assert [float(process.communicate()[0].split()[-1]) for process in processes] == pytest.approx(
        [expected] * 4, rel=1e-12
    )
    assert (
        sorted(entry.kind for entry in cache.list_entries()) == ["converted", "index"]
        and len(list((tmp_path / "cache").iterdir())) == 5  # With their .json, and the views' template.
    )
