"""Featurising on several processes, which end with the one that started them."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial

from nccs_cli.errors import NccsError
from nccs_cli.features.molecules.pieces import Order, Piece, featurise
from nccs_cli.runtime.cores import in_order

_MOLECULES_PER_TASK = 128


def in_pieces(order: Order, smiles: Sequence[str | None], processes: int) -> Iterator[Piece]:
    """RDKit holds the GIL, so several cores take several processes."""
    starts = range(0, len(smiles), _MOLECULES_PER_TASK)
    pieces = (smiles[start : start + _MOLECULES_PER_TASK] for start in starts)
    task = partial(featurise, order)
    if processes == 1:
        yield from map(task, pieces)
        return
    # Unlike multiprocessing, loky neither forks Polars' threads nor reruns the caller's script.
    from loky import get_reusable_executor

    pool = get_reusable_executor(processes, initializer=_follow_parent, initargs=(os.getpid(),))
    try:
        yield from in_order(partial(pool.submit, task), pieces, lambda: 2 * processes)
    except BrokenExecutor:
        raise NccsError(
            "a process that was describing molecules died.\n"
            "It may have run out of memory. Try again with fewer --threads."
        ) from None


def _follow_parent(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when the parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
