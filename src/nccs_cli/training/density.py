"""Learning a density ratio, by telling candidates from labeled rows."""

from __future__ import annotations

import numpy as np

from nccs_cli.runtime.cores import thread_map
from nccs_cli.scoring.density import DensityRatio
from nccs_cli.scoring.forest import Forest, blend
from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Counts, Matrix
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.training.boosting import Booster, Objective, Shape

_FOLDS = 5
_CHECKPOINTS = (1, 10, 25, 50, 100, 200, 400)
_SHAPE = Shape(
    "shallow trees",
    {"num_leaves": 4, "learning_rate": 0.1, "extra_trees": True, "min_data_in_leaf": 20},
)


def learn_density_ratio(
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
        loss = Objective("cross_entropy", is_candidate[~own].astype(np.float64), balance[~own])
        own_seed = int(generator(seed, Purpose.WEIGHTS, number).integers(2**30))
        booster = Booster(matrix[~own], categorical, loss, _SHAPE, own_seed)
        forests, errors = [], []
        for rounds in _CHECKPOINTS:
            forests.append(booster.grow_to(rounds).forest())
            wrongness = np.where(is_candidate[own], -1, 1) * forests[-1].predict(matrix[own])
            errors.append(float(balance[own] @ np.logaddexp(0, wrongness)))
        return forests, errors

    grown = list(thread_map(grow, range(_FOLDS), threads))
    best = int(np.sum([errors for _, errors in grown], axis=0).argmin())
    return DensityRatio(tuple(Model((blend([(forests[best], 1.0)]),)) for forests, _ in grown))
