"""A trained score: one forest, or two in which the first's prediction feeds the second."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nccs_cli.runtime.cores import thread_map
from nccs_cli.scoring.forest import Forest
from nccs_cli.scoring.layout import Layout, lay_out
from nccs_cli.stats.arrays import Floats, Matrix

# LightGBM gets through this many rows times trees in the time that numba takes to start.
_WORTH_THE_KERNEL = 15_000_000
_ROWS_PER_TASK = 2**15
_LAYING_OUT = threading.Lock()


@dataclass(frozen=True)
class Model:
    stages: tuple[Forest, ...]

    @property
    def trees(self) -> int:
        return sum(forest.size for forest in self.stages)

    def repays_kernel(self, rows: float) -> bool:
        """Whether so many rows are scored sooner by the kernel, start-up included."""
        return rows * self.trees > _WORTH_THE_KERNEL

    def score(self, matrix: Matrix, *, threads: int = 1, kernel: bool | None = None) -> Floats:
        """LightGBM and the kernel give the same bits, so `kernel` changes only the speed."""
        kernel = self.repays_kernel(len(matrix)) if kernel is None else kernel
        scores = np.empty(0)
        for stage, forest in enumerate(self.stages):
            matrix = with_column(matrix, scores) if stage else matrix
            scores = (
                kernel_scores(forest, matrix, threads)
                if kernel
                else forest.predict(matrix, threads)
            )
        return scores

    def gains(self) -> Floats:
        """Each feature's share of the gain, with a first stage's share passed on to its inputs."""
        gains = self.stages[-1].gains()
        return gains if len(self.stages) == 1 else gains[:-1] + gains[-1] * self.stages[0].gains()


def with_column(matrix: Matrix, column: Floats) -> Matrix:
    """The input of a second stage."""
    wider = np.empty((len(matrix), matrix.shape[1] + 1), dtype=np.float32, order="F")
    wider[:, :-1], wider[:, -1] = matrix, column
    return wider


def kernel_scores(forest: Forest, matrix: Matrix, threads: int = 1) -> Floats:
    """Scores by the vectorised kernel."""
    if matrix.shape[1] != forest.width:
        raise ValueError(f"the forest takes {forest.width} features, not {matrix.shape[1]}")
    with _LAYING_OUT:
        from nccs_cli.scoring.kernel import score_rows

        layout = _layout(forest)
    columns = np.require(matrix.T, np.float32, ["C_CONTIGUOUS", "WRITEABLE"])
    scores = np.empty(len(matrix))

    def score_from(first: int) -> None:
        score_rows(layout, columns, first, min(first + _ROWS_PER_TASK, len(scores)), scores)

    if threads == 1:
        score_rows(layout, columns, 0, len(scores), scores)
    else:
        list(thread_map(score_from, range(0, len(scores), _ROWS_PER_TASK), threads, ahead=threads))
    return scores


@lru_cache(maxsize=8)
def _layout(forest: Forest) -> Layout:
    return lay_out(forest)
