"""Where pieces of work run: on this machine's threads, or on a Dask cluster."""

from __future__ import annotations

import logging
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from nccs_cli.errors import NccsError
from nccs_cli.runtime.cores import in_order, thread_map
from nccs_cli.runtime.libraries import require_extra
from nccs_cli.version import __version__

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_TO_CONNECT = 15
_SECONDS_FOR_A_WORKER = 600
_DASK_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "1GB"}


class Runner(Protocol):
    @property
    def is_remote(self) -> bool: ...

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """One result for each item, in order, with a bounded number under way."""


@dataclass(frozen=True)
class Threads:
    count: int
    is_remote: bool = False

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return thread_map(task, items, self.count)


@dataclass(frozen=True)
class Cluster:
    """Dask runs a dead worker's tasks again. Results are taken once each, so none counts twice."""

    client: Any
    folder: Path
    is_remote: bool = True

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        from distributed import KilledWorker

        # The model travels as the result of a task: unlike scattered data, that can be made again.
        shared = self.client.submit(_unchanged, _Parcel(task), pure=False)

        def submit(item: Item) -> Any:
            return self.client.submit(
                _run, shared, _Parcel(item), __version__, self.folder, pure=False
            )

        try:
            yield from in_order(submit, items, self._window)
        except KilledWorker:
            raise NccsError(
                "one batch has killed several workers in a row.\n"
                "Give them more memory, or lower --batch-size."
            ) from None
        except (OSError, CancelledError) as error:
            raise NccsError(f"lost the scheduler: {error}\nCheck it, and run again.") from None

    def _window(self) -> int:
        return 2 * int(sum(self.client.nthreads().values())) + 2


class _Parcel:
    """Dask takes dataclasses apart to look for futures, but leaves a plain object alone."""

    def __init__(self, content: Any) -> None:
        self.content = content


@contextmanager
def open_runner(scheduler: str | None, threads: int, folder: Path) -> Iterator[Runner]:
    """`folder` is the scratch space, which a cluster's workers must share."""
    if scheduler is None:
        yield Threads(threads)
        return
    require_extra("cluster")
    import dask
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        address: Any = scheduler
        if scheduler == "local":
            stack.enter_context(dask.config.set({"temporary-directory": str(folder)}))
            address = stack.enter_context(_local_cluster(threads))
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            stack.enter_context(client).wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except (OSError, ValueError) as error:
            raise NccsError(
                f"no Dask cluster is ready at {scheduler}: {error}\n"
                "Check the address and that a worker has joined, or use --scheduler local."
            ) from None
        yield Cluster(client, folder)


def _local_cluster(workers: int) -> Any:
    """Workers inherit that Ctrl-C is ignored, which leaves it to us to end them quietly."""
    from distributed import LocalCluster

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN)
            )
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )


def _unchanged(parcel: _Parcel) -> _Parcel:
    return parcel


def _run(task: _Parcel, item: _Parcel, version: str, folder: Path) -> Any:
    if version != __version__:
        raise NccsError(
            f"a worker has nccs {__version__}, and this is {version}.\nInstall the same."
        )
    if not folder.is_dir():
        raise NccsError(
            f"a worker cannot see the temporary folder {folder}.\n"
            "Name a folder on shared storage with --temp-dir."
        )
    return task.content(item.content)
