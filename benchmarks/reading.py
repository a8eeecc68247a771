"""Full scans and single spectra, against DuckDB's raw scan and the HUPO-PSI Python reader."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from harness import (
    Data,
    best,
    heading,
    in_new_process,
    raw_scan,
    reference_rate,
    reference_reader,
    seconds,
    show,
)

import mzpeak_sql

FULL_SCAN = "SELECT count(*), sum(mz), sum(intensity) FROM points"


def fetch(con: duckdb.DuckDBPyConnection, query: str) -> list[Any]:
    return con.sql(query).fetchall()


def one_spectrum(con: duckdb.DuckDBPyConnection, index: int) -> dict[str, Any]:
    return con.sql(f"SELECT mz, intensity FROM spectrum({index})").fetchnumpy()


def random_spectrum(path: Path, reader: Any) -> tuple[float, float | None]:
    """The mean time for one of 40 random spectra: ours, and the reference reader's."""
    with mzpeak_sql.connect(path) as con:
        indices = (
            np.random.default_rng(0)
            .integers(fetch(con, "SELECT count(*) FROM spectra")[0][0], size=40)
            .tolist()
        )
        ours = best(lambda: [one_spectrum(con, index) for index in indices]) / len(indices)
        if reader is None:
            return ours, None
        file = reader(path)
        for index in indices[:5]:
            np.testing.assert_allclose(one_spectrum(con, index)["mz"], file[index]["m/z array"], rtol=1e-7)
        return ours, best(lambda: [file[index] for index in indices], 2) / len(indices)


def main(data: Data) -> None:
    heading()
    reader = reference_reader()
    for layout, allowed in (("point", 3), ("chunked", 2)):
        path = data.run(layout)
        with mzpeak_sql.connect(path) as con, duckdb.connect() as plain:
            points = fetch(con, FULL_SCAN)[0][0]
            ours = best(partial(fetch, con, FULL_SCAN))
            raw = best(partial(fetch, plain, raw_scan(data.member(path), layout == "chunked")))
        show(
            f"{layout}: full scan / raw scan",
            f"{seconds(ours)} / {seconds(raw)}",
            ours / raw,
            at_most=allowed,
        )
        if rate := reference_rate(path):
            rates = points / ours / 1e6, rate
            show(
                f"{layout}: scan rate / HUPO-PSI's",
                "{:.3g} / {:.3g} M points/s".format(*rates),
                rates[0] / rates[1],
                at_least=50,
            )
        mine, theirs = random_spectrum(path, reader)
        if theirs is not None:
            show(
                f"{layout}: one spectrum, HUPO-PSI / ours",
                f"{seconds(theirs)} / {seconds(mine)}",
                theirs / mine,
                at_least=8,
            )
        for scale in data.scales:
            code = "import mzpeak_sql\nmzpeak_sql.connect(args[0]).sql(args[1]).fetchall()"
            peak = in_new_process(code, data.run(layout, scale), FULL_SCAN)[1]
            show(f"{layout}: memory of a full scan, {scale}x the size, GB", "", peak, at_most=1)
