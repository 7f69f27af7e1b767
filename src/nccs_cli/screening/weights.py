"""The weights of the calibration rows, known or estimated."""

from __future__ import annotations

import numpy as np

from nccs_cli.bundle.model import Bundle
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.runtime.messages import Messages, quoted
from nccs_cli.scoring.density import DensityRatio
from nccs_cli.screening.request import Request
from nccs_cli.screening.sample import Sample
from nccs_cli.stats.arrays import Floats
from nccs_cli.tables.names import Columns

_FEWEST_TO_ESTIMATE = 50


def known_weights(bundle: Bundle, column: str) -> Floats:
    """The column as the labeled files had it."""
    numbers = bundle.calibration.numbers
    name = Columns("the bundle", numbers).get(column)
    weights = None if name is None else numbers[name].to_numpy()
    if weights is None or not weights[~bundle.calibration.reference.hit].any():
        raise NccsError(
            f"the calibration rows have no weights in a column {quoted(column)}.\n"
            "Give every labeled row a number of 0 or more there, not all of them 0, and run "
            f"nccs fit with --weight-column {quoted(column)}."
        )
    return weights


def check_estimable(bundle: Bundle) -> None:
    if not bundle.manifest.drift_features:
        raise UsageError(
            "--shift estimate needs features, and this model has only a score.\n"
            "Give known weights with --weight-column."
        )


def estimate_weights(
    bundle: Bundle, sample: Sample, categorical: list[int], request: Request, messages: Messages
) -> tuple[DensityRatio, Floats]:
    """A density ratio for the candidates, and its value at each calibration row."""
    from nccs_cli.training.density import learn_density_ratio

    labeled = bundle.calibration.drift_features
    if min(len(labeled), len(sample)) < _FEWEST_TO_ESTIMATE:
        raise NccsError(
            f"--shift estimate needs {_FEWEST_TO_ESTIMATE} candidates and as many calibration "
            f"rows, and there are {len(sample):,} and {len(labeled):,}.\n"
            "Drop it, or use --weight-column."
        )
    ratio = learn_density_ratio(
        labeled, sample.features, sample.positions, categorical, request.seed, request.threads
    )
    if not request.deciding.top:
        messages.note("the weights are estimated, so the FDR guarantee is approximate.")
    return ratio, ratio.weights(labeled, np.arange(len(labeled)))
