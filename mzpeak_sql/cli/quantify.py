"""`mzpeak-sql quantify`: from a compound list and runs to a table of areas, and a page for reviewing them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.output import ROW_FORMATS, choose_format, write_result
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.files import atomic
from mzpeak_sql.files.locate import identify_file
from mzpeak_sql.files.uploads import check_output, stage_output
from mzpeak_sql.formats.finding import locate_runs
from mzpeak_sql.formats.suffixes import check_output_name
from mzpeak_sql.support import activity, stopping

if TYPE_CHECKING:
    from mzpeak_sql.cli.quantified_study import Study

_SIGNS = {"positive": 1, "negative": -1, "+": 1, "-": -1, "1": 1, "-1": -1}
_WIDTH = click.FloatRange(0, min_open=True)
# The arguments of the macro quantify(). One that is not given keeps the macro's default.
MACRO_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "ppm": (_WIDTH, "PPM", "Half the width of the m/z window. [default: 10]"),
    "time_tolerance": (_WIDTH, "MIN", "How far from its expected time a peak may be. [default: 0.5]"),
    "tolerance": (_WIDTH, "TH", "Half the width of the m/z window in Th, in place of --ppm."),
    "ms_level": (click.IntRange(1), "N", "The spectra for targets that are no transitions. [default: 1]"),
    "time_from": (float, "MIN", "Search from this time on."),
    "time_to": (float, "MIN", "Search up to this time."),
    "polarity": (
        click.Choice(list(_SIGNS)),
        "SIGN",
        "Only positive (+) or negative (-) scans.",
    ),
    "mobility_from": (float, "X", "The lowest ion mobility, in the run's unit."),
    "mobility_to": (float, "X", "The highest ion mobility."),
    "scan_filter": (str, "TEXT", "Only scans whose filter string contains this."),
    "isotopologues": (
        str,
        "KIND",
        "Measure each formula's isotopologues: natural, or of a label such as 13C.",
    ),
}


def _add_macro_options(command: common.F) -> common.F:
    for name, (kind, metavar, text) in reversed(MACRO_OPTIONS.items()):
        command = click.option(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)(command)
    return command


def _check_outputs(outputs: Sequence[str | None], inputs: Sequence[str | None], overwrite: bool) -> None:
    """Refuse now what would fail after an hour's work, or would replace a list that someone typed."""
    taken = {identify_file(path) for path in inputs if path}
    for path in filter(None, outputs):
        if identify_file(path) in taken:
            raise MzPeakError("this command uses that file already", path, remedy="Choose another name.")
        taken.add(identify_file(path))
        check_output(path, overwrite)


@contextmanager
def _collect_warnings() -> Iterator[list[str]]:
    """Show each warning once, though every run may give it, and keep it for the report."""
    notes: list[str] = []

    def keep(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in notes:
            notes.append(str(message))
            common.say(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = keep
        yield notes


def _write_tables(
    study: Study, form: str, output: str | None, wide: bool, overwrite: bool, hide: Callable[[], None]
) -> None:
    if form != "xlsx" or output is None:
        return write_result(
            study.select_wide(lists_flagged=True) if wide else study.select_long(),
            form,
            output,
            None,
            overwrite,
            hide,
        )
    from mzpeak_sql.engine.xlsx_output import Shading, write_workbook

    sheets = [("peaks", study.select_long()), ("areas", study.select_wide())][:: -1 if wide else 1]
    sheets.append(("flags", study.select_wide("flag")))
    sheets += [("skipped", study.select_skipped())] * bool(study.skipped)
    legend = "A shaded area needs a look, and an empty cell has no peak. The sheet flags says why."
    with stage_output(output, overwrite) as local:
        write_workbook(dict(sheets), local, overwrite, {"areas": Shading(study.select_shaded(), legend)})


@click.command("quantify", short_help="Find and integrate the peaks of a compound list.")
@click.argument("targets", metavar="LIST")
@common.sources
@click.option("-o", "--output", metavar="FILE", help="Write to a .xlsx, .csv, .tsv, .json or .parquet file.")
@click.option(
    "--format", "form", type=click.Choice(ROW_FORMATS), help="[default: table, or as the name after -o says]"
)
@click.option("--wide", is_flag=True, help="A row for each run and a column of areas for each compound.")
@click.option("--report", metavar="FILE", help="Also write an HTML page for reviewing the integrations.")
@_add_macro_options
@click.option(
    "--sample-sheet", metavar="FILE", help="A workbook, CSV, TSV or SDRF file. Its columns join the table."
)
@common.group
@click.option(
    "--on-error",
    type=click.Choice(["raise", "skip"]),
    default="raise",
    help="skip goes on without a run that fails.",
)
@common.jobs
@common.overwrite
def command(
    targets: str,
    sources: tuple[str, ...],
    output: str | None,
    form: str | None,
    wide: bool,
    report: str | None,
    sample_sheet: str | None,
    group: str | None,
    on_error: str,
    jobs: int | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Find each compound of LIST in each run, and give its peak's area, height, bounds and flags.

    A workbook holds the long table, the wide one with its flagged areas shaded, and their flags.

    \b
    mzpeak-sql quantify compounds.xlsx study/ --sample-sheet samples.csv -o areas.xlsx --report review.html
    """
    form = choose_format(form, output, ROW_FORMATS)
    if report is not None:
        check_output_name(report, "HTML", ("html", "htm"))
    if group is not None and not (sample_sheet and report):
        raise click.UsageError("--group needs --sample-sheet and --report.")
    if unusable := [
        name for name, value in options.items() if isinstance(value, float) and not math.isfinite(value)
    ]:
        raise click.UsageError(f"--{unusable[0].replace('_', '-')} must be a finite number.")
    if options["ppm"] and options["tolerance"]:
        raise click.UsageError("Give --ppm or --tolerance, not both.")
    options["polarity"] = _SIGNS.get(options["polarity"])
    _check_outputs([output, report], [targets, sample_sheet], overwrite)

    from mzpeak_sql.cli.quantified_runs import Request, quantify_runs
    from mzpeak_sql.cli.quantified_study import open_study
    from mzpeak_sql.display.groups import choose_group_column
    from mzpeak_sql.display.review.page import render_review
    from mzpeak_sql.engine.duckdb_errors import translate_errors
    from mzpeak_sql.engine.opening import build_study_tables

    with _collect_warnings() as notes, show_progress() as hide, translate_errors(), ExitStack() as stack:
        paths = locate_runs(sources, lenient=on_error == "skip")
        request = Request.prepare(targets, options, len(paths), with_traces=report is not None)
        if form == "xlsx":
            request.check_fits_workbook(len(paths))
        sheet = build_study_tables(paths, {}, sample_sheet).get("sample_sheet")
        column = None if sheet is None else choose_group_column(sheet, group)
        study = stack.enter_context(open_study(paths, sheet))
        quantify_runs(request, study, on_error == "skip", jobs)
        stack.enter_context(stopping.cancel_on_stop(study.con.interrupt))
        stack.enter_context(activity.report_work("Writing", lambda: None))
        if report is not None:  # It gets its name only after the table has, so a failure leaves neither.
            listed = {
                "Skipped runs": [f"{run}: {error}" for run, error in study.skipped.items()],
                "Warnings": notes,
            }
            pieces = render_review(
                study.con, study.runs, sheet, column, f"quantify({request.arguments})", listed
            )
            local = stack.enter_context(stage_output(report, overwrite))
            file = stack.enter_context(atomic.draft_file(local, overwrite))
            file.writelines(piece.encode(errors="replace") for piece in pieces)
            file.flush()
        _write_tables(study, form, output, wide, overwrite, hide)
        summary = study.summarize()
    for path in filter(None, (output, report)):
        common.say(f"Wrote {common.describe_output(path)}", err=True)
    common.say(summary, err=True)
