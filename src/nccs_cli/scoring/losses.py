"""What a forest can be asked to learn from the training rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nccs_cli.scoring.boosting import Loss
from nccs_cli.scoring.examples import Examples
from nccs_cli.stats.arrays import Floats

_PAIRS_PER_ROW = 4


@dataclass(frozen=True)
class Goal:
    name: str
    loss: Callable[[Examples, np.random.Generator], Loss]


def classifier(null_cost: float) -> Goal:
    """The paper's cost-sensitive logistic loss: the mean over hits plus λ times that over nulls."""

    def loss(examples: Examples, _rng: np.random.Generator) -> Loss:
        hit = examples.hit
        weights = np.where(hit, 1 / max(hit.sum(), 1), null_cost / max((~hit).sum(), 1))
        return Loss("cross_entropy", hit.astype(np.float64), weights / weights.mean())

    return Goal("classifier", loss)


def wary_classifier() -> Goal:
    """Each null counts as ten hits, so the trees look for where hits are all but sure."""

    def loss(examples: Examples, _rng: np.random.Generator) -> Loss:
        return Loss(
            "cross_entropy", examples.hit.astype(np.float64), np.where(examples.hit, 1.0, 10.0)
        )

    return Goal("wary classifier", loss)


def smoothed(width: float) -> Goal:
    """Cross-entropy on the soft label sigmoid(d / h), which keeps what 0/1 labels throw away."""
    return Goal(
        f"smoothed (h = {width})",
        lambda examples, _rng: Loss("cross_entropy", sigmoid(examples.margin / width)),
    )


def regression(*, on_ranks: bool = False) -> Goal:
    """Least squares on the signed distance d: the prediction-oriented score of cfBH."""
    return Goal(
        "regression on ranks" if on_ranks else "regression",
        lambda examples, _rng: Loss("l2", examples.margin if on_ranks else examples.distance),
    )


def ranking() -> Goal:
    """The paper's pairwise logistic loss, on a fresh sample of (hit, null) pairs each round."""

    def loss(examples: Examples, rng: np.random.Generator) -> Loss:
        rows = len(examples)
        hits, nulls = np.flatnonzero(examples.hit), np.flatnonzero(~examples.hit)
        pairs = _PAIRS_PER_ROW * rows if len(hits) and len(nulls) else 0

        def gradients(scores: Floats) -> tuple[Floats, Floats]:
            hit, null = rng.choice(hits, pairs), rng.choice(nulls, pairs)
            wrong = sigmoid(scores[null] - scores[hit])
            both, curve = np.r_[hit, null], wrong * (1 - wrong)
            slopes = np.bincount(both, np.r_[-wrong, wrong], rows)
            curves = np.bincount(both, np.r_[curve, curve], rows)
            return slopes / (2 * _PAIRS_PER_ROW), curves / (2 * _PAIRS_PER_ROW) + 1e-6

        return Loss(gradients, examples.hit.astype(np.float64))

    return Goal("ranking", loss)


def sigmoid(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(values / 2)
