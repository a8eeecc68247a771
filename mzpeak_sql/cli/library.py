"""`mzpeak-sql library`: the subcommands that build, search and list spectral libraries."""

from __future__ import annotations

from typing import Any, Literal

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.output import ROW_FORMATS, choose_format, write_result
from mzpeak_sql.cli.progress import show_progress
from mzpeak_sql.files.uploads import check_output
from mzpeak_sql.support import activity

_FORMAT = click.option(
    "--format", "form", type=click.Choice(ROW_FORMATS), help="[default: table, or as the name after -o says]"
)
_OUTPUT = click.option(
    "-o", "--output", metavar="FILE", help="Write to a .csv, .tsv, .xlsx, .json or .parquet file."
)
_AMOUNT = click.FloatRange(0)
_HITS_WITH_SCANS = """
SELECT hits.*, spectra.time, spectra.scan_number
FROM hits LEFT JOIN spectra USING (run, spectrum_index)
ORDER BY hits.rowid
"""


@click.group("library", short_help="Build, search and list spectral libraries.")
def command() -> None:
    """Build, search and list spectral libraries."""


@command.command(short_help="Make a Yogimass library.")
@common.sources
@click.option("-o", "--output", required=True, metavar="FILE", help="The library: x.json or x.sqlite.")
@click.option(
    "--sql", "text", metavar="SQL", help="A query that chooses spectra. Its columns become their metadata."
)
@click.option("--append", is_flag=True, help="Add to an existing library. --overwrite then replaces entries.")
@common.overwrite
def build(sources: tuple[str, ...], output: str, text: str | None, append: bool, overwrite: bool) -> None:
    """Make a Yogimass library from MGF, MSP, runs or other libraries."""
    from mzpeak_sql import library
    from mzpeak_sql.api.connection import connect

    with show_progress():
        count = library.build(
            text or sources,
            output,
            con=connect(sources) if text else None,
            append=append,
            overwrite=overwrite,
        )
    common.say(
        f"Wrote {count:,} {'entry' if count == 1 else 'entries'} to {common.describe_output(output)}",
        err=True,
    )


@command.command(short_help="Find the best matches for the spectra of runs.")
@click.argument("library")
@common.sources
@click.option(
    "--method",
    type=click.Choice(["vector_cosine", "cosine", "modified_cosine", "entropy"]),
    help="[default: vector_cosine for a Yogimass library, else cosine]",
)
@click.option(
    "-k", "--top-k", type=click.IntRange(1), default=5, show_default=True, help="Hits for each spectrum."
)
@click.option("--min-score", type=_AMOUNT, default=0, show_default=True)
@click.option("--tolerance", type=_AMOUNT, default=0.02, show_default=True, help="For fragments, in Th.")
@click.option("--precursor-ppm", type=_AMOUNT, help="[default: an open search]")
@click.option("--precursor-tolerance", type=_AMOUNT, help="The same in Th. Of both, the wider counts.")
@click.option(
    "--min-matched-peaks",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="Peaks that a hit must share.",
)
@click.option(
    "--remove-precursor", is_flag=True, help="Drop the peaks within 1.6 Th of each spectrum's precursor."
)
@click.option(
    "--same-polarity/--no-same-polarity",
    default=True,
    show_default=True,
    help="Leave out entries of the other polarity. Unknown polarity matches either.",
)
@common.add_on_error_option
@_FORMAT
@_OUTPUT
@common.overwrite
def search(
    library: str,
    sources: tuple[str, ...],
    on_error: Literal["raise", "skip"],
    form: str | None,
    output: str | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Search the MSn spectra of some sources against LIBRARY: Yogimass, MGF, MSP or an archive."""
    from mzpeak_sql.api.connection import connect
    from mzpeak_sql.engine.duckdb_errors import translate_errors
    from mzpeak_sql.engine.progress_bar import watch_progress
    from mzpeak_sql.library import search

    form = choose_format(form, output, ROW_FORMATS)
    if output is not None:
        check_output(output, overwrite)
    with (
        show_progress() as hide,
        connect(sources, on_error=on_error) as con,
        translate_errors(),
        activity.report_work("Searching", watch_progress(con)),
    ):
        search(con, library, **options).to_table("hits")
        write_result(con.sql(_HITS_WITH_SCANS), form, output, None, overwrite, hide)
        ((weak, total),) = con.sql(
            "SELECT count(*) FILTER (matched_peaks = 1), count(*) FROM hits"
        ).fetchall()
    if 2 * weak > total:
        stricter = "--min-matched-peaks 3" + " --remove-precursor" * (not options["remove_precursor"])
        common.say(
            f"Warning: {weak:,} of {total:,} hits rest on one peak, which does not identify a compound. Try {stricter}.",
            err=True,
        )


@command.command(short_help="List a Yogimass library's entries.")
@click.argument("library")
@_FORMAT
@_OUTPUT
@common.overwrite
def summary(library: str, form: str | None, output: str | None, overwrite: bool) -> None:
    """List each entry's id, precursor_mz, name and retention_time."""
    from mzpeak_sql.library import views

    write_result(
        views.summarise_library(library),
        choose_format(form, output, ROW_FORMATS),
        output,
        None,
        overwrite,
        lambda: None,
    )
