"""Algorithm 1 up to the calibration: split the rows, learn a score, score the held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from nccs_cli.bundle.doubts import warn_of
from nccs_cli.bundle.manifest import Fitting, Manifest
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.objections import repeated_ids
from nccs_cli.bundle.rescoring import probed
from nccs_cli.bundle.store import Store, check_file_or_store
from nccs_cli.features.encoding import report_infinite
from nccs_cli.labeled import checks
from nccs_cli.labeled.dataset import Dataset, read_dataset, target_of, with_train_only
from nccs_cli.labeled.rows import Labeled
from nccs_cli.labeled.splits import Split, split_dataset
from nccs_cli.labeled.training_rows import choose_features, training_set
from nccs_cli.options import Reading, Training, as_arguments, pick, takes
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import PathLike, Scratch, check_destinations
from nccs_cli.runtime.messages import Messages
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.sources import Inputs, find_sources, paths_of
from nccs_cli.training.recipes import Trained, train
from nccs_cli.version import __version__

_MOST_HIT_SCORES = 300


@takes(Training, Reading)
def fit(
    labeled: Inputs,
    *,
    train_only: Inputs | None = None,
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
    threads, messages = thread_count(threads), Messages()
    with Scratch() as scratch:
        sources = find_sources(labeled, scratch)
        more = [] if train_only is None else find_sources(train_only, scratch)
        if save and bundle:
            check_file_or_store(bundle)
            check_destinations([Path(bundle)], paths_of([*sources, *more]))
        elif save:
            Store.at(store).check_writable()
        dataset = read_dataset(sources, training, reading, threads, messages)
        if more:
            dataset = with_train_only(dataset, more, reading, threads, messages)
    fitted = fit_dataset(dataset, training, threads, messages, as_arguments(reading))
    if save:
        fitted = fitted.save(bundle) if bundle else Store.at(store).add(fitted)
    warn_of(fitted.doubts(), messages)
    return fitted


def fit_dataset(
    dataset: Dataset,
    training: Training,
    threads: int,
    messages: Messages,
    read_with: Sequence[str] = (),
) -> Bundle:
    """The model is shown the training rows alone, from the choice of features on."""
    labeled, split = split_dataset(dataset, training, messages)
    checks.require_enough(labeled, split.training, split.calibrating, training, messages)
    training_rows = replace(labeled, molecules=None).take(np.flatnonzero(split.training))
    schema, left_out = choose_features(dataset, training_rows, messages)
    encoded = labeled.encode(schema)
    report_infinite(encoded.unseen, "labeled row", messages)
    matrix = encoded.matrix
    trained = None
    if not labeled.roles.score_column:
        shown = training_set(
            training_rows, matrix[split.training], schema, split.groups[split.training]
        )
        checks.warn_of_leaks(schema, shown.matrix, training_rows.outcomes, messages)
        trained = train(shown, training, threads)
    model = trained.model if trained else None
    if schema.molecules:
        checks.note_disagreeing_forms(labeled, schema.molecules.column, messages)
        schema = probed(schema, model, training_rows.cells.text(schema.molecules.column).to_list())

    hashes = labeled.hashes(schema, matrix)
    may_calibrate = hashes[: len(dataset.labeled)]
    objections = repeated_ids(may_calibrate, labeled.roles, len(labeled.inputs) > 1)
    if not objections:
        checks.note_repeated_features(may_calibrate, matrix[: len(dataset.labeled)], messages)
    record = _record(labeled, training, split, trained, left_out, messages)
    history = {
        "arguments": [*as_arguments(training), *read_with],
        "train_only": dataset.train_only.inputs if dataset.train_only else [],
        "warnings": record.warnings + [objection.message for objection in objections],
    }
    manifest = Manifest(
        versions={"nccs": __version__} | {n: version(n) for n in ("lightgbm", "numpy", "polars")},
        target=str(labeled.target),
        roles=labeled.roles,
        features=schema,
        watched=model.drift_features(len(schema.columns)) if model else {},
        fitting=record.model_copy(update=history),
        fit_objections=objections,
    )
    rows = np.flatnonzero(split.calibrating)
    holdout = labeled.take(rows).as_calibration(
        manifest, model, matrix[rows], hashes[rows], split.training[rows]
    )
    only_trained = hashes.filter(split.training & ~split.calibrating)
    measured = labeled.as_measured(manifest, matrix, hashes).with_split(len(dataset.labeled))
    return Bundle(manifest, model, only_trained, holdout, holdout, measured)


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
        cross_validated_hit_scores=_hit_scores(trained.out_of_fold) if trained else [],
    )


def _hit_scores(rows: Reference) -> list[float]:
    """Evenly spread over their range, if there are many."""
    values = np.sort(rows.scores[rows.hit])
    return [round(value, 6) for value in values[:: len(values) // _MOST_HIT_SCORES + 1].tolist()]
