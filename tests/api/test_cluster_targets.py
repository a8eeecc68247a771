"""A target list reaches a cluster's workers with all that it says."""

import openpyxl
import pytest
from distributed import Client, LocalCluster
from helpers import EXAMPLE, rows

from mzpeak_sql.cluster import map_reduce


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(protocol="tcp", **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("as_table", [False, True])
def test_a_workbook_is_sent(client, tmp_path, as_table):
    book = openpyxl.Workbook()
    book.active.append(["Compound", "Formula", "Adduct", "RT (s)", "RT window (s)"])
    book.active.append(["007", "C5H11NO2", "[M+H]+", 30, 30])
    book.save(path := tmp_path / "list.xlsx")
    found = map_reduce(
        EXAMPLE,
        f"SELECT name, time, intensity FROM xics('{'mine' if as_table else path}', zeros := true)",
        client=client,
        tables={"mine": path} if as_table else None,
    ).fetchall()
    expected = rows(
        EXAMPLE, "SELECT '007', time, intensity FROM xic(118.086255, time_from := 0.25, time_to := 0.75)"
    )
    assert found == expected and any(intensity for *_, intensity in found)
