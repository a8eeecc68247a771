import csv
import io
import json
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import mzpeak_sql
from mzpeak_sql.cli import commands

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples" / "simulated.mzpeak"
SMALL = [
    f"small.{kind}" for kind in ("point", "chunked", "early", "numpress", "peaks-apart", "split", "unpacked")
]
ARCHIVES = [*SMALL, "imaging_3x3", "thermo.dotnet", "uv.packed", "uv.split"]
INDEX = "mzpeak_index.json"


def rows(source, query):
    """The rows of a query on a connection, or on a fresh one to a path."""
    if hasattr(source, "sql"):
        return source.sql(query).fetchall()
    with mzpeak_sql.connect(source) as con:
        return con.sql(query).fetchall()


def fetched(con, query):
    """With damage as MzPeakError."""
    return mzpeak_sql.sql(con, query).fetchall()


def column(source, query):
    return [row[0] for row in rows(source, query)]


def value(source, query):
    ((found,),) = rows(source, query)
    return found


def close(row, rel=1e-6):
    return tuple(pytest.approx(item, rel=rel) if isinstance(item, float) else item for item in row)


def cli(*arguments, input=None):
    return CliRunner().invoke(commands, list(map(str, arguments)), input=input, catch_exceptions=False)


def pyteomics_mzml(path):
    from psims.controlled_vocabulary.controlled_vocabulary import obo_cache
    from pyteomics import mzml

    obo_cache.use_remote = False
    return mzml.MzML(str(path), use_index=False, build_id_cache=True)


def assert_matches_expected(con, expected_csv):
    with open(expected_csv, newline="") as file:
        expected = list(csv.DictReader(file))
    sums = (
        "SELECT spectrum_index, count(*) AS n, sum(mz) AS mz, sum(intensity) AS intensity FROM {} GROUP BY 1"
    )
    found = rows(
        con,
        f"""SELECT spectrum_index, id, ms_level, time, precursor_mz, coalesce(p.n, 0), coalesce(p.mz, 0),
                   coalesce(p.intensity, 0), coalesce(k.n, 0), coalesce(k.mz, 0)
            FROM spectra LEFT JOIN ({sums.format("points")}) p USING (spectrum_index)
            LEFT JOIN ({sums.format("peaks")}) k USING (spectrum_index) ORDER BY 1""",
    )
    assert len(found) == len(expected)
    tolerances = {
        "time": 1e-6,
        "precursor_mz": 1e-6,
        "sum_mz": 1e-9,
        "sum_intensity": 1e-6,
        "sum_peak_mz": 1e-9,
    }
    for row, wanted in zip(found, expected, strict=True):
        for actual, (name, text) in zip(row, wanted.items(), strict=True):
            if name == "id":
                assert actual == text
            elif text:
                assert actual == pytest.approx(float(text), rel=tolerances.get(name, 0), abs=1e-12), (
                    name,
                    wanted,
                )
            elif name in ("time", "precursor_mz"):
                assert actual is None, (name, wanted)


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(path, files, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in files.items():
            archive.writestr(name, data if isinstance(data, bytes) else json.dumps(data))
    return path


def parquet(table, key_values=None, **options):
    sink = io.BytesIO()
    stated = {
        key: text if isinstance(text, str | bytes) else json.dumps(text)
        for key, text in (key_values or {}).items()
    }
    pq.write_table(table.replace_schema_metadata(stated), sink, **{"write_page_index": True} | options)
    return sink.getvalue()


def table_of(data):
    return pq.read_table(pa.BufferReader(data))


def footer_of(data):
    stated = pq.read_metadata(pa.BufferReader(data)).metadata
    return {key.decode(): text.decode() for key, text in stated.items() if key != b"ARROW:schema"}
