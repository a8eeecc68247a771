"""Simulated runs that hold given traces, for the tests of quantify()."""

import numpy as np
import pyarrow as pa

import mzpeak_sql

TIME = np.arange(200, 800) / 100


def draw_peak(apex, height=1e5, width=0.04, tail=0.0):
    """A Gaussian with this standard deviation, in minutes, and optionally an exponential tail."""
    values = np.exp(-0.5 * ((TIME - apex) / width) ** 2)
    if tail:
        values = np.convolve(values, np.exp(-(TIME - TIME[0]) / tail))[: len(TIME)]
    return np.where(values > 1e-6 * values.max(), height * values / values.max(), 0)


def write_traces(folder, traces, name="run", shift=0.0):
    """A run in which trace n is at m/z 100 + n, off by `shift` ppm."""
    traces, path = np.array(traces), folder / f"{name}.mzpeak"
    scan, target = np.nonzero(traces.T > 0)
    points = {
        "spectrum_index": np.append(
            scan, np.arange(len(TIME))
        ),  # With a constant ion, so that no scan is empty.
        "mz": np.append((100 + target) * (1 + shift / 1e6), np.full(len(TIME), 50.0)),
        "intensity": np.append(traces[target, scan], np.ones(len(TIME))),
    }
    points |= {"time": TIME[points["spectrum_index"]], "ms_level": np.ones(len(points["mz"]), int)}
    mzpeak_sql.write(
        None, path, points=pa.table(points).sort_by([("spectrum_index", "ascending"), ("mz", "ascending")])
    )
    return path


def quantify(source, targets, arguments="", macro="quantify"):
    """The rows as dictionaries. `targets` is an Arrow table, or a list of dictionaries."""
    con = source if hasattr(source, "sql") else mzpeak_sql.connect(source)
    con.register("listed", pa.Table.from_pylist(targets) if isinstance(targets, list) else targets)
    return con.sql(f"FROM {macro}('listed'{arguments})").to_arrow_table().to_pylist()
