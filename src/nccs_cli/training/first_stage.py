"""Setting the cut below which a molecule has no real chance, and is not scored in full."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nccs_cli.scoring.model import FirstStage
from nccs_cli.stats.arrays import Floats, Mask
from nccs_cli.stats.pvalues import Reference
from nccs_cli.training.cross_validation import Trained, hold_back
from nccs_cli.training.kernel.learner import KernelLearner
from nccs_cli.training.training_set import TrainingSet

# At each q, the share of the full score's hits that the first stage must pass.
_KEPT = {0.25: 0.99, 0.5: 0.95}
_FEWEST_HITS = 30
_LEAST_PASSED = 0.04
# A row that passes is read twice, so a cut that passes more than this would save little.
_MOST_PASSED = 0.4


def with_first_stage(trained: Trained, data: TrainingSet, seed: int) -> Trained:
    """The same score behind a first stage, if one would save time and lose next to no picks.

    The cut is set on out-of-fold scores, so that it suits rows that neither stage has seen.
    """
    full = trained.out_of_fold
    has_chance = _picks(full, max(_KEPT))
    hits = (has_chance & full.hit).sum()
    if not data.quick or hits < _FEWEST_HITS or has_chance.mean() > _MOST_PASSED:
        return trained
    learner = KernelLearner.tuned(data, seed, quick=True)
    quick = learner.out_of_fold(hold_back(data, seed))
    cut = _cut(quick, full)
    if (passed := np.mean(quick >= cut)) > _MOST_PASSED:
        return trained
    stage = FirstStage(learner.fit(), cut, float(full.scores.min()))
    return Trained(
        replace(trained.model, first_stage=stage),
        f"{trained.settings}, for the {passed:.0%} that pass a first stage",
        Reference(stage.combine(quick, lambda rows: full.scores[rows]), full.hit),
    )


def _picks(full: Reference, q: float) -> Mask:
    """The best rows, for as long as at most a share q of them are null."""
    order = np.argsort(-full.scores, kind="stable")
    places = np.arange(1, len(order) + 1)
    enough = places[np.cumsum(~full.hit[order]) <= q * places]
    return np.isin(np.arange(len(order)), order[: enough.max(initial=0)])


def _cut(quick: Floats, full: Reference) -> float:
    cut = np.quantile(quick, 1 - _LEAST_PASSED)
    for q, kept in _KEPT.items():
        if len(wanted := quick[_picks(full, q) & full.hit]):
            cut = min(cut, np.quantile(wanted, 1 - kept, method="lower"))
    return float(cut)
