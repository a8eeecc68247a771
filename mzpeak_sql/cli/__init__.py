"""The `mzpeak-sql` command. Signals are handled before anything else is imported, for a Ctrl-C that comes early."""

from mzpeak_sql.support import stopping


def _run() -> None:
    from mzpeak_sql.cli.group import run_commands

    run_commands()


def main() -> None:
    stopping.run_command(_run)


def __getattr__(name: str) -> object:
    if name != "commands":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mzpeak_sql.cli.group import commands

    return commands
