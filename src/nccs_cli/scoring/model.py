"""A trained score: forests, a kernel or both, and perhaps a quick first stage before them."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from nccs_cli.runtime.cores import thread_map
from nccs_cli.scoring.forest import Forest
from nccs_cli.scoring.kernel.process import GaussianProcess
from nccs_cli.scoring.vectorised.layout import Layout, lay_out
from nccs_cli.stats.arrays import Counts, Floats, Matrix

# LightGBM gets through this many rows times trees in the time that numba takes to start.
_WORTH_COMPILING = 15_000_000
_ROWS_PER_TASK = 2**15
_STAGES = ("model-1.txt", "model-2.txt")
_KERNEL, _FIRST_STAGE = "kernel", "first-stage"
_MOST_DRIFT_FEATURES = 100
_LAYING_OUT = threading.Lock()


@dataclass(frozen=True)
class FirstStage:
    """A quick score from the columns that cost little. Rows below `cut` get no full score.

    They keep their quick order below `floor`, which is the least that any other row scores.
    """

    quick: GaussianProcess
    cut: float
    floor: float

    def combine(self, quick_scores: Floats, in_full: Callable[[Counts], Floats]) -> Floats:
        """`in_full` gives the full scores of the rows at some places."""
        margins = quick_scores - self.cut
        scores, passed = self.floor + margins, np.flatnonzero(margins >= 0)
        if len(passed):
            scores[passed] = np.maximum(in_full(passed), self.floor)
        return scores


@dataclass(frozen=True)
class Model:
    """The full score is that of the forests, plus `kernel_weight` times that of the kernel.

    `stages` has one forest or none, or two in which the first's prediction feeds the second.
    """

    stages: tuple[Forest, ...]
    kernel: GaussianProcess | None = None
    kernel_weight: float = 0.0
    kernel_share: float = 0.0
    first_stage: FirstStage | None = None

    @classmethod
    def load(cls, members: Mapping[str, bytes]) -> Model | None:
        """The model among the members of a bundle, if there is one."""
        stages = tuple(Forest(members[name].decode()) for name in _STAGES if name in members)
        model = cls(stages)
        if _KERNEL + ".json" in members:
            blend = json.loads(members[_KERNEL + ".json"])
            kernel = GaussianProcess.load(members, _KERNEL)
            model = cls(stages, kernel, blend["weight"], blend["share"])
        if _FIRST_STAGE + ".json" in members:
            limits = json.loads(members[_FIRST_STAGE + ".json"])
            quick = GaussianProcess.load(members, _FIRST_STAGE)
            model = replace(model, first_stage=FirstStage(quick, limits["cut"], limits["floor"]))
        return model if stages or model.kernel else None

    def members(self) -> dict[str, bytes]:
        members = {_STAGES[n]: forest.text.encode() for n, forest in enumerate(self.stages)}

        def add(name: str, process: GaussianProcess, **numbers: float) -> None:
            members.update(process.members(name) | {name + ".json": json.dumps(numbers).encode()})

        if self.kernel:
            add(_KERNEL, self.kernel, weight=self.kernel_weight, share=self.kernel_share)
        if first := self.first_stage:
            add(_FIRST_STAGE, first.quick, cut=first.cut, floor=first.floor)
        return members

    @property
    def trees(self) -> int:
        return sum(forest.size for forest in self.stages)

    def repays_compiling(self, rows: float) -> bool:
        """Whether so many rows are scored sooner by the vectorised scorer, start-up included."""
        return rows * self.trees > _WORTH_COMPILING

    def score(self, matrix: Matrix, *, threads: int = 1, vectorised: bool | None = None) -> Floats:
        """Both scorers of forests give the same bits, so `vectorised` changes only the speed."""
        in_full = partial(self.full_score, threads=threads, vectorised=vectorised)
        if self.first_stage is None:
            return in_full(matrix)
        quick_scores = self.first_stage.quick.score(matrix)
        return self.first_stage.combine(quick_scores, lambda passed: in_full(matrix[passed]))

    def full_score(
        self, matrix: Matrix, *, threads: int = 1, vectorised: bool | None = None
    ) -> Floats:
        """The score without the first stage."""
        vectorised = self.repays_compiling(len(matrix)) if vectorised is None else vectorised
        scores = np.zeros(len(matrix))
        for stage, forest in enumerate(self.stages):
            inputs = with_column(matrix, scores) if stage else matrix
            scores = (
                vectorised_scores(forest, inputs, threads)
                if vectorised
                else forest.predict(inputs, threads)
            )
        return scores + self.kernel_weight * self.kernel.score(matrix) if self.kernel else scores

    def gains(self) -> Floats:
        """Each feature's share of the gain, with a base forest's share passed on to its inputs."""
        gains = self.stages[-1].gains() if self.stages else np.zeros(0)
        if len(self.stages) == 2:
            gains = gains[:-1] + gains[-1] * self.stages[0].gains()
        if self.kernel is None:
            return gains
        width = max(len(gains), self.kernel.columns.max(initial=0) + 1)
        of_forests = (1 - self.kernel_share) * np.pad(gains, (0, width - len(gains)))
        return of_forests + self.kernel_share * self.kernel.gains(width)

    def used_features(self) -> list[int]:
        """The columns of the matrix that can bear on a score."""
        return list(map(int, self._used))

    @cached_property
    def _used(self) -> Counts:
        used = [forest.column("split_feature").astype(np.int64) for forest in self.stages]
        used = [own[own < self.stages[0].width] for own in used]
        used += [self.kernel.columns] if self.kernel else []
        used += [self.first_stage.quick.columns] if self.first_stage else []
        return np.unique(np.concatenate(used))

    def drift_features(self, table_columns: int) -> dict[int, float]:
        """The leading features among those that every row gets, and their shares of the gain."""
        gains = self.gains()
        order = np.argsort(-gains, kind="stable")
        if self.first_stage:
            order = order[(order < table_columns) | np.isin(order, self.first_stage.quick.columns)]
        leading = order[:_MOST_DRIFT_FEATURES].tolist()
        return {i: round(float(gains[i]), 4) for i in leading if gains[i] or i < table_columns}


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
