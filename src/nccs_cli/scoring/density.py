"""How much more common each kind of row is among candidates than among labeled rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Counts, Floats, Matrix

_LARGEST_WEIGHT = 20


@dataclass(frozen=True)
class DensityRatio:
    """Cross-fitted: a row is weighed by the classifier of its fold, which did not train on it."""

    models: tuple[Model, ...]

    def weights(self, matrix: Matrix, positions: Counts, expected_rows: float = 0) -> Floats:
        """Clipped, so that no single row can carry or lose the whole calibration."""
        log_ratio = np.empty(len(matrix))
        for number, model in enumerate(self.models):
            own = positions % len(self.models) == number
            log_ratio[own] = model.score(
                matrix[own], vectorised=model.repays_compiling(expected_rows)
            )
        limit = float(np.log(_LARGEST_WEIGHT))
        return np.exp(np.clip(log_ratio, -limit, limit), dtype=np.float64)
