"""`mzpeak-sql cache`: list or clear the files derived from sources, such as converted mzML."""

from __future__ import annotations

import click

from mzpeak_sql.cli import common
from mzpeak_sql.files import cache


@click.command("cache", short_help="List or clear the cache.")
@click.argument("action", type=click.Choice(["list", "clear"]), default="list")
def command(action: str) -> None:
    """List or clear what has been derived from sources, such as converted mzML. It is remade when needed.

    The environment variable MZPEAK_SQL_CACHE moves the cache.
    """
    entries = cache.list_entries()
    total = f"{len(entries)} {'entry' if len(entries) == 1 else 'entries'}, {common.format_size(sum(e.size for e in entries))}"
    if action == "clear":
        cache.clear()
        return common.say(f"Removed {total}, from {cache.get_folder()}")
    for entry in entries:
        more = f" and {len(entry.sources) - 1} more" * (len(entry.sources) > 1)
        common.say(
            f"{common.format_size(entry.size):>8}  {entry.kind:<9}  {entry.sources[0]}{more}{' (stale)' * (not entry.is_current)}"
        )
    common.say(f"{total}, in {cache.get_folder()}")
