"""Estimating how much more common each kind of row is among candidates than among labeled rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccs_cli.runtime.cores import thread_map
from nccs_cli.scoring.boosting import Growth, Loss, Shape
from nccs_cli.scoring.forest import Forest, blend
from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Counts, Floats, Matrix
from nccs_cli.stats.draws import Purpose, generator

_FOLDS = 5
_CHECKPOINTS = (1, 10, 25, 50, 100, 200, 400)
_LARGEST_WEIGHT = 20
_SHAPE = Shape(
    "shallow trees",
    {"num_leaves": 4, "learning_rate": 0.1, "extra_trees": True, "min_data_in_leaf": 20},
)


@dataclass(frozen=True)
class DensityRatio:
    """Cross-fitted: a row is weighed by the classifier of its fold, which did not train on it."""

    models: tuple[Model, ...]

    @classmethod
    def learn(
        cls,
        labeled: Matrix,
        candidates: Matrix,
        positions: Counts,
        categorical: list[int],
        seed: int,
        threads: int,
    ) -> DensityRatio:
        """`positions` are the sampled candidates' places among all candidates."""
        matrix = np.concatenate([labeled, candidates])
        is_candidate = np.arange(len(matrix)) >= len(labeled)
        fold = np.r_[np.arange(len(labeled)), positions] % _FOLDS
        # With the two sides weighted equally, the log-odds are the log of the density ratio.
        balance = np.where(is_candidate, len(labeled) / len(candidates), 1)

        def grow(number: int) -> tuple[list[Forest], list[float]]:
            own = fold == number
            loss = Loss("cross_entropy", is_candidate[~own].astype(np.float64), balance[~own])
            own_seed = int(generator(seed, Purpose.WEIGHTS, number).integers(2**30))
            growth = Growth(matrix[~own], categorical, loss, _SHAPE, own_seed)
            forests, errors = [], []
            for rounds in _CHECKPOINTS:
                forests.append(growth.grow_to(rounds).forest())
                wrongness = np.where(is_candidate[own], -1, 1) * forests[-1].predict(matrix[own])
                errors.append(float(balance[own] @ np.logaddexp(0, wrongness)))
            return forests, errors

        grown = list(thread_map(grow, range(_FOLDS), threads))
        best = int(np.sum([errors for _, errors in grown], axis=0).argmin())
        return cls(tuple(Model((blend([(forests[best], 1.0)]),)) for forests, _ in grown))

    def weights(self, matrix: Matrix, positions: Counts, *, kernel: bool = False) -> Floats:
        """Clipped, so that no single row can carry or lose the whole calibration."""
        log_ratio = np.empty(len(matrix))
        for number, model in enumerate(self.models):
            own = positions % _FOLDS == number
            log_ratio[own] = model.score(matrix[own], kernel=kernel)
        limit = float(np.log(_LARGEST_WEIGHT))
        return np.exp(np.clip(log_ratio, -limit, limit), dtype=np.float64)
