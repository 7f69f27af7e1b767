"""The two synthetic settings of the paper: Y = μ(X) + σ(X)·ε, with X ~ N(0, I₆).

A third is the first with a library that holds a new family of rows, which look good and miss.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nccs_cli.options import Setting
from nccs_cli.stats.arrays import Floats

FEATURES = 6


@dataclass(frozen=True)
class Simulation:
    """A law of features and response, and the target that goes with it.

    A share `new_family` of the candidates has an x5 beyond nearly every labeled row.
    """

    mean: Callable[[Floats], Floats]
    deviation: Callable[[Floats], Floats]
    target: str
    new_family: float = 0

    def draw(
        self, rows: int, rng: np.random.Generator, *, as_library: bool = False
    ) -> tuple[Floats, Floats]:
        features = rng.standard_normal((rows, FEATURES))
        if as_library and self.new_family:
            family = rng.random(rows) < self.new_family
            features[family, 4] = 4 + features[family, 4] / 3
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


SETTINGS["shifted"] = replace(
    SETTINGS["upper-tail"],
    mean=lambda x: SETTINGS["upper-tail"].mean(x) - 4 * np.maximum(x[:, 4] - 3, 0),
    new_family=0.12,
)
