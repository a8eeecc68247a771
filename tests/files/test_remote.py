"""Archives on an HTTP server and an S3 server, both started here on loopback."""

import base64
import secrets
import shutil
import traceback

import pytest
from distributed import Client
from helpers import EXAMPLE, cli, column, fetched, members, rows, value
from servers import serving
from simulate import Run

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.cluster import map_reduce
from mzpeak_sql.files import remote, s3_ranges
from mzpeak_sql.files.urls import Url, redact_urls
from mzpeak_sql.support.quoting import quote_literal

QUERY = "SELECT spectrum_index, time, mz, intensity FROM points"
SECRET = "s3cr3t-w0rd"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "RETRY_SECONDS", (0, 0, 0))
    (tmp_path / "served").mkdir()
    shutil.copyfile(EXAMPLE, tmp_path / "served" / "run.mzpeak")
    with serving(tmp_path / "served") as running:
        yield running


@pytest.fixture(scope="module")
def s3_options():
    from moto.server import ThreadedMotoServer

    running = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    running.start()
    yield {
        "key": "test-key",
        "secret": SECRET,
        "endpoint_url": f"http://127.0.0.1:{running.get_host_and_port()[1]}",
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    running.stop()


@pytest.fixture
def bucket(s3_options):
    import s3fs

    system, name = s3fs.S3FileSystem(**s3_options), f"b{secrets.token_hex(4)}"
    system.mkdir(name)
    system.put_file(EXAMPLE, f"{name}/runs/a b.mzpeak")
    return f"s3://{name}", system


def test_http_gives_the_local_answers(server):
    mzpeak_sql.convert(EXAMPLE, server.folder / "un packed.mzpeak", container="directory")
    for name in ("run.mzpeak", "un%20packed.mzpeak"):
        assert rows(f"{server.url}/{name}", QUERY) == rows(EXAMPLE, QUERY)
        assert mzpeak_sql.validate(f"{server.url}/{name}").findings == []
        assert "480" in cli("info", f"{server.url}/{name}").stdout
    assert column(f"{server.url}/", "SELECT run FROM runs") == ["run", "un packed"]


def test_other_formats_are_fetched_once_and_the_index_is_kept_here(server):
    shutil.copyfile(EXAMPLE.with_name("simulated.msp"), server.folder / "x.msp")
    with open(server.folder / "x.msp", "a") as file:
        file.write("\n" * 10_000)
    for _ in range(2):
        server.sent = 0
        assert value(f"{server.url}/x.msp", "SELECT count(*) FROM spectra") == 6
    assert server.sent < 4096 + 10  # Its start, which tells the format.
    mzpeak_sql.build_index(f"{server.url}/run.mzpeak")
    assert (
        "1 of 1 runs have an m/z index"
        in cli("query", "FROM xic(118.0863)", f"{server.url}/run.mzpeak", "--explain").stdout
    )
    assert rows(f"{server.url}/run.mzpeak", "SELECT intensity FROM xic(118.0863)") == rows(
        EXAMPLE, "SELECT intensity FROM xic(118.0863)"
    )


def test_one_spectrum_transfers_little(server):
    Run.of_size(5e6).write(str(path := server.folder / "large.mzpeak"))
    query = "SELECT mz, intensity FROM spectrum(500)"
    assert rows(f"{server.url}/large.mzpeak", query) == rows(path, query)
    assert server.sent < 0.02 * path.stat().st_size


def test_passing_failures_are_retried_and_lasting_ones_are_not(server):
    server.faults = [503, "cut", 429, None, "cut"]
    assert rows(f"{server.url}/run.mzpeak", QUERY) == rows(EXAMPLE, QUERY)
    for faults, message, requests in (
        ([500] * 99, r"failed 4 times \(the server answered 500", 4),
        ([403], "access is denied", 1),
    ):
        server.faults, server.requests = faults, 0
        with pytest.raises(MzPeakError, match=rf"run\.mzpeak: .*{message}"):
            mzpeak_sql.connect(f"{server.url}/run.mzpeak")
        assert server.requests == requests


def test_no_ranges_and_no_file(server):
    with pytest.raises(MzPeakError, match=r"other\.mzpeak: no such file"):
        mzpeak_sql.connect(f"{server.url}/other.mzpeak")
    server.ranges = False
    with pytest.raises(MzPeakError, match="does not answer range requests"):
        mzpeak_sql.connect(f"{server.url}/run.mzpeak")


def test_a_file_that_changes_on_the_server(server):
    con = mzpeak_sql.connect(f"{server.url}/run.mzpeak")
    (server.folder / "run.mzpeak").write_bytes(EXAMPLE.read_bytes())
    with pytest.raises(MzPeakError, match=r"run\.mzpeak.*changed after it was opened"):
        fetched(con, QUERY)


def test_credentials_are_sent_and_never_shown(server, tmp_path):
    basic = "Basic " + base64.b64encode(f"me:{SECRET}".encode()).decode()
    server.admits = lambda request: (
        request.headers["Authorization"] == basic and request.path.endswith(f"?sig={SECRET}")
    )
    url = server.url.replace("//", f"//me:{SECRET}@") + f"/run.mzpeak?sig={SECRET}"
    assert rows(url, "SELECT run, path FROM runs") == [("run", f"{server.url}/run.mzpeak")]
    assert rows(
        mzpeak_sql.connect(
            f"{server.url}/run.mzpeak?sig={SECRET}", storage_options={"headers": {"Authorization": basic}}
        ),
        "FROM tic()",
    )
    printed = [
        cli(*command)
        for command in (
            ("info", url),
            ("validate", url, "--format", "json"),
            ("index", url, url.replace("run.", "gone.")),
            ("cache", "list"),
            ("export", url, url.replace("run.", "gone."), "--on-error", "skip", "-o", tmp_path / "x.duckdb"),
            ("query", f"FROM read_mzpeak('{url}', 'spectra')", "-o", tmp_path / "x.mzpeak"),
            ("query", f"SELECT nothing FROM read_mzpeak('{url}')"),
            ("convert", url, "-o", tmp_path / "y.mzpeak"),
        )
    ]
    assert [done.exit_code for done in printed] == [0, 0, 1, 0, 0, 0, 1, 0]
    assert SECRET not in "".join(done.output for done in printed)
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.glob("[xy].*"))
    assert b"read_mzpeak" in members(tmp_path / "x.mzpeak")["mzpeak_index.json"]
    server.faults = [500] * 9
    with pytest.raises(MzPeakError) as raised:
        mzpeak_sql.connect(url)
    assert SECRET not in "".join(traceback.format_exception(raised.value)) + repr(raised.value)


def test_s3_is_read_by_name_pattern_and_folder(bucket, s3_options):
    for source in ("runs/a b.mzpeak", "runs/*.mzpeak", "runs", "runs/"):
        con = mzpeak_sql.connect(f"{bucket[0]}/{source}", storage_options=s3_options)
        assert rows(con, "SELECT run, path FROM runs") == [("a b", f"{bucket[0]}/runs/a b.mzpeak")]
    assert rows(con, QUERY) == rows(EXAMPLE, QUERY)
    assert value(con, f"SELECT count(*) FROM read_mzpeak('{bucket[0]}/runs', 'spectra')") == 480
    with pytest.raises(MzPeakError, match=r"gone\.mzpeak: no such file"):
        mzpeak_sql.connect(f"{bucket[0]}/gone.mzpeak", storage_options={"s3": s3_options})


def test_s3_is_written_and_a_change_is_noticed(bucket, s3_options, tmp_path):
    url, system = f"{bucket[0]}/out/x.mzpeak", bucket[1]
    mzpeak_sql.convert(EXAMPLE, url, storage_options=s3_options)
    con, stale = (mzpeak_sql.connect(url, storage_options=s3_options) for _ in range(2))
    with pytest.raises(MzPeakError, match=r"s3://.*x\.mzpeak: it exists already"):
        mzpeak_sql.write(con, url, spectra="FROM spectra")
    with pytest.raises(MzPeakError, match=r"s3://.*x\.mzpeak"):
        mzpeak_sql.write(
            con, url, points="SELECT 0 AS spectrum_index, NULL::DOUBLE AS mz, 1 AS intensity", overwrite=True
        )
    mzpeak_sql.sql(con, f"COPY (FROM spectra WHERE time < 1) TO '{url}' (overwrite)")
    system.get_file(url, tmp_path / "x.mzpeak")
    assert rows(con, QUERY) == rows(tmp_path / "x.mzpeak", QUERY) == rows(EXAMPLE, f"{QUERY} WHERE time < 1")
    with pytest.raises(MzPeakError, match="changed after it was opened"):
        fetched(stale, QUERY)


def test_a_querys_rows_are_written_to_s3(bucket, s3_options, monkeypatch):
    import fsspec.config
    import pyarrow.parquet as pq

    monkeypatch.setitem(fsspec.config.conf, "s3", s3_options)
    folder, system = bucket
    for name in ("n.csv", "n.parquet"):
        assert (
            cli("query", "SELECT count(*) AS n FROM spectra", EXAMPLE, "-o", f"{folder}/{name}").exit_code
            == 0
        )
    assert "n.csv: it exists already" in cli("query", "SELECT 1", "-o", f"{folder}/n.csv").output
    assert cli("query", "SELECT error('late')", "-o", f"{folder}/n.csv", "--overwrite").exit_code == 1
    assert system.cat_file(f"{folder}/n.csv").split() == [b"n", b"480"]
    assert pq.read_table(system.open(f"{folder}/n.parquet")).to_pylist() == [{"n": 480}]


def test_a_sheet_and_a_list_are_read_from_s3(bucket, s3_options):
    import openpyxl

    folder, system = bucket
    book = openpyxl.Workbook()
    for row in (["file", "dose"], ["a b.raw", 5]):
        book.active.append(row)
    with system.open(f"{folder}/sheet.xlsx", "wb") as file:
        book.save(file)
    system.pipe_file(f"{folder}/list.csv", b"name;mz\nbetaine;118,0863\n")
    given = {"sample_sheet": f"{folder}/sheet.xlsx", "storage_options": s3_options}
    query = (
        f"SELECT dose, max(intensity) FROM xics('{folder}/list.csv') JOIN sample_sheet USING (run) GROUP BY 1"
    )
    expected = rows(EXAMPLE, "SELECT 5, max(intensity) FROM xic(118.0863)")
    con = mzpeak_sql.connect(f"{folder}/runs", **given)
    assert fetched(con, query) == expected
    with Client(
        processes=False, protocol="tcp://", n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        assert map_reduce(f"{folder}/runs", query, client=client, **given).fetchall() == expected
    with pytest.raises(mzpeak_sql.MzPeakError, match=r"absent\.csv"):
        mzpeak_sql.sql(con, f"FROM xics('{folder}/absent.csv')").fetchall()


def test_a_list_whose_url_has_a_secret_is_refused(server):
    said = cli("quantify", f"{server.url}/list.csv?token={SECRET}", EXAMPLE).output
    assert "may not hold a password" in said and SECRET not in said


def test_areas_and_reports_are_written_to_s3(bucket, s3_options, monkeypatch, tmp_path):
    import fsspec.config
    import openpyxl

    monkeypatch.setitem(fsspec.config.conf, "s3", s3_options)
    folder, system = bucket
    (local := tmp_path / "list.csv").write_text("name,mz\nbetaine,118.0863\n")
    system.put_file(local, f"{folder}/list.csv")
    command = ("quantify", f"{folder}/list.csv", EXAMPLE, "-o", f"{folder}/a.xlsx")
    assert cli(*command, "--report", f"{folder}/review.html").exit_code == 0
    assert cli("quantify", str(local), EXAMPLE, "-o", str(tmp_path / "a.xlsx")).exit_code == 0
    there, here = (
        list(openpyxl.load_workbook(file)["peaks"].values)
        for file in (system.open(f"{folder}/a.xlsx"), tmp_path / "a.xlsx")
    )
    assert there == here and len(here) == 2
    assert b"betaine" in system.cat_file(f"{folder}/review.html")
    assert "a.xlsx: it exists already" in cli(*command).output


def test_an_s3_range_is_read_again_if_cut_and_refused_if_changed(bucket, s3_options, monkeypatch):
    url, system = f"{bucket[0]}/bytes", bucket[1]
    system.pipe_file(url, content := secrets.token_bytes(2**16))
    file, faults, read_body = remote.RemoteFile(Url(url, s3_options)), [TimeoutError()], s3_ranges._read_body

    async def fail_once(body):
        data = await read_body(body)
        if faults:
            raise faults.pop()
        return data

    monkeypatch.setattr(s3_ranges, "_read_body", fail_once)
    assert file.read(5, 2**15) == content[5 : 5 + 2**15] and not faults
    system.pipe_file(url, content[::-1])
    with pytest.raises(MzPeakError, match="changed after it was opened"):
        file.read(5, 2**15)


def test_odd_urls_are_redacted_too():
    for user, name in ((f"me:a'{SECRET}@", "x"), (f"{SECRET}@", "b c"), (f"me:a/b@{SECRET}@", "x")):
        url = f"https://{user}host.invalid:8/{name}.mzpeak?token={SECRET}"
        assert Url(url) == f"https://host.invalid:8/{name}.mzpeak"
        assert (
            redact_urls(f"FROM f({quote_literal(url)}, 'b') -- who@?")
            == f"FROM f('{Url(url)}', 'b') -- who@?"
        )


def test_a_remote_image(corpus):
    with serving(corpus / "imzml") as server:
        query = "SELECT pixel_x, pixel_y, intensity FROM ion_image(153.08, 2000)"
        assert rows(f"{server.url}/Example_Processed.imzML", query) == rows(
            corpus / "imzml" / "Example_Processed.imzML", query
        )
