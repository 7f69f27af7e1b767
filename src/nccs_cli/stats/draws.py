"""Seeded randomness. Each purpose has a stream of its own, so that no two draws are related."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from nccs_cli.stats.arrays import Floats


class Purpose(IntEnum):
    """The numbers are fixed: changing one changes every seeded result."""

    SPLIT = 1
    TRAINING = 2
    TIES = 3
    SAMPLE = 4
    BOUND = 5
    PRUNING = 6
    WEIGHTS = 7
    BACKTEST = 8
    SIMULATION = 9
    REPLICATES = 10
    CHECKS = 11
    PILOT = 12
    SPREAD = 13


def generator(seed: int, purpose: Purpose, *more: int) -> np.random.Generator:
    """The stream of one purpose."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *more)))


def uniforms_at(seed: int, purpose: Purpose, start: int, count: int) -> Floats:
    """One draw in (0, 1] for each row from position `start` on, however the rows are batched."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(purpose,)))
    return 1 - np.random.Generator(bits.advance(start)).random(count)
