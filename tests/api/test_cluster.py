"""A Dask cluster of worker processes on loopback gives the local answers."""

import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from helpers import EXAMPLE, cli, rows
from servers import serving
from simulate import Run
from study import write_study

from mzpeak_sql import MzPeakError
from mzpeak_sql.cluster import map_reduce

TARGETS = EXAMPLE.with_name("targets.csv")


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("cluster"))
    Run(cycles=10).write(str(folder / "plain.mzpeak"))
    return folder


def local(sources, map_sql, reduce_sql):
    return rows(sources, f"WITH results AS ({map_sql}) {reduce_sql}")


def test_answers_equal_local_ones(client, study):
    for map_sql, reduce_sql in (
        (
            f"SELECT run, name, max(intensity) AS top FROM xics('{TARGETS}') GROUP BY ALL",
            "SELECT name, sum(top)::FLOAT FROM results GROUP BY 1 ORDER BY 1",
        ),
        (
            "SELECT run, max(ion_mobility), sum(spectrum_index) + (1::HUGEINT << 100) FROM points GROUP BY run",
            "FROM results ORDER BY run",
        ),
        (
            "SELECT s.run, p.run FROM spectra s JOIN precursors p USING (run, spectrum_index)",
            "SELECT count(DISTINCT run_1) FROM results",
        ),
        ("FROM spectra WHERE false", "SELECT count(*) FROM results"),
    ):
        assert map_reduce(study, map_sql, reduce_sql, client=client).fetchall() == local(
            study, map_sql, reduce_sql
        )


@pytest.mark.filterwarnings("ignore:.*no row")
def test_tables_the_sheet_and_credentials_are_sent_along(client, study, tmp_path):
    (tmp_path / "s.csv").write_text("file,dose\npoint,2\n")
    map_sql = "SELECT name, dose * max(intensity) AS top FROM xics('mine') JOIN sample_sheet USING (run) GROUP BY name, dose"
    mine = pd.DataFrame({"name": ["caffeine"], "mz": [195.08765]})
    with serving(study) as server:
        server.admits = lambda request: request.headers["X-Key"] == "k" and request.path.endswith("?t=1")
        options = {
            "tables": {"mine": mine},
            "sample_sheet": tmp_path / "s.csv",
            "storage_options": {"headers": {"X-Key": "k"}},
        }
        found = map_reduce(
            f"{server.url}/point.mzpeak?t=1",
            map_sql,
            "SELECT mz, top FROM results JOIN mine USING (name)",
            client=client,
            **options,
        )
    assert found.fetchall() == rows(
        study / "point.mzpeak", "SELECT 195.08765::DOUBLE, 2 * max(intensity) FROM xic(195.08765)"
    )


def test_a_bad_run_is_named_or_skipped_and_bad_sql_is_never_skipped(client, tmp_path):
    (tmp_path / "bad.mzpeak").write_text("no")
    sources = [EXAMPLE, tmp_path]
    with pytest.raises(MzPeakError, match=r"bad\.mzpeak: not an mzPeak archive"):
        map_reduce(sources, "FROM runs", client=client)
    with pytest.warns(UserWarning, match="bad is skipped"):
        found = map_reduce(
            sources,
            "SELECT run FROM runs",
            "FROM results, (SELECT run FROM skipped_runs)",
            client=client,
            on_error="skip",
        )
    assert found.fetchall() == [("simulated", "bad")]
    with pytest.raises(MzPeakError, match="runs does not exist"):
        map_reduce(EXAMPLE, "FROM runs", "FROM results JOIN runs USING (run)", client=client)
    with pytest.raises(MzPeakError, match="nowhere"):
        map_reduce(sources, "FROM nowhere", client=client, on_error="skip")


def test_a_worker_killed_mid_query(client, study):
    query, killed = (
        "SELECT run, count(*) AS n, (SELECT count(sleep_ms(400))) AS waited FROM points GROUP BY run",
        [],
    )
    pids = client.run(os.getpid)

    def kill_a_busy_worker():
        for _ in range(2000):
            busy = [
                worker
                for worker, keys in client.processing().items()
                if any("_query_run" in key for key in keys)
            ]
            if busy:
                time.sleep(0.2)
                os.kill(pids[busy[0]], signal.SIGKILL)
                return killed.append(busy[0])
            time.sleep(0.01)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    found = map_reduce(study, query, "SELECT run, n FROM results ORDER BY run", client=client).fetchall()
    killer.join()
    assert killed and killed[0] not in client.nthreads()
    assert found == rows(study, "SELECT run, count(*) FROM points GROUP BY run ORDER BY run")
    client.wait_for_workers(2, timeout=60)


def test_commands_with_a_scheduler(client, study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scheduler = ("--scheduler", client.scheduler.address)
    with get_task_stream(client) as stream:
        assert cli("convert", study / "*a*.mzpeak", "-o", "copies", *scheduler).exit_code == 0
        assert cli("index", "copies", *scheduler).exit_code == 0
    assert len(stream.data) == len(os.listdir("copies")) == 8
    (tmp_path / "t.csv").write_text("Compound;m/z\ncaffeine;195,08765\n")
    done = cli(
        "query",
        "FROM xics('t')",
        "copies",
        "--table",
        "t=t.csv",
        "--reduce",
        "SELECT max(intensity) AS top FROM results",
        "--format",
        "csv",
        *scheduler,
    )
    assert float(done.stdout.split()[1]) == rows("copies", "SELECT max(intensity) FROM xic(195.08765)")[0][0]


def test_without_a_scheduler_the_cluster_is_local():
    command = [
        sys.executable,
        "-m",
        "mzpeak_sql",
        "query",
        "FROM tic() WHERE (SELECT count(*) FROM spectra WHERE sleep_ms(5) IS NULL) > 0",
        EXAMPLE,
        "--reduce",
        "SELECT count(*) AS n FROM results",
        "--format",
        "csv",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("n\n120\n", "")


def test_a_relative_path_in_the_map_is_found_in_the_callers_folder(client, tmp_path, monkeypatch):
    (tmp_path / "ids.csv").write_text("spectrum_index\n3\n7\n")
    monkeypatch.chdir(tmp_path)
    query = "SELECT sum(spectrum_index) FROM spectra JOIN 'ids.csv' USING (spectrum_index)"
    assert map_reduce(EXAMPLE, query, client=client).fetchall() == [(10,)]
