"""The recipes of `--score`: which learners each one lets cross-validation choose among."""

from __future__ import annotations

from dataclasses import dataclass, replace

from nccs_cli.options import RARE_HITS, Training
from nccs_cli.scoring.model import Model, with_column
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.splits import folds
from nccs_cli.training import losses
from nccs_cli.training.boosting import Shape
from nccs_cli.training.cross_validation import Learner, Trained, best_blend
from nccs_cli.training.first_stage import with_first_stage
from nccs_cli.training.kernel.learner import MOST_LANDMARKS
from nccs_cli.training.losses import Loss
from nccs_cli.training.training_set import TrainingSet

__all__ = ["Trained", "train"]

_WIDE = 300


@dataclass(frozen=True)
class _Shapes:
    """Stumps suit additive effects, random trees smooth interactions, greedy trees sharp ones."""

    stumps: Shape
    shallow: Shape
    random: Shape
    greedy: Shape
    is_wide: bool

    @classmethod
    def suited_to(cls, data: TrainingSet) -> _Shapes:
        rows, features = data.matrix.shape
        is_wide = features > _WIDE
        common = {"lambda_l2": 1, "max_bin": 63 if is_wide else 255}
        small = common | {"extra_trees": True, "min_data_in_leaf": min(20, rows // 10 + 1)}
        large = common | {"num_leaves": 31}
        random = {"extra_trees": True, "min_data_in_leaf": 3, "learning_rate": 0.07}
        greedy = {"bagging_fraction": 0.7, "bagging_freq": 1, "min_data_in_leaf": 5}
        greedy |= {"learning_rate": 0.04, "feature_fraction": 0.1 if is_wide else 0.4}
        return cls(
            Shape("stumps", small | {"num_leaves": 2, "learning_rate": 0.3}),
            Shape("shallow trees", small | {"num_leaves": 4, "learning_rate": 0.1}),
            Shape("random trees", large | random | {"feature_fraction": 0.25 if is_wide else 0.7}),
            Shape("greedy trees", large | greedy),
            is_wide,
        )

    def for_loss(self, loss: Loss) -> list[Learner]:
        shapes = [self.random, self.greedy] + ([] if self.is_wide else [self.stumps])
        return [Learner(loss, shape) for shape in shapes]


def train(data: TrainingSet, training: Training, threads: int) -> Trained:
    """Learn a score. Everything that is chosen is chosen from `data` alone."""
    if training.score == "stacked":
        return _stacked(data, training, threads)
    shapes, are_rare = _Shapes.suited_to(data), bool(data.hit.mean() < RARE_HITS)
    if training.score == "kernel":
        learners = []
    elif training.score in ("auto", "trees"):
        learners = _contenders(shapes, are_rare)
        if training.null_cost != 1:
            learners.append(Learner(losses.classifier(training.null_cost), shapes.random))
    else:
        by_name = {
            "classifier": losses.classifier(training.null_cost),
            "ranking": losses.ranking(),
            "smoothed": losses.smoothed(0.2),
            "regression": losses.regression(),
        }
        learners = shapes.for_loss(by_name[training.score])
    kernel = training.score == "kernel" or (training.score == "auto" and bool(data.fingerprints))
    if kernel and data.fingerprints and len(data) <= MOST_LANDMARKS and not are_rare:
        # An exact kernel gets all there is from Morgan counts, which take most of a forest's time.
        learners = [replace(learner, ignored=data.fingerprints[0]) for learner in learners]
    found = best_blend(data, learners, training.seed, threads, kernel=kernel)
    return with_first_stage(found, data, training.seed) if kernel else found


def _contenders(shapes: _Shapes, hits_are_rare: bool) -> list[Learner]:
    """The pairs of loss and shape that earn their training time across the benchmarks."""
    deep = [Learner(losses.smoothed(0.2), shape) for shape in (shapes.random, shapes.greedy)]
    if hits_are_rare:
        deep.append(Learner(losses.wary_classifier(), shapes.random))
    simple = [
        Learner(losses.regression(on_ranks=True), shapes.shallow),
        Learner(losses.smoothed(0.5), shapes.stumps),
    ]
    return deep if shapes.is_wide else deep + simple


def _stacked(data: TrainingSet, training: Training, threads: int) -> Trained:
    """The paper's three-way split: its 1,000 rows for the base and 800 for the classifier."""
    rng = generator(training.seed, Purpose.SPLIT, 1)
    for_base = folds(data.groups, data.hit, 9, rng) % 2 == 0
    first, second = data[for_base], data[~for_base]
    learners = _Shapes.suited_to(first).for_loss(losses.regression())
    base = best_blend(first, learners, training.seed, threads)
    second = replace(second, matrix=with_column(second.matrix, base.model.score(second.matrix)))
    learners = _Shapes.suited_to(second).for_loss(losses.classifier(training.null_cost))
    top = best_blend(second, learners, training.seed, threads)
    model = Model(base.model.stages + top.model.stages)
    return Trained(model, f"{top.settings}, on {base.settings}", top.out_of_fold)
