"""The last steps of the SQL: the columns of each scan function, named and ordered as the reference has them."""

from __future__ import annotations

from dataclasses import dataclass

from sqlglot import exp

from mzpeak_sql.analysis.massql.steps import Steps, convert_expression
from mzpeak_sql.analysis.massql.syntax import Query

_BIN_WIDTH = 0.1  # Th, of scanrangesum.
_ARGUMENTS = "(_run, spectrum_index, x, $conditions, $lists)"
# The summary's fields that give `i`, and the peak that gives `mz` and the relative intensities.
_SUMMED = {"scansum": ("i_sum", "first"), "scanmaxint": ("i_max", "first"), "scanmaxmz": ("last_i", "last")}


@dataclass(frozen=True)
class Hits:
    step: str  # Has the columns of `scans`, and x.
    filters: dict[str, exp.Expr]  # The $conditions and $lists of FILTER.
    has_x: bool
    has_mobility: bool
    ms1: str | None  # The step with the MS1 spectra that are in range, if not all are.
    ms1_filters: dict[str, exp.Expr] | None  # FILTER on them, for rows of the step `summed`.


def select_result(steps: Steps, query: Query, hits: Hits) -> str:
    """Add the steps that give the result, and return the name of the last."""
    if query.function in ("scannum", "scanmz", "scanrun"):
        columns, order = {
            "scannum": ("run, scan, spectrum_index", "_run, spectrum_index"),
            "scanmz": ("run, precmz", "_run, precmz"),
            "scanrun": ("run", "_run"),
        }[query.function]
        return steps.add(
            "result", f"SELECT {columns} FROM {hits.step} GROUP BY _run, {columns} ORDER BY {order}"
        )
    if query.function in (None, "scanrangesum"):
        return _select_peaks(steps, query, hits)
    summed = f"(SELECT *, _mzpeak_massql_summary{_ARGUMENTS} AS peaks FROM {hits.step}) AS summed"
    if query.function == "scaninfo":
        columns, parts = _list_scan_columns(query, hits)
    else:
        i, peak = _SUMMED[str(query.function)]
        parts, mz = {}, f"peaks.{peak}_mz"
        columns = f"scan, {_list_peak_columns(query, hits, f'peaks.{i}', f'peaks.{peak}_i', mz, scan='')}"
    has_peaks = " WHERE peaks.i_sum IS NOT NULL" * bool(hits.filters["conditions"].name)
    summed = steps.add("summaries", f"SELECT * FROM {summed}{has_peaks}", **hits.filters) + " AS summed"
    if (query.function, query.level) == ("scaninfo", 2) and hits.ms1:
        parents = f"SELECT _run, spectrum_index AS parent, true AS has_parent FROM {hits.ms1}"
        summed += f" LEFT JOIN ({parents}) AS parents USING (_run, parent)"
    template = f"SELECT run, {columns}, spectrum_index FROM {summed} ORDER BY _run, spectrum_index, x"
    return steps.add("result", template, **parts)


def _list_scan_columns(query: Query, hits: Hits) -> tuple[str, dict[str, exp.Expr]]:
    extras = ", CAST(x AS VARCHAR) AS comment" * hits.has_x + ", mobility" * hits.has_mobility
    sums = "peaks.i_sum AS i, peaks.i_max / nullif(peaks.base_peak, 0) AS i_norm"
    if query.level == 1:
        return f"scan, rt{extras}, mslevel, {sums}", {}
    columns = f"scan, precmz, ms1scan{', ms2scan' * (query.level == 3)}, rt, charge{extras}, {sums}, mslevel"
    if query.level == 3:
        return columns, {}
    share = "CAST(1 AS DOUBLE)"
    if hits.ms1_filters:
        left = "_mzpeak_massql_summary(summed._run, summed.parent, summed.x, $conditions, $lists)"
        share = f"struct_extract({left}, 'i_max') / struct_extract({left}, 'base_peak')"
    has_parent = "has_parent" if hits.ms1 else "parent IS NOT NULL"
    return f"{columns}, CASE WHEN {has_parent} THEN {share} END AS i_norm_ms1", hits.ms1_filters or {}


def _list_peak_columns(
    query: Query, hits: Hits, i: str, peak_i: str, mz: str, scan: str, totals: str = "peaks."
) -> str:
    has_defect = any(
        each.level == query.level and (each.is_any or "MASSDEFECT" in each.qualifiers)
        for each in query.filters
    )
    return (
        f"{i} AS i, {peak_i} / nullif({totals}base_peak, 0) AS i_norm, {peak_i} / nullif({totals}tic, 0) AS i_tic_norm, "
        f"{mz} AS mz, {scan}rt, polarity"
        + f", precmz, ms1scan{', ms2scan' * (query.level == 3)}, charge" * (query.level > 1)
        + ", mobility" * hits.has_mobility
        + f", {mz} - trunc({mz}) AS mz_defect" * has_defect
        + ", CAST(x AS VARCHAR) AS comment" * hits.has_x
    )


def _select_peaks(steps: Steps, query: Query, hits: Hits) -> str:
    ordered = f"(SELECT * FROM {hits.step} ORDER BY _run, spectrum_index, x) AS {hits.step}"
    points = steps.add(
        "points",
        f"""SELECT * EXCLUDE (peaks), peaks.base_peak, peaks.tic, unnest(peaks.mz) AS peak_mz, unnest(peaks.i) AS peak_i
        FROM (SELECT *, _mzpeak_massql_peaks{_ARGUMENTS} AS peaks FROM {ordered}) AS listed""",
        **hits.filters,
    )
    if query.function is None:
        columns = _list_peak_columns(query, hits, "peak_i", "peak_i", "peak_mz", "scan, ", "")
        return steps.add("result", f"SELECT run, {columns}, spectrum_index FROM {points}")
    bins = steps.add(
        "bins",
        f"""SELECT * EXCLUDE (peak_mz, peak_i), CAST(trunc(peak_mz / $width) AS BIGINT) AS bin, sum(peak_i) AS i_sum,
        min(peak_mz) AS first_mz, arg_min(peak_i, peak_mz) AS first_i FROM {points} GROUP BY ALL""",
        width=convert_expression(query.bin_width or _BIN_WIDTH),
    )
    columns = _list_peak_columns(query, hits, "i_sum", "first_i", "first_mz", "", "")
    return steps.add(
        "result",
        f"SELECT run, scan, {columns}, bin, spectrum_index FROM {bins} ORDER BY _run, spectrum_index, x, bin",
    )
