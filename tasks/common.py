"""What all tasks share: Prefect's options, the batch that they pass on, and word of their progress."""

import logging
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import wraps
from typing import Any, Generic, ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.exceptions import MissingContextError
from prefect.logging import get_run_logger

P = ParamSpec("P")
T = TypeVar("T")

progress = logging.getLogger("dayahead.progress")
"""INFO names the stage at work, or carries `done` and `total`; WARNING is for the user to read."""
progress.addHandler(logging.NullHandler())
progress.propagate = False


class Batch(Generic[T]):
    """A list that neither Prefect nor Dask's scheduler looks into. Both would walk every field of every argument."""

    def __init__(self, items: Iterable[T]) -> None:
        self._items: list[T] | bytes = list(items)

    def _opened(self) -> list[T]:
        items: list[T] = pickle.loads(self._items) if isinstance(self._items, bytes) else self._items
        self._items = items
        return items

    def __iter__(self) -> Iterator[T]:
        return iter(self._opened())

    def __len__(self) -> int:
        return len(self._opened())

    def __getstate__(self) -> dict[str, bytes]:
        return {"_items": self._items if isinstance(self._items, bytes) else pickle.dumps(self._items)}


def plain_task(name: str, doing: str, **options: Any) -> Callable[[Callable[P, T]], Task[P, T]]:
    """A task that Prefect neither caches nor persists: a retry must see corrected data. The store does the reuse."""

    def decorate(function: Callable[P, T]) -> Task[P, T]:
        @wraps(function)
        def announced(*args: P.args, **kwargs: P.kwargs) -> T:
            progress.info(doing)
            return function(*args, **kwargs)

        return task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False, **options)(announced)

    return decorate


def warn(message: str) -> None:
    """Tell the user, on the terminal and in the run's log."""
    progress.warning("%s", message)
    try:
        get_run_logger().warning("%s", message)
    except MissingContextError:
        return


Spread = Callable[[Callable[[Batch[T]], Batch[Any]], Iterable[Batch[T]]], Iterator[Batch[Any]]]
"""Calls a function on each batch, on workers if there are any, and gives the results in order."""


def chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[first : first + size] for first in range(0, len(items), size))
