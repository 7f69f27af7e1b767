"""Algorithm 1 up to the calibration: split the rows, learn a score, score the held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from nccs_cli.bundle.manifest import Fitting, Manifest
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.store import Store, check_file_or_store
from nccs_cli.features.molecules.batches import with_probes
from nccs_cli.labeled import checks
from nccs_cli.labeled.dataset import Dataset, read_dataset, target_of
from nccs_cli.labeled.rows import Labeled
from nccs_cli.labeled.splits import Split, split_for_fit
from nccs_cli.labeled.training_rows import choose_features, training_set
from nccs_cli.options import Reading, Training, pick, takes
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import PathLike, Scratch, check_destinations
from nccs_cli.runtime.messages import Messages
from nccs_cli.tables.sources import Inputs, Source, find_sources, paths_of
from nccs_cli.training.recipes import Trained, train
from nccs_cli.version import __version__


@takes(Training, Reading)
def fit(
    labeled: Inputs,
    *,
    store: PathLike | None = None,
    bundle: PathLike | None = None,
    save: bool = True,
    threads: int | None = None,
    **options: Any,
) -> Bundle:
    """Learn a score from labeled rows, and calibrate it on the share that is held out.

    The keywords are the options of `nccs fit`. The bundle becomes the next version in `store`, or
    is written to the file `bundle`. With `save=False` it is only returned.
    """
    training, reading = pick(Training, options), pick(Reading, options)
    target_of(training)
    with Scratch() as scratch:
        sources = find_sources(labeled, scratch)
        if save and bundle:
            check_file_or_store(bundle)
            check_destinations([Path(bundle)], paths_of(sources))
        elif save:
            Store.at(store).check_writable()
        fitted = fit_sources(sources, training, reading, thread_count(threads), Messages())
    if not save:
        return fitted
    return fitted.save(bundle) if bundle else Store.at(store).add(fitted)


def fit_sources(
    sources: Sequence[Source],
    training: Training,
    reading: Reading,
    threads: int,
    messages: Messages,
) -> Bundle:
    dataset = read_dataset(sources, training, reading, threads, messages)
    return fit_dataset(dataset, training, threads, messages)


def fit_dataset(dataset: Dataset, training: Training, threads: int, messages: Messages) -> Bundle:
    """The model is shown the training rows alone, from the choice of features on."""
    labeled = dataset.labeled
    split = split_for_fit(labeled, training)
    checks.require_enough(labeled, split.training, split.calibrating, training, messages)
    training_rows = labeled.take(np.flatnonzero(split.training))
    schema, left_out = choose_features(dataset, training_rows, messages)
    matrix = labeled.encode(schema).matrix
    trained = None
    if not labeled.roles.score_column:
        shown = training_set(
            training_rows, matrix[split.training], schema, split.groups[split.training]
        )
        checks.warn_of_leaks(schema, shown.matrix, training_rows.outcomes, messages)
        trained = train(shown, training, threads)
    model = trained.model if trained else None
    drift_features = model.drift_features(len(schema.columns)) if model else {}

    if model and schema.molecules:
        used = [i - len(schema.columns) for i in model.used_features() if i >= len(schema.columns)]
        smiles = training_rows.cells.text(schema.molecules.column).to_list()
        schema = schema.model_copy(
            update={"molecules": with_probes(schema.molecules, smiles, used)}
        )

    hashes = labeled.hashes(schema, matrix)
    checks.warn_of_replicates(hashes, matrix, labeled, messages)
    rows = np.flatnonzero(split.calibrating)
    holdout = labeled.take(rows).as_calibration(
        matrix[rows], hashes[rows], split.training[rows], model, list(drift_features)
    )
    manifest = Manifest(
        versions={"nccs": __version__} | {n: version(n) for n in ("lightgbm", "numpy", "polars")},
        target=str(labeled.target),
        roles=labeled.roles,
        features=schema,
        watched=drift_features,
        fitting=_record(labeled, training, split, trained, left_out, messages),
    )
    only_trained = hashes.filter(split.training & ~split.calibrating)
    return Bundle(manifest, model, only_trained, holdout, holdout)


def _record(
    labeled: Labeled,
    training: Training,
    split: Split,
    trained: Trained | None,
    left_out: dict[str, str],
    messages: Messages,
) -> Fitting:
    hit = labeled.outcomes.hit
    return Fitting(
        inputs=labeled.inputs,
        labeled=labeled.counts,
        seed=training.seed,
        holdout=training.holdout if trained else 1,
        recipe=training.score if trained else "column",
        settings=trained.settings if trained else "",
        null_cost=training.null_cost,
        hits=int((split.training & ~split.calibrating & hit).sum()),
        nulls=int((split.training & ~hit).sum()),
        reused_hits=int((split.training & split.calibrating).sum()),
        replicates_set_aside=int((~split.training & ~split.calibrating).sum()),
        cross_validated_auroc=trained.auroc if trained else None,
        left_out_columns=left_out,
        warnings=list(messages.warnings),
    )
