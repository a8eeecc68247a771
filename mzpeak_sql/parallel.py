"""One job for each run, in processes of their own, where one job's failure does not stop the others."""

from __future__ import annotations

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field
from typing import Any, TypeVar

from mzpeak_sql.errors import MzPeakError

Arguments = TypeVar("Arguments", bound=tuple[Any, ...])
_MOST_JOBS = 8  # Each uses two threads and up to a gigabyte.


@dataclass
class Outcome:
    result: Any = None
    error: MzPeakError | None = None
    warnings: list[str] = field(default_factory=list)


def attempt(function: Callable[..., object], arguments: tuple[Any, ...]) -> Outcome:
    outcome = Outcome()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            outcome.result = function(*arguments)
        except MzPeakError as error:
            outcome.error = error
        except Exception as error:
            outcome.error = MzPeakError(f"unexpected {type(error).__name__}: {error}")
    outcome.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
    return outcome


def outcomes(
    function: Callable[..., object], work: Sequence[Arguments], jobs: int | None
) -> Iterator[tuple[Arguments, Outcome]]:
    """Each job's arguments and outcome, as it ends."""
    jobs = min(jobs or min(os.cpu_count() or 1, _MOST_JOBS), len(work))
    if jobs <= 1:
        yield from ((arguments, attempt(function, arguments)) for arguments in work)
        return
    lost = []
    for arguments, outcome in _pooled(function, work, jobs):
        if outcome is None:
            lost.append(arguments)
        else:
            yield arguments, outcome
    for arguments in lost:  # A process died and took the pool along. One at a time shows whose it was.
        ((_, outcome),) = _pooled(function, [arguments], 1)
        yield arguments, outcome or Outcome(error=MzPeakError("its process died, perhaps for lack of memory"))


def _pooled(
    function: Callable[..., object], work: Sequence[Arguments], jobs: int
) -> Iterator[tuple[Arguments, Outcome | None]]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        futures = {pool.submit(attempt, function, arguments): arguments for arguments in work}
        for future in as_completed(futures):
            yield futures[future], None if isinstance(future.exception(), BrokenExecutor) else future.result()
    finally:
        pool.shutdown(cancel_futures=True)
