"""What a worker keeps from one run to the next, and the warnings that it sends back."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client
from helpers import EXAMPLE, rows
from simulate import Run

from mzpeak_sql import cluster
from mzpeak_sql.formats.mzpeak.read import flight_times
from mzpeak_sql.support.processes import try_job

TARGETS = EXAMPLE.with_name("targets.csv")


@pytest.fixture(scope="module")
def client():
    """Its worker is in this process, where the tests can watch it."""
    with Client(
        processes=False,
        protocol="tcp://",
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as client:
        yield client


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    found = [tmp_path_factory.mktemp("runs") / f"run{seed}.mzpeak" for seed in range(5)]
    for seed, path in enumerate(found):
        Run(cycles=10 + seed, seed=seed).write(str(path))
    return found


@pytest.mark.parametrize(
    "query",
    [
        "SELECT max(run), count(*), max(mz), max(time) FROM points WHERE mz BETWEEN 150 AND 300",
        f"SELECT run, name, time, intensity, intensity FROM xics('{TARGETS}', zeros := true)",
    ],
)
def test_a_connection_that_is_passed_on_sees_only_its_new_run(client, paths, query, monkeypatch):
    made, connect_to = [], cluster.connect_to
    monkeypatch.setattr(cluster, "connect_to", lambda *given: made.append(1) or connect_to(*given))
    found = cluster.map_reduce(paths, query, client=client).fetchall()
    assert found == [row for path in paths for row in rows(path, query)]
    assert len(made) <= 3  # One for each thread, and one to reduce.


def test_a_script_starts_afresh_for_each_run(client, paths):
    script = "CREATE TABLE IF NOT EXISTS t AS SELECT run FROM runs; FROM t"
    assert cluster.map_reduce(paths, script, client=client).fetchall() == [(path.stem,) for path in paths]


def test_the_warnings_are_those_of_one_connection(client, paths, monkeypatch):
    monkeypatch.setattr(flight_times, "is_approximate", lambda metadata: True)
    with pytest.warns(UserWarning) as caught:
        cluster.map_reduce(paths, "FROM xic(195.08765, time_from := 900)", client=client)
    calibration, time = (str(warning.message) for warning in caught if warning.category is UserWarning)
    assert calibration.startswith(f"{paths[0]} and 4 more: m/z comes from mzPeakConverter's timsTOF")
    assert time.startswith(f"{paths[0]} and 4 more: ") and time.count(str(paths[0])) == 1 and "900" in time


def test_jobs_in_threads_keep_their_own_warnings():
    together, shown = threading.Barrier(2, timeout=60), warnings.showwarning

    def warn(text):
        together.wait()
        warnings.warn(text, stacklevel=1)
        together.wait()

    with ThreadPoolExecutor(2) as pool:
        assert [job.warnings for job in pool.map(try_job, [warn] * 2, "ab")] == [["a"], ["b"]]
    assert warnings.showwarning is shown
