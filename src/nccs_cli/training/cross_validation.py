"""Sizing forests, and blending them with each other and the kernel, by cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import numpy as np

from nccs_cli.runtime.cores import thread_map
from nccs_cli.runtime.messages import progress
from nccs_cli.scoring.forest import Forest, blend
from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Floats, Mask
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.metrics import auroc, average_precision
from nccs_cli.stats.pvalues import Reference
from nccs_cli.stats.splits import folds
from nccs_cli.training.boosting import Booster, Shape
from nccs_cli.training.kernel.learner import KernelLearner
from nccs_cli.training.losses import Loss
from nccs_cli.training.training_set import TrainingSet

_CHECKPOINTS = (30, 60, 120, 220, 360, 560, 800)
_PATIENCE = 2
_FOLDS = 4
_ENOUGH_TO_JUDGE = 500  # hits, and nulls: with so many held back, no more folds are run
_BLEND_PARTS = 4


@dataclass(frozen=True)
class Learner:
    """A kind of forest. It never splits on the `ignored` columns."""

    loss: Loss
    shape: Shape
    ignored: range = range(0)

    def start(self, data: TrainingSet, seed: int, *stream: int) -> Booster:
        rng = generator(seed, Purpose.TRAINING, *stream)
        own_seed = int(rng.integers(2**30))
        objective = self.loss.objective(data, rng)
        matrix = data.matrix.copy() if self.ignored else data.matrix
        if self.ignored:
            matrix[:, self.ignored] = 0
        return Booster(matrix, data.categorical, objective, self.shape, own_seed)


@dataclass(frozen=True)
class Trained:
    """A model, what it is made of in words, and its scores of the rows that were held back."""

    model: Model
    settings: str
    out_of_fold: Reference

    @property
    def auroc(self) -> float | None:
        return auroc(self.out_of_fold.scores, self.out_of_fold.hit)


@dataclass
class _Trial:
    """One learner on every fold, and its out-of-fold scores at its best size so far."""

    learner: Learner
    scores: Floats
    best_scores: Floats
    best_merit: float = -1.0
    best_rounds: int = 0
    misses: int = 0
    boosters: dict[int, Booster] = field(default_factory=dict)


def best_blend(
    data: TrainingSet, learners: Sequence[Learner], seed: int, threads: int, *, kernel: bool = False
) -> Trained:
    """The blend of learners, each at its best size, and of the kernel, that ranks unseen rows best.

    The judge is average precision, which rewards the top of the ranking, where picks are made.
    """
    held_back = hold_back(data, seed)
    judged = np.any(held_back, axis=0)
    hit = data.hit[judged]
    trials = _cross_validate(data, learners, held_back, seed, threads)
    contenders = [(_describe(trial), trial.best_scores[judged]) for trial in trials]
    if kernel:
        learner = KernelLearner.tuned(data, seed)
        contenders.append(("kernel", learner.out_of_fold(held_back)))
    scores = np.array([own for _, own in contenders])
    spreads = scores.std(axis=1) + 1e-9
    shares = max(_blends(len(scores)), key=lambda s: average_precision(s / spreads @ scores, hit))
    weights = shares / spreads * (shares @ spreads)
    members = np.flatnonzero(shares[: len(trials)]).tolist()

    def grow(member: int) -> tuple[Forest, float]:
        booster = trials[member].learner.start(data, seed, member)
        return booster.grow_to(trials[member].best_rounds).forest(), float(weights[member])

    with progress("Training", "forests"):
        forests = list(thread_map(grow, members, threads, ahead=len(members)))
    model = Model((blend(forests),) if forests else ())
    if kernel and shares[-1]:
        model = Model(model.stages, learner.fit(), float(weights[-1]), float(shares[-1]))
    settings = " + ".join(
        f"{share:.0%} {name}" if share < 1 else name
        for share, (name, _) in zip(shares, contenders, strict=True)
        if share
    )
    return Trained(model, settings, Reference(weights @ scores, hit))


def hold_back(data: TrainingSet, seed: int) -> list[Mask]:
    """The rows of each fold that is run. Replicates share a fold."""
    fold = folds(data.groups, data.hit, _FOLDS, generator(seed, Purpose.TRAINING))
    rarer = min(data.hit.sum(), (~data.hit).sum())
    needed = _FOLDS if len(data) < 10_000 else int(np.ceil(_FOLDS * _ENOUGH_TO_JUDGE / rarer))
    return [fold == number for number in range(min(needed, _FOLDS))]


def _cross_validate(
    data: TrainingSet, learners: Sequence[Learner], held_back: list[Mask], seed: int, threads: int
) -> list[_Trial]:
    """Grow all learners side by side, and stop each once growing no longer helps it."""
    trials = [_Trial(one, np.zeros(len(data)), np.zeros(len(data))) for one in learners]
    judged = np.any(held_back, axis=0)
    tests = [data.matrix[rows] for rows in held_back]

    def advance(job: tuple[int, int, int]) -> None:
        number, fold, rounds = job
        trial, rows = trials[number], held_back[fold]
        if fold not in trial.boosters:
            trial.boosters[fold] = trial.learner.start(data[~rows], seed, number, fold)
        booster = trial.boosters[fold]
        before = booster.trees
        trial.scores[rows] += booster.grow_to(rounds).predict(tests[fold], before)

    with progress("Cross-validating", "trees") as report:
        for done, rounds in zip((0, *_CHECKPOINTS), _CHECKPOINTS, strict=False):
            live = [number for number, trial in enumerate(trials) if trial.misses < _PATIENCE]
            jobs = [(number, fold, rounds) for number in live for fold in range(len(held_back))]
            for count, _ in enumerate(thread_map(advance, jobs, threads, ahead=len(jobs)), 1):
                reached = done + (rounds - done) * count / len(jobs)
                report(rounds - done, reached / _CHECKPOINTS[-1])
            for trial in (trials[number] for number in live):
                merit = average_precision(trial.scores[judged], data.hit[judged])
                trial.misses += 1
                if merit > trial.best_merit:
                    trial.best_scores, trial.best_merit = trial.scores.copy(), merit
                    trial.best_rounds, trial.misses = rounds, 0
    return [replace(trial, boosters={}) for trial in trials]


def _blends(learners: int) -> list[Floats]:
    """Every way to share out the score in equal parts, simplest first."""
    picks = combinations_with_replacement(range(learners), _BLEND_PARTS)
    shares = [np.bincount(pick, minlength=learners) / _BLEND_PARTS for pick in picks]
    return sorted(shares, key=lambda share: int(np.count_nonzero(share)))


def _describe(trial: _Trial) -> str:
    return f"{trial.learner.loss.name}, {trial.best_rounds} {trial.learner.shape.name}"
