"""Running the real DuckDB shell, and comparing its answers with those of a Python connection."""

import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import mzpeak_sql
from mzpeak_sql.cli.shell import find_binary
from mzpeak_sql.engine import definitions
from mzpeak_sql.support.quoting import quote_literal

PLAIN_VIEWS = ("spectra", "scans", "precursors", "selected_ions", "points", "peaks")
MACROS = {
    "tic": "FROM tic()",
    "bpc": "FROM bpc()",
    "spectrum": "SELECT mz, intensity FROM spectrum(2)",
    "xic": "FROM xic(810.42, ppm := 300, time_to := 0.3)",
    "xics": "FROM xics('targets', ppm := 300)",
    "fragment": "SELECT spectrum_index, fragment_intensity FROM with_fragment(736.6, 500)",
    "loss": "SELECT spectrum_index, fragment_intensity FROM with_neutral_loss(74.1, 500)",
    "precursor": "SELECT spectrum_index FROM with_precursor(810.79, 100)",
    "image": "FROM ion_image(153.08, 2000)",
}
TARGETS = (
    "CREATE TEMP TABLE targets AS FROM (VALUES ('a', 810.42), ('b', 445.12), ('c', 118.0865)) AS t(name, mz)"
)
READ = definitions.build_standalone_script()


def shell(script, *command):
    return subprocess.run(
        [*map(str, command or [find_binary()]), "-bail"], input=script, capture_output=True, text=True
    )


def through_us(source):
    return [sys.executable, "-m", "mzpeak_sql", "shell", source, "--"]


def assert_same(found, expected, what):
    order = [(f.name, "ascending") for f in found.schema if not pa.types.is_nested(f.type)]
    found, expected = found.sort_by(order), expected.select(found.column_names).sort_by(order)
    assert found.schema.types == expected.schema.types, what
    for name in found.column_names:
        if pa.types.is_floating(found[name].type):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-11, err_msg=f"{what}.{name}")
        else:
            assert found[name].equals(expected[name]), (what, name)


def assert_answers_as_python(source, queries, folder, opening="", command=()):
    def copies(side):
        return (
            ";\n".join(
                [
                    TARGETS,
                    *(
                        f"COPY ({q}) TO {quote_literal(str(folder / f'{side}-{n}.parquet'))}"
                        for n, q in queries.items()
                    ),
                ]
            )
            + ";\n"
        )

    done = shell(opening + copies("shell"), *command)
    assert done.returncode == 0, done.stderr
    with mzpeak_sql.connect(source) as con:
        con.execute(copies("python"))
    for name in queries:
        found, expected = (pq.read_table(folder / f"{side}-{name}.parquet") for side in ("shell", "python"))
        if opening and "ion_mobility" not in expected.column_names and "ion_mobility" in found.column_names:
            assert found["ion_mobility"].null_count == len(found)
            found = found.drop_columns("ion_mobility")
        assert opening or found.column_names == expected.column_names
        assert_same(found, expected, name)


def unpacked(source, folder):
    target = folder / source.name
    if source.is_dir():
        return shutil.copytree(source, target)
    with zipfile.ZipFile(source) as archive:
        archive.extractall(target)
    return target


def opened(path):
    return f"{READ}SET VARIABLE mzpeak = {quote_literal(str(path))};\n"
