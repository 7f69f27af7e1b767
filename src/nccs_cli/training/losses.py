"""What a forest can be asked to learn from the training rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nccs_cli.stats.arrays import Floats
from nccs_cli.training.boosting import Objective
from nccs_cli.training.training_set import TrainingSet

_PAIRS_PER_ROW = 4


@dataclass(frozen=True)
class Loss:
    name: str
    objective: Callable[[TrainingSet, np.random.Generator], Objective]


def classifier(null_cost: float) -> Loss:
    """The paper's cost-sensitive logistic loss: the mean over hits plus λ times that over nulls."""

    def objective(data: TrainingSet, _rng: np.random.Generator) -> Objective:
        hit = data.hit
        weights = np.where(hit, 1 / max(hit.sum(), 1), null_cost / max((~hit).sum(), 1))
        return Objective("cross_entropy", hit.astype(np.float64), weights / weights.mean())

    return Loss("classifier", objective)


def wary_classifier() -> Loss:
    """Each null counts as ten hits, so the trees look for where hits are all but sure."""

    def objective(data: TrainingSet, _rng: np.random.Generator) -> Objective:
        return Objective(
            "cross_entropy", data.hit.astype(np.float64), np.where(data.hit, 1.0, 10.0)
        )

    return Loss("wary classifier", objective)


def smoothed(width: float) -> Loss:
    """Cross-entropy on the soft label sigmoid(d / h), which keeps what 0/1 labels throw away."""
    return Loss(
        f"smoothed (h = {width})",
        lambda data, _rng: Objective("cross_entropy", sigmoid(data.margin / width)),
    )


def regression(*, on_ranks: bool = False) -> Loss:
    """Least squares on the signed distance d: the prediction-oriented score of cfBH."""
    return Loss(
        "regression on ranks" if on_ranks else "regression",
        lambda data, _rng: Objective("l2", data.margin if on_ranks else data.distance),
    )


def ranking() -> Loss:
    """The paper's pairwise logistic loss, on a fresh sample of (hit, null) pairs each round."""

    def objective(data: TrainingSet, rng: np.random.Generator) -> Objective:
        rows = len(data)
        hits, nulls = np.flatnonzero(data.hit), np.flatnonzero(~data.hit)
        pairs = _PAIRS_PER_ROW * rows if len(hits) and len(nulls) else 0

        def gradients(scores: Floats) -> tuple[Floats, Floats]:
            hit, null = rng.choice(hits, pairs), rng.choice(nulls, pairs)
            wrong = sigmoid(scores[null] - scores[hit])
            both, curve = np.r_[hit, null], wrong * (1 - wrong)
            slopes = np.bincount(both, np.r_[-wrong, wrong], rows)
            curves = np.bincount(both, np.r_[curve, curve], rows)
            return slopes / (2 * _PAIRS_PER_ROW), curves / (2 * _PAIRS_PER_ROW) + 1e-6

        return Objective(gradients, data.hit.astype(np.float64))

    return Loss("ranking", objective)


def sigmoid(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(values / 2)
