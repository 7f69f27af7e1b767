"""Growing one LightGBM forest.

Each forest grows on one thread, and the cores work on different forests. That is faster for data
of this size, and makes the result independent of the number of threads.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nccs_cli.runtime.cores import stop_if_abandoned
from nccs_cli.runtime.libraries import require_lightgbm
from nccs_cli.scoring.forest import Forest
from nccs_cli.stats.arrays import Floats, Matrix

Gradients = Callable[[Floats], tuple[Floats, Floats]]

_FIXED = {
    "verbosity": -1,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "min_data_per_group": 10,
    "metric": "None",
}


@dataclass(frozen=True)
class Objective:
    """One of LightGBM's objectives by name, or the gradients of our own."""

    kind: str | Gradients
    labels: Floats
    weights: Floats | None = None


@dataclass(frozen=True)
class Shape:
    """A kind of forest, as LightGBM parameters."""

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)


class Booster:
    """A forest that can be grown further."""

    def __init__(
        self, matrix: Matrix, categorical: list[int], objective: Objective, shape: Shape, seed: int
    ) -> None:
        require_lightgbm()
        import lightgbm

        named = isinstance(objective.kind, str)
        self._gradients = None if isinstance(objective.kind, str) else objective.kind
        parameters = {**_FIXED, **shape.parameters, "seed": seed}
        parameters["objective"] = objective.kind if named else "none"
        data = lightgbm.Dataset(
            matrix,
            objective.labels,
            weight=objective.weights,
            categorical_feature=categorical,
            params=parameters,
        )
        self._booster = lightgbm.Booster(parameters, data)
        if not any(data.feature_num_bin(feature) for feature in range(matrix.shape[1])):
            # With nothing to split on, LightGBM grows a constant for its own objectives only.
            self._gradients = None
            self._booster = lightgbm.Booster(parameters | {"objective": "l2"}, data)
        self._rounds = 0

    @property
    def trees(self) -> int:
        """Fewer than the rounds, when some round found nothing to split."""
        return self._booster.num_trees()

    def grow_to(self, rounds: int) -> Booster:
        require_lightgbm()
        gradients = self._gradients
        for _ in range(rounds - self._rounds):
            stop_if_abandoned()
            self._booster.update(fobj=gradients and (lambda scores, _data: gradients(scores)))
        self._rounds = rounds
        return self

    def predict(self, matrix: Matrix, first_tree: int = 0) -> Floats:
        """The sum of the trees from `first_tree` on."""
        if first_tree >= self.trees:
            return np.zeros(len(matrix))
        scores = self._booster.predict(matrix, first_tree, raw_score=True, num_threads=1)
        return np.asarray(scores, dtype=np.float64)

    def forest(self) -> Forest:
        return Forest(self._booster.model_to_string())
