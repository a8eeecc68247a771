"""Past a stated limit there is a clear refusal, by a process whose memory and time are capped."""

import gzip
import os
import re
import subprocess
import sys
import zipfile
import zlib

import mzml_text as xml
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from handmade import archive, points
from helpers import EXAMPLE, INDEX, ROOT, footer_of, members, parquet, zipped

from mzpeak_sql.support import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
MEGABYTE = 2**20


def endless(path, opening, filler, megabytes):
    """Gzip members may follow one another, so a large file takes no time to make."""
    path.write_bytes(gzip.compress(opening) + gzip.compress(filler * (MEGABYTE // len(filler))) * megabytes)


def zlib_bomb(path):
    stream = zlib.compressobj()
    first, piece = (stream.compress(bytes(MEGABYTE)) + stream.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    data = xml.raw_array(first + piece * 8000, xml.cv(1000523) + xml.cv(1000574) + xml.cv(xml.MZ))
    path.write_text(xml.document(xml.spectrum(arrays=data)))


def repeated_points(path, groups, rows, spectra=1):
    """Spectrum 0 has nearly all points. Each row group ends with one of the last spectrum."""
    zeros = np.zeros(rows, np.int8)
    columns = [np.append(zeros[1:], np.int8(spectra - 1)), zeros, zeros]
    group = pa.table({"point": pa.StructArray.from_arrays(columns, ["spectrum_index", "mz", "intensity"])})
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, group.schema.with_metadata(footer_of(points([(0, 1.0, 1.0)])))) as writer:
        for _ in range(groups):
            writer.write_table(group)
    archive(path, data=sink.getvalue().to_pybytes(), spectra=spectra)


def empty_spectra(path):
    index = pa.StructArray.from_arrays([np.arange(2**24)], ["index"])
    options = {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED", "compression": "zstd"}
    archive(path, metadata=parquet(pa.table({"spectrum": index}), **options))


def listing(path, entry, count):
    zipped(path, {INDEX: b'{"files": [' + b",".join([entry] * count) + b"]}"}, zipfile.ZIP_DEFLATED)


def sparse(path, size):
    with open(path, "wb") as file:
        file.truncate(size)


CASES = {
    "inflated.mzpeak": lambda path: zipped(
        path, members(EXAMPLE) | {"spectra_data.parquet": bytes(80 * MEGABYTE)}, zipfile.ZIP_DEFLATED
    ),
    "deep.mzpeak": lambda path: zipped(path, {INDEX: b"[" * 10**6}),
    "deepish.mzpeak": lambda path: zipped(path, {INDEX: b"[" * 101 + b"]" * 101}),
    "index.mzpeak": lambda path: path.mkdir() or sparse(path / INDEX, limits.JSON_BYTES + 1),
    "values.mzpeak": lambda path: listing(path, b"{}", 5_000_000),
    "entries.mzpeak": lambda path: listing(path, b'{"name": "a"}', 10**5),
    "repeated.mzpeak": lambda path: repeated_points(path, 100, 2**20),
    "uneven.mzpeak": lambda path: repeated_points(path, 100, 2**20, spectra=100),
    "spectra.mzpeak": empty_spectra,
    "array.mzML": zlib_bomb,
    "deep.mzML": lambda path: path.write_text(xml.document(xml.spectrum(more="<a>" * 10**6))),
    "element.mzML.gz": lambda path: endless(
        path, b'<mzML><run><spectrumList><spectrum id="a">', b"<b>" + b"A" * 9993 + b"</b>", 4000
    ),
    "elements.mzML.gz": lambda path: endless(
        path, b'<mzML><run><spectrumList><spectrum id="a">', b"<b/>", 4000
    ),
    "line.mgf.gz": lambda path: endless(path, b"BEGIN IONS\nTITLE=", b"x", 4000),
    "record.msp.gz": lambda path: endless(path, b"Name: x\n", b"100.00000000 1.0000000000000000\n", 4000),
    "library.json": lambda path: sparse(path, limits.LIBRARY_JSON_BYTES + 1),
    "targets.csv": lambda path: sparse(path, limits.SHEET_BYTES + 1),
}


@pytest.mark.parametrize("name", CASES)
def test_a_quick_refusal(name, tmp_path):
    CASES[name](path := tmp_path / name)
    special = {".json": ["library", "summary", path], ".csv": ["query", f"FROM xics('{path}')", EXAMPLE]}
    command = [
        sys.executable,
        "-m",
        "mzpeak_sql",
        *special.get(path.suffix, ["query", "SELECT sum(mz) FROM points", path]),
    ]
    cap = "-v 2000000" if path.suffix == ".mzpeak" else "-d 3500000"
    done = subprocess.run(
        ["bash", "-c", f'ulimit {cap} -t 60; exec "$@"', "-", *command],
        capture_output=True,
        text=True,
        # Left alone, the allocators reserve more than a gigabyte of addresses that they never use.
        env=os.environ | {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1"},
    )
    assert done.returncode == 1 and re.fullmatch(
        rf"Error: .*{name}: .*the limit of [\d,]+.*\n", done.stderr
    ), done.stderr


def test_every_limit_is_stated():
    page = (ROOT / "docs" / "limits.md").read_text()
    assert {name: f"{value:,}" for name, value in vars(limits).items() if name.isupper()} == dict(
        re.findall(r"(?m)^\| `([A-Z_]+)` \| ([\d,]+)", page)
    )
