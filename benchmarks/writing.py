"""Writing archives, against pyarrow writing the same points to plain zstd Parquet."""

from __future__ import annotations

from functools import partial

import pyarrow.parquet as pq
from harness import LAYOUTS, Data, best, heading, in_new_process, seconds, show

import mzpeak_sql

_POINTS = "SELECT spectrum_index, mz, intensity FROM points"
_WRITES = {
    "points from SQL": {"points": "FROM points"},
    "spectra from SQL": {"spectra": "FROM spectra"},
    "points from SQL, in another order": {
        "points": f"{_POINTS} WHERE mz > 500 UNION ALL {_POINTS} WHERE mz <= 500"
    },
}


def main(data: Data) -> None:
    heading()
    target = data.folder / "written.mzpeak"
    with mzpeak_sql.connect(data.run("point")) as con:
        table = con.sql(
            "SELECT spectrum_index, mz, intensity::FLOAT AS intensity FROM points"
        ).to_arrow_table()
        plain = data.folder / "plain.parquet"
        baseline = best(partial(pq.write_table, table, plain, compression="zstd"))
        cases = {"points from Arrow": {"points": table}} | _WRITES
        cases |= {
            f"points from Arrow, {name} and marked": {"points": table} | o for name, o in LAYOUTS.items()
        }
        for name, arguments in cases.items():
            ours = best(partial(mzpeak_sql.write, con, target, overwrite=True, **arguments), 2)
            sizes = f"size {target.stat().st_size / plain.stat().st_size:.2f} of pyarrow's"
            allowed = 0 if "order" in name else 2
            show(
                f"{name} / pyarrow",
                f"{seconds(ours)} / {seconds(baseline)}; {sizes}",
                ours / baseline,
                at_most=allowed,
            )
    plain.unlink()
    code = (
        "import mzpeak_sql as m\nm.write(m.connect(args[0]), args[1], overwrite=True, **{args[2]: args[3]})"
    )
    for scale in data.scales:
        for name, arguments in _WRITES.items():
            peak = in_new_process(code, data.run("point", scale), target, *next(iter(arguments.items())))[1]
            show(f"memory, {name}, {scale}x the size, GB", "", peak, at_most=1.5)
    target.unlink()
