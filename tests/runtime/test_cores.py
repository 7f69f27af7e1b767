import itertools
import os
import threading

import pytest

from nccs_cli.runtime.cores import stop_if_abandoned, thread_count, thread_map


def test_results_come_in_order_and_the_input_is_read_only_a_little_ahead():
    numbers = itertools.count()
    squares = thread_map(lambda number: number**2, numbers, threads=3)
    assert list(itertools.islice(squares, 5)) == [0, 1, 4, 9, 16]
    assert next(numbers) <= 9


def test_a_failure_ends_the_tasks_that_are_still_running():
    started, stopped_early = threading.Event(), []

    def task(number):
        if number == 0:
            started.wait(10)
            raise KeyError
        started.set()
        stopped_early.append(True)
        for _ in range(1000):
            stop_if_abandoned()
            threading.Event().wait(0.01)
        stopped_early.clear()

    with pytest.raises(KeyError):
        list(thread_map(task, range(2), threads=2))
    assert stopped_early


def test_the_default_is_the_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {1, 4, 5}, raising=False)
    assert (thread_count(None), thread_count(7)) == (3, 7)
