"""The two synthetic settings of the paper: Y = μ(X) + σ(X)·ε, with X ~ N(0, I₆)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nccs_cli.options import Setting
from nccs_cli.stats.arrays import Floats

FEATURES = 6


@dataclass(frozen=True)
class Simulation:
    """A law of features and response, and the target that goes with it."""

    mean: Callable[[Floats], Floats]
    deviation: Callable[[Floats], Floats]
    target: str

    def draw(self, rows: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        features = rng.standard_normal((rows, FEATURES))
        return features, self.respond(features, rng)

    def respond(self, features: Floats, rng: np.random.Generator) -> Floats:
        return self.mean(features) + self.deviation(features) * rng.standard_normal(len(features))


SETTINGS: dict[Setting, Simulation] = {
    "upper-tail": Simulation(
        mean=lambda x: 1.2 * np.sin(np.pi * x[:, 0]) + 0.8 * x[:, 1] - 0.4 * x[:, 2],
        deviation=lambda x: 0.45 + 0.25 / (1 + np.exp(-2 * x[:, 3])),
        target="[0.5,inf)",
    ),
    "interval": Simulation(
        mean=lambda x: 0.15 * np.sin(x[:, 0]),
        deviation=lambda x: 0.10 + 1.45 / (1 + np.exp(-2.6 * x[:, 1])),
        target="[-0.35,0.35]",
    ),
}
