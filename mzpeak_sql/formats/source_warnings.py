"""Warnings that a source was read by a guess, or is incomplete.

They name the source, and are recorded in its archive. A run that is served from the cache thus warns as it did when
it was converted.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mzpeak_sql.files.urls import redact_urls
from mzpeak_sql.formats.mzpeak.read.json_text import Json, list_objects

_PARAMETER = "conversion warning"
_MOST_CAUSES = 100
_causes: ContextVar[list[str] | None] = ContextVar("causes", default=None)


def note_doubt(cause: str) -> None:
    """For readers: warn about the source that is being read, once for each cause."""
    causes = _causes.get()
    if causes is None:
        warnings.warn(cause, stacklevel=2)
    elif cause not in causes and len(causes) < _MOST_CAUSES:
        causes.append(cause)


@contextmanager
def collect_doubts() -> Iterator[list[str]]:
    """Surrounds a reader, and gives the causes that it notes."""
    causes: list[str] = []
    token = _causes.set(causes)
    try:
        yield causes
    finally:
        _causes.reset(token)


def _list_last_steps(metadata: Json) -> list[Json]:
    """Every reader ends by recording the conversion as the last pipeline. Earlier ones are the source's own."""
    pipelines = list_objects(metadata.get("data_processing_method_list"))[-1:]
    return [step for pipeline in pipelines for step in list_objects(pipeline.get("methods"))]


def record_doubts(metadata: Json, causes: list[str]) -> None:
    for step in _list_last_steps(metadata)[-1:]:
        step["parameters"] += [
            {"name": _PARAMETER, "accession": None, "value": redact_urls(cause), "unit": None}
            for cause in causes
        ]


def read_doubts(metadata: Json) -> list[str]:
    stated = (item for step in _list_last_steps(metadata) for item in list_objects(step.get("parameters")))
    return [item["value"] for item in stated if item.get("name") == _PARAMETER]


def warn_of_doubts(path: str, causes: list[str]) -> None:
    for cause in causes:
        warnings.warn(f"{redact_urls(path)}: {cause}", stacklevel=3)
