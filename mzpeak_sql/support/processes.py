"""One job for each run, in processes or on a cluster, where one job's failure does not stop the others."""

from __future__ import annotations

import logging
import multiprocessing
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar
from uuid import uuid4

from mzpeak_sql.errors import MzPeakError, make_missing_extra_error
from mzpeak_sql.support import stopping

Arguments = TypeVar("Arguments", bound=tuple[Any, ...])
_SCHEDULER_SECONDS = 15
_MOST_JOBS = 8  # Each job uses two threads and up to a gigabyte.


@dataclass
class Outcome:
    result: Any = None
    error: MzPeakError | None = None
    warnings: list[str] = field(default_factory=list)
    topics: dict[str, str] = field(
        default_factory=dict
    )  # Of the warnings that name one, as `warn_once`'s do.


class _WarningRecorder:
    """Records each job's warnings, also where a worker runs several jobs in threads.

    `warnings.catch_warnings` holds for the whole process, so the first job enters it and the last leaves it.
    """

    def __init__(self) -> None:
        self._lock, self._catching = threading.Lock(), ExitStack()
        self._by_thread: dict[int, list[Warning | str]] = {}

    def _add(self, message: Warning | str, *_: object, **__: object) -> None:
        jobs, thread = dict(self._by_thread), threading.get_ident()
        # A thread that a job has started cannot be told from another job's, so all get its warning.
        for caught in [jobs[thread]] if thread in jobs else jobs.values():
            caught.append(message)

    @contextmanager
    def record(self) -> Iterator[list[Warning | str]]:
        with self._lock:
            if not self._by_thread:
                self._catching.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = self._add
            caught = self._by_thread[threading.get_ident()] = []
        try:
            yield caught
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]
                if not self._by_thread:
                    self._catching.close()


_recorder = _WarningRecorder()


def try_job(function: Callable[..., object], arguments: tuple[Any, ...]) -> Outcome:
    outcome = Outcome()
    with _recorder.record() as caught:
        try:
            outcome.result = function(*arguments)
        except MzPeakError as error:
            outcome.error = error
        except Exception as error:
            outcome.error = MzPeakError(f"unexpected {type(error).__name__}: {error}")
    outcome.warnings = list(dict.fromkeys(map(str, caught)))
    outcome.topics = {str(warning): topic for warning in caught if (topic := getattr(warning, "topic", ""))}
    return outcome


def run_jobs(
    function: Callable[..., object], work: Sequence[Arguments], jobs: int | None, scheduler: str | None = None
) -> Iterator[tuple[Arguments, Outcome]]:
    """Call `function` with each tuple of `work`, and yield the tuple and its outcome as each job ends."""
    if scheduler is not None:
        with open_client(scheduler) as client:
            yield from run_on_cluster(client, function, work)
        return
    jobs = min(jobs or min(os.cpu_count() or 1, _MOST_JOBS), len(work))
    if jobs <= 1:
        yield from ((arguments, try_job(function, arguments)) for arguments in work)
        return
    lost = []
    for arguments, outcome in _run_in_pool(function, work, jobs):
        if outcome is None:
            lost.append(arguments)
        else:
            yield arguments, outcome
    # A worker died and broke the pool. Rerun its jobs singly to find the one at fault.
    for arguments in lost:
        ((_, outcome),) = _run_in_pool(function, [arguments], 1)
        yield arguments, outcome or Outcome(error=MzPeakError("its process died, perhaps for lack of memory"))


def _run_in_pool(
    function: Callable[..., object], work: Sequence[Arguments], jobs: int
) -> Iterator[tuple[Arguments, Outcome | None]]:
    """Run the jobs in worker processes. The outcome is None for a job that was lost because a worker died.

    The workers quit when the pipe `lifeline` closes: if this generator ends early, or this process is killed.
    """
    context = multiprocessing.get_context("spawn")
    workers_end, lifeline = context.Pipe(duplex=False)
    with stopping.postpone_stop():
        pool = ProcessPoolExecutor(jobs, context, stopping.serve_parent, (workers_end.recv_bytes,))
    with workers_end, lifeline, stopping.cancel_on_stop(lifeline.close):
        try:
            with stopping.postpone_stop(), stopping.shield_children():
                futures = {pool.submit(try_job, function, arguments): arguments for arguments in work}
            for future in as_completed(futures):
                is_lost = isinstance(future.exception(), BrokenExecutor)
                yield futures.pop(future), None if is_lost else future.result()
        except BaseException:
            with suppress(OSError):  # A signal may have closed the pipe from another thread.
                lifeline.close()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def open_client(given: Any) -> Iterator[Any]:
    """A Dask client: the one given, one for a scheduler's address or file, or one for a new local cluster."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise make_missing_extra_error("Dask", "cluster") from None
    with ExitStack() as cleanup:
        if given is None:
            workers = min(os.cpu_count() or 1, _MOST_JOBS)
            with stopping.shield_children():
                local = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            given = cleanup.enter_context(Client(cleanup.enter_context(local), set_as_default=False))
        elif isinstance(given, str | os.PathLike):
            where = {"scheduler_file" if os.path.isfile(given) else "address": os.fspath(given)}
            try:
                given = cleanup.enter_context(
                    Client(**where, timeout=_SCHEDULER_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError, KeyError) as error:
                raise MzPeakError(f"no Dask scheduler answers ({error})", os.fspath(given)) from None
        yield given


def share_argument(client: Any, value: object) -> Any:
    """A future for `value`, so that many tasks can share an argument that is sent to the cluster once.

    Unlike data sent with Dask's `scatter`, the value is rebuilt if its worker dies.
    """
    return client.submit(pickle.loads, pickle.dumps(value), pure=False)


def run_on_cluster(
    client: Any, function: Callable[..., object], work: Sequence[Arguments]
) -> Iterator[tuple[Arguments, Outcome]]:
    """Like `run_jobs`, on a Dask cluster. Dask gives a dead worker's jobs to the other workers."""
    from distributed import as_completed

    futures = {
        client.submit(_run_task, function, *arguments, key=f"{function.__name__}-{uuid4().hex}"): arguments
        for arguments in work
    }
    try:
        for batch in as_completed(list(futures), loop=client.loop).batches():
            try:
                outcomes = client.gather(batch)  # One request for all that have ended.
            except Exception:
                outcomes = [_fetch_outcome(future, futures[future][0]) for future in batch]
            for future, outcome in zip(batch, outcomes, strict=True):
                future.release()
                yield futures.pop(future), outcome
    finally:
        client.cancel(list(futures))


def _run_task(function: Callable[..., object], *arguments: Any) -> Outcome:
    return try_job(function, arguments)


def _fetch_outcome(future: Any, path: str) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except Exception as error:
        return Outcome(error=MzPeakError(f"the cluster failed on it ({type(error).__name__}: {error})", path))
    return outcome
