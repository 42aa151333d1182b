"""Where batches of sites are computed: threads, local Dask workers, or a Dask cluster."""

import gc
import logging
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.util import find_spec
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeVar

from ..errors import DayaheadError, UsageError

if TYPE_CHECKING:
    from prefect import Task
    from prefect.task_runners import TaskRunner

T = TypeVar("T")

# Beyond a few, threads mostly wait for the interpreter's lock.
MAX_DEFAULT_THREADS = 4
# By default, Dask's workers give each freed array back to the system, which slows training by a fifth or more, and
# watch themselves a hundred times a second for a dashboard that is not there.
LOCAL_DASK = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}


@dataclass(frozen=True)
class Workers:
    dask: bool = False
    count: int = 1
    address: str | None = None


def parse_workers(text: str) -> Workers:
    cores = os.cpu_count() or 1
    if re.fullmatch(r"(tcp|tls)://\S+", text):
        workers = Workers(dask=True, address=text)
    elif found := re.fullmatch(r"(threads|dask)(?::([1-9]\d{0,2}))?", text):
        dask = found[1] == "dask"
        workers = Workers(dask, int(found[2] or (cores if dask else min(cores, MAX_DEFAULT_THREADS))))
    else:
        raise UsageError(
            f"workers = '{text}' is not understood. Use 'threads', 'threads:N', 'dask', 'dask:N', "
            "or a Dask scheduler's address such as 'tcp://127.0.0.1:8786'."
        )
    if workers.dask and not find_spec("prefect_dask"):
        raise UsageError(f"workers = '{text}' needs Dask. Install dayahead with its extra: pip install '.[dask]'.")
    return workers


@contextmanager
def task_runner(workers: Workers) -> Iterator[tuple["TaskRunner[Any]", int]]:
    """A started runner, and how many batches it computes at once."""
    if not workers.dask:
        from prefect.task_runners import ThreadPoolTaskRunner

        with ExitStack() as stack:
            try:
                yield stack.enter_context(ThreadPoolTaskRunner[Any](max_workers=workers.count)), workers.count
            except KeyboardInterrupt:
                # Closing the pool would wait for its batches, whose results nobody would store.
                stack.pop_all()
                raise
        return

    from dask import config
    from prefect_dask import DaskTaskRunner

    local = {
        "n_workers": workers.count,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.CRITICAL,
    }
    with ExitStack() as stack:
        stack.enter_context(config.set(LOCAL_DASK))
        runner = stack.enter_context(
            DaskTaskRunner(address=workers.address, cluster_kwargs=None if workers.address else local)
        )
        try:
            runner.client.wait_for_workers(1, timeout=120)
        except OSError as error:
            raise DayaheadError(
                f"no Dask worker can be reached at {workers.address or 'the local cluster'}: {error}. "
                "Start the scheduler and its workers, or use --workers threads."
            ) from None
        if not workers.address:
            runner.client.run(gc.set_threshold, *gc.get_threshold())
            stack.callback(_spare_the_last_collection, runner.client)
        yield runner, max(workers.count, sum(runner.client.nthreads().values()))


def _spare_the_last_collection(client: Any) -> None:
    """A worker would spend seconds of its exit on freeing what it has imported."""
    with suppress(OSError):
        client.run(gc.freeze, on_error="ignore")


class Pool:
    """A run's workers. They start when they are first needed, and end with `stack`."""

    def __init__(self, workers: Workers, stack: ExitStack) -> None:
        self._workers, self._stack = workers, stack

    @cached_property
    def _started(self) -> tuple[Any, int]:
        return self._stack.enter_context(task_runner(self._workers))

    @property
    def slots(self) -> int:
        return self._started[1]

    def run(self, task: "Task[..., Any]", batches: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """Each batch with its result, or with the exception that ended its task."""
        for batch, future in self._ahead(lambda batch: self._started[0].submit(task, {"batch": batch}), batches):
            yield batch, future.result(raise_on_failure=False)

    def spread(self, function: Callable[[T], Any], batches: Iterable[T]) -> Iterator[Any]:
        """Threads would gain nothing on such work, and a single batch is not worth sending."""
        first = list(islice(batches := iter(batches), 2))
        if not self._workers.dask or len(first) < 2:
            yield from map(function, chain(first, batches))
            return
        submit = partial(self._started[0].client.submit, function, pure=False)
        for batch, future in self._ahead(submit, chain(first, batches)):
            # What has cost a worker its life is done here, where it can fail with its cause.
            yield function(batch) if future.exception() else future.result()

    def _ahead(self, submit: Callable[[T], Any], batches: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """Enough are submitted to keep the workers busy. No more are ever in memory."""
        running: deque[tuple[T, Any]] = deque()
        for batch in batches:
            running.append((batch, submit(batch)))
            if len(running) >= 2 * self.slots:
                yield running.popleft()
        while running:
            yield running.popleft()
