"""Peak memory of converting raw files, at one size and at ten times that size.

    python benchmarks/raw_files.py ../shared/corpus/vendor

The runs are the corpus's Q Exactive and diaPASEF runs, repeated.
"""

from __future__ import annotations

import shutil
import sqlite3
import struct
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from mzpeak_sql.formats.vendor.thermo_scans import ScanDescriptions

CONVERT = """
import resource, sys, mzpeak_sql
mzpeak_sql.convert(sys.argv[1], sys.argv[1] + ".mzpeak")
print(*(resource.getrusage(who).ru_maxrss // 1024 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)))
"""
INDEX_ENTRY = 88  # Bytes, in a file of version 66.


def repeat_thermo(source: Path, target: Path, times: int) -> None:
    """Append the repeated peaks, index, events and trailers, and point the run's header at them."""
    with open(source, "rb") as file:
        scans = ScanDescriptions(file)
        header, count, record = scans._find_run_header(), scans.count, struct.calcsize("<" + scans._record)
    data = source.read_bytes()
    index, peaks, events, trailers = struct.unpack_from("<QQ24xQQ", data, header + 7408)
    with open(target, "wb") as out:
        out.write(data)
        out.writelines([data[peaks:index]] * times)
        new_index = out.tell()
        for number in range(times * count):
            start = index + number % count * INDEX_ENTRY
            entry = bytearray(data[start : start + INDEX_ENTRY])
            offset = (
                struct.unpack_from("<Q", entry, 72)[0] + len(data) - peaks + number // count * (index - peaks)
            )
            struct.pack_into("<Q", entry, 72, offset)
            out.write(entry)
        new_events = out.tell()
        out.write(data[events : events + 4] + data[events + 4 : trailers] * times)
        new_trailers = out.tell()
        out.write(data[trailers : trailers + count * record] * times)
        for place, layout, values in (
            (12, "<I", [times * count]),
            (7376, "<II", [times * count] * 2),
            (7408, "<Q", [new_index]),
            (7448, "<QQ", [new_events, new_trailers]),
        ):
            out.seek(header + place)
            out.write(struct.pack(layout, *values))


def repeat_bruker(source: Path, target: Path, times: int) -> None:
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    target.chmod(0o755)
    points = (source / "analysis.tdf_bin").read_bytes()
    with open(target / "analysis.tdf_bin", "wb") as out:
        out.writelines([points] * times)
    with closing(sqlite3.connect(target / "analysis.tdf")) as database, database:
        frames = database.execute("SELECT * FROM Frames").fetchall()
        groups = database.execute("SELECT * FROM DiaFrameMsMsInfo").fetchall()
        for turn in range(1, times):
            shift = turn * len(frames)
            rows = [(f[0] + shift, f[1] + turn, *f[2:5], f[5] + turn * len(points), *f[6:]) for f in frames]
            database.executemany(f"INSERT INTO Frames VALUES ({','.join('?' * len(rows[0]))})", rows)
            database.executemany(
                "INSERT INTO DiaFrameMsMsInfo VALUES (?, ?)", [(f + shift, g) for f, g in groups]
            )


def main(corpus: Path) -> None:
    for name, repeat, base in (("ginkgo.raw", repeat_thermo, 50), ("diaPASEF.d", repeat_bruker, 10)):
        for times in (base, 10 * base):
            with tempfile.TemporaryDirectory() as folder:
                repeat(corpus / name, Path(folder, name), times)
                command = [sys.executable, "-c", CONVERT, str(Path(folder, name))]
                writer, reader = subprocess.check_output(command, text=True).split()
            print(f"{name} x {times}: {writer} MiB in the writer, {reader} MiB in the reader", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
