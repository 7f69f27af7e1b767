"""A trained score: one forest, or two in which the first's prediction feeds the second."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nccs_cli.runtime.cores import thread_map
from nccs_cli.scoring.forest import Forest
from nccs_cli.scoring.vectorised.layout import Layout, lay_out
from nccs_cli.stats.arrays import Floats, Matrix

# LightGBM gets through this many rows times trees in the time that numba takes to start.
_WORTH_COMPILING = 15_000_000
_ROWS_PER_TASK = 2**15
_STAGES = ("model-1.txt", "model-2.txt")
_MOST_DRIFT_FEATURES = 100
_LAYING_OUT = threading.Lock()


@dataclass(frozen=True)
class Model:
    stages: tuple[Forest, ...]

    @classmethod
    def load(cls, members: Mapping[str, bytes]) -> Model | None:
        """The model among the members of a bundle, if there is one."""
        stages = tuple(Forest(members[name].decode()) for name in _STAGES if name in members)
        return cls(stages) if stages else None

    def members(self) -> dict[str, bytes]:
        return {_STAGES[place]: forest.text.encode() for place, forest in enumerate(self.stages)}

    @property
    def trees(self) -> int:
        return sum(forest.size for forest in self.stages)

    def repays_compiling(self, rows: float) -> bool:
        """Whether so many rows are scored sooner by the vectorised scorer, start-up included."""
        return rows * self.trees > _WORTH_COMPILING

    def score(self, matrix: Matrix, *, threads: int = 1, vectorised: bool | None = None) -> Floats:
        """Both scorers give the same bits, so `vectorised` changes only the speed."""
        vectorised = self.repays_compiling(len(matrix)) if vectorised is None else vectorised
        scores = np.empty(0)
        for stage, forest in enumerate(self.stages):
            matrix = with_column(matrix, scores) if stage else matrix
            scores = (
                vectorised_scores(forest, matrix, threads)
                if vectorised
                else forest.predict(matrix, threads)
            )
        return scores

    def gains(self) -> Floats:
        """Each feature's share of the gain, with a first stage's share passed on to its inputs."""
        gains = self.stages[-1].gains()
        return gains if len(self.stages) == 1 else gains[:-1] + gains[-1] * self.stages[0].gains()

    def used_features(self) -> list[int]:
        """The columns of the matrix that can bear on a score."""
        return np.flatnonzero(self.gains()).tolist()

    def drift_features(self, table_columns: int) -> dict[int, float]:
        """The leading features, and their shares of the gain."""
        gains = self.gains()
        order = np.argsort(-gains, kind="stable")[:_MOST_DRIFT_FEATURES].tolist()
        return {i: round(float(gains[i]), 4) for i in order if gains[i] or i < table_columns}


def with_column(matrix: Matrix, column: Floats) -> Matrix:
    """The input of a second stage."""
    wider = np.empty((len(matrix), matrix.shape[1] + 1), dtype=np.float32, order="F")
    wider[:, :-1], wider[:, -1] = matrix, column
    return wider


def vectorised_scores(forest: Forest, matrix: Matrix, threads: int = 1) -> Floats:
    """Scores by the vectorised scorer."""
    if matrix.shape[1] != forest.width:
        raise ValueError(f"the forest takes {forest.width} features, not {matrix.shape[1]}")
    with _LAYING_OUT:
        from nccs_cli.scoring.vectorised.replay import score_rows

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
