"""Running work on several cores, in order and in bounded memory."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Protocol, TypeVar

from nccs_cli.errors import UsageError

Item = TypeVar("Item")
Result_co = TypeVar("Result_co", covariant=True)
Result = TypeVar("Result")

_THREAD = threading.local()


class Pending(Protocol[Result_co]):
    """The part of a future that `in_order` needs."""

    def result(self) -> Result_co: ...


def thread_count(requested: int | None) -> int:
    """The requested number of threads, or else every core that this process may use."""
    if requested is not None:
        if requested < 1:
            raise UsageError(f"--threads must be 1 or more, not {requested}.")
        return requested
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(
    submit: Callable[[Item], Pending[Result]], items: Iterable[Item], window: Callable[[], int]
) -> Iterator[Result]:
    """Results in the order of their items, with at most `window()` of them under way."""
    pending: deque[Pending[Result]] = deque()
    for item in items:
        pending.append(submit(item))
        while len(pending) >= window():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int = 1
) -> Iterator[Result]:
    """`map` on threads, for work that releases the GIL. `ahead` items wait their turn."""
    finished = threading.Event()
    pool = ThreadPoolExecutor(
        threads, initializer=setattr, initargs=(_THREAD, "finished", finished)
    )
    try:
        yield from in_order(
            lambda item: pool.submit(function, item), items, lambda: threads + ahead
        )
    finally:
        finished.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """Let a long task of `thread_map` end early once nobody waits for it, as after Ctrl-C."""
    if hasattr(_THREAD, "finished") and _THREAD.finished.is_set():
        raise CancelledError
