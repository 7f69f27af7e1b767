"""Do the candidates as a whole look like some mixture of the calibration's hits and nulls?"""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from nccs_cli.bundle.model import Bundle
from nccs_cli.options import Method
from nccs_cli.screening.sample import Sample
from nccs_cli.stats.arrays import Floats
from nccs_cli.stats.drift import FEWEST_ROWS, compare

_MOST_NAMED = 10
_MOST_CALIBRATION_ROWS = 20_000


class Drift(TypedDict):
    """The summary's `drift`. `gaps` has the columns that differ most, at fault or not."""

    checked: bool
    detected: bool
    features: list[str]
    gaps: dict[str, float]
    hit_rate_changed: bool
    labeled_hit_rate: float | None
    candidate_hit_rate: float | None


def unchecked() -> Drift:
    return Drift(
        checked=False, detected=False, features=[], gaps={}, hit_rate_changed=False,
        labeled_hit_rate=None, candidate_hit_rate=None,
    )  # fmt: skip


def check_drift(bundle: Bundle, sample: Sample, weights: Floats | None, method: Method) -> Drift:
    """With weights, only the shift that they leave unexplained is drift."""
    calibration, reference = bundle.calibration, bundle.calibration.reference
    if min(len(sample), reference.nulls) < FEWEST_ROWS:
        return unchecked()
    names = bundle.drift_feature_names
    labeled, batch = (
        calibration.drift_features.astype(np.float64),
        sample.features.astype(np.float64),
    )
    # Reused hits score too well to stand for those of a batch. `looks_filtered` allows for that.
    if not calibration.reused.any():
        names = [*names, bundle.manifest.roles.score_column or "membership_score"]
        labeled, batch = np.c_[labeled, reference.scores], np.c_[batch, sample.scores]
    if not names:
        return unchecked()
    rows = slice(None, None, -(-reference.rows // _MOST_CALIBRATION_ROWS))
    found = compare(
        labeled[rows],
        reference.hit[rows],
        (np.ones(reference.rows) if weights is None else weights)[rows],
        batch,
        len(bundle.drift_feature_names),
    )
    moved = [names[column] for column in found.moved]
    features = [name for name in moved if name != "membership_score"] or moved
    rate_matters = found.hit_rate_changed and method in ("pooled", "fdp-threshold")
    largest = np.argsort(-found.gaps, kind="stable")[:_MOST_NAMED]
    return Drift(
        checked=True,
        detected=bool(features) or rate_matters,
        features=features[:_MOST_NAMED],
        gaps={names[column]: round(float(found.gaps[column]), 3) for column in largest},
        hit_rate_changed=found.hit_rate_changed and not features,
        labeled_hit_rate=found.labeled_hit_rate,
        candidate_hit_rate=None if features else found.candidate_hit_rate,
    )
