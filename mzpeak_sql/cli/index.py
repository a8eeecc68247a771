"""`mzpeak-sql index`: build an m/z index for each run."""

from __future__ import annotations

import click

from mzpeak_sql.cli import common
from mzpeak_sql.cli.batches import run_all


@click.command("index", short_help="Build m/z indexes, which make queries by m/z quicker.")
@common.sources
@common.jobs
@common.scheduler
def command(sources: tuple[str, ...], jobs: int | None, scheduler: str | None) -> None:
    """Give each run an m/z index: a file beside the archive, about as large, that queries use by themselves."""
    from mzpeak_sql.analysis.extraction.indexing import index_run

    run_all("Indexed", index_run, sources, lambda runs: [(path,) for path in runs.values()], jobs, scheduler)
