"""Matching a pattern such as plate[1]/*/run*.mzpeak, whose brackets may be part of a real name.

A pattern is followed one name at a time. At each step, a name that exists is taken as it is. Otherwise brackets
are tried as plain text, and only then as a set of characters. So p[1] means p1 only where there is no p[1].
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase

ListFolder = Callable[[str], Mapping[str, bool]]  # The names in a folder, and whether each is a folder.


def is_pattern(text: str) -> bool:
    return re.search(r"[*?[]", text) is not None


def _match_names(names: Sequence[str], part: str) -> list[str]:
    """As in a shell, a wildcard does not match a leading dot."""
    if part in names:
        return [part]
    visible = [name for name in names if part.startswith(".") or not name.startswith(".")]
    for reading in map(os.path.normcase, (part.replace("[", "[[]"), part)):
        if found := [name for name in visible if fnmatchcase(os.path.normcase(name), reading)]:
            return found
    return []


def match_parts(
    folder: str, parts: Sequence[str], list_folder: ListFolder, exists: Callable[[str], bool], slash: str
) -> Iterator[str]:
    """The paths below `folder`, which is empty or ends in `slash`, whose names match `parts` in turn."""

    def descend(name: str, remaining: Sequence[str]) -> Iterator[str]:
        return match_parts(folder + name + slash, remaining, list_folder, exists, slash)

    part, *rest = parts
    if part == "**":  # Any number of folders.
        yield from match_parts(folder, rest or ["*"], list_folder, exists, slash)
        for name, is_folder in list_folder(folder).items():
            if is_folder and not name.startswith("."):
                yield from descend(name, parts)
    elif is_pattern(part):
        names = [name for name, is_folder in list_folder(folder).items() if is_folder or not rest]
        for name in _match_names(names, part):
            yield from descend(name, rest) if rest else [folder + name]
    elif rest:
        yield from descend(part, rest)
    elif exists(folder + part):
        yield folder + part


def _list_local_folder(folder: str) -> dict[str, bool]:
    try:
        return {name: os.path.isdir(folder + name) for name in os.listdir(folder or os.curdir)}
    except OSError:
        return {}


def match_local(pattern: str) -> list[str]:
    parts = pattern.replace(os.altsep or os.sep, os.sep).split(os.sep)
    return sorted(set(match_parts("", parts, _list_local_folder, os.path.lexists, os.sep)))
