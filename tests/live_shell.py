"""A stock shell that stays open, so that many checks share one start of Python."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass

import pytest

from mzpeak_sql.cli.shell import find_binary
from mzpeak_sql.errors import MzPeakError
from mzpeak_sql.extension.building import build_extension
from mzpeak_sql.support.quoting import quote_literal

_END = "-- end of answer --"


def require_extension():
    try:
        return build_extension()
    except MzPeakError as error:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))


def loading(*arguments):
    """The command that starts the stock shell with the extension."""
    return [find_binary(), "-unsigned", *arguments, "-cmd", f"LOAD {quote_literal(require_extension())}"]


def without_runs():
    """Our command that does the same."""
    require_extension()
    return [sys.executable, "-m", "mzpeak_sql", "shell", "--"]


@dataclass
class Session:
    process: subprocess.Popen
    greeting: str = ""

    def say(self, text):
        """All that the shell prints for these statements, errors and warnings included."""
        self.process.stdin.write(f"{text};\n.print {_END}\n")
        self.process.stdin.flush()
        lines = []
        # A warning of DuckDB's leaves a colour code at the start of the next line.
        while not (line := self.process.stdout.readline()).endswith(_END + "\n"):
            assert line, f"the shell ended: {''.join(lines)}"
            lines.append(line)
        return "".join(lines)

    def rows(self, text):
        said = self.say(text)
        assert all(line.startswith("{") for line in said.splitlines()), said
        return [tuple(json.loads(line).values()) for line in said.splitlines()]


@contextmanager
def open_session(command, folder, **environment):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        [*map(str, command), "-no-init", "-jsonlines"],
        cwd=folder,
        env=os.environ | environment,
        text=True,
        **pipes,
    ) as process:
        try:
            session = Session(process)
            session.greeting = session.say("")
            yield session
            process.stdin.close()
            assert process.wait(60) in (0, 1)  # 1 after any error. A crash gives another status.
        finally:
            process.kill()
