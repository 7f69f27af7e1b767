"""Algorithm 1 up to the calibration: split the rows, learn a score, score the held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Unpack

import numpy as np
import polars as pl

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.manifest import Fitting, Manifest
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.store import Store, check_file_or_store
from nccs_cli.features.inference import infer_columns
from nccs_cli.features.molecules import describe_featuriser
from nccs_cli.features.schema import Schema
from nccs_cli.options import RARE_HITS, Reading, Training, TrainingKeywords, split_keywords
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import PathLike, Scratch, check_destinations
from nccs_cli.runtime.messages import Messages
from nccs_cli.scoring.examples import Examples
from nccs_cli.scoring.model import Model
from nccs_cli.scoring.recipes import Trained, train
from nccs_cli.stats.arrays import Counts, Mask, Matrix
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.splits import draw_share, number_groups, one_per_group
from nccs_cli.tables.sources import Inputs, Source, find_sources, paths_of
from nccs_cli.version import __version__
from nccs_cli.workflows import fit_checks
from nccs_cli.workflows.labeled import Labeled
from nccs_cli.workflows.lesson import Lesson, read_lesson, target_of

_MOST_WATCHED = 100


def fit(
    labeled: Inputs,
    *,
    store: PathLike | None = None,
    bundle: PathLike | None = None,
    save: bool = True,
    threads: int | None = None,
    **options: Unpack[TrainingKeywords],
) -> Bundle:
    """Learn a score from labeled rows, and calibrate it on the share that is held out.

    The keywords are the options of `nccs fit`. The bundle becomes the next version in `store`, or
    is written to the file `bundle`. With `save=False` it is only returned.
    """
    training, reading = split_keywords(options)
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
    lesson = read_lesson(sources, training, reading, threads, messages)
    return fit_lesson(lesson, training, threads, messages)


def fit_lesson(lesson: Lesson, training: Training, threads: int, messages: Messages) -> Bundle:
    """The model is shown the training rows alone, from the choice of features on."""
    labeled = lesson.labeled
    split = _split(labeled, training)
    fit_checks.require_enough(labeled, split.training, split.calibrating, training, messages)
    teaching = labeled.take(np.flatnonzero(split.training))
    schema, left_out = _choose_features(lesson, teaching, messages)
    matrix = labeled.encode(schema).matrix
    trained = None
    if not labeled.roles.score_column:
        examples = _examples(teaching, matrix[split.training], schema, split.groups[split.training])
        fit_checks.warn_of_leaks(schema, examples.matrix, teaching.outcomes, messages)
        trained = train(examples, training, threads)
    model = trained.model if trained else None
    watched = _watched(model, schema)

    prints = fingerprints(labeled, schema, matrix)
    fit_checks.warn_of_replicates(prints, matrix, labeled, messages)
    rows = np.flatnonzero(split.calibrating)
    holdout = score_labeled(
        labeled.take(rows), matrix[rows], prints[rows], split.training[rows], model, list(watched)
    )
    manifest = Manifest(
        versions={"nccs": __version__} | {n: version(n) for n in ("lightgbm", "numpy", "polars")},
        target=str(labeled.target),
        roles=labeled.roles,
        features=schema,
        watched=watched,
        fitting=_record(labeled, training, split, trained, left_out, messages),
    )
    only_trained = prints.filter(split.training & ~split.calibrating)
    return Bundle(manifest, model, only_trained, holdout, holdout)


def fingerprints(labeled: Labeled, schema: Schema, matrix: Matrix) -> pl.DataFrame:
    given = labeled.roles.score_column is not None
    return labeled.fingerprints(
        labeled.given_scores() if given else matrix[:, : len(schema.columns)]
    )


def score_labeled(
    labeled: Labeled,
    matrix: Matrix,
    prints: pl.DataFrame,
    reused: Mask,
    model: Model | None,
    watched: list[int],
) -> Calibration:
    """Labeled rows as calibration rows, scored exactly as candidates will be."""
    scores = model.score(matrix) if model else labeled.given_scores()
    hit = labeled.outcomes.hit
    return Calibration.of(
        scores, hit, reused, prints, matrix[:, watched], labeled.possible_weights()
    )


@dataclass(frozen=True)
class _Split:
    """A row that both trains and calibrates is a reused hit."""

    groups: Counts
    training: Mask
    calibrating: Mask


def _split(labeled: Labeled, training: Training) -> _Split:
    rng = generator(training.seed, Purpose.SPLIT)
    groups, hit = number_groups(labeled.groups()), labeled.outcomes.hit
    trains = labeled.roles.score_column is None
    held_out = draw_share(groups, training.holdout if trains else 1, rng)
    calibrating = held_out & one_per_group(groups, rng)
    are_rare = trains and hit.sum() < RARE_HITS * len(hit)
    if are_rare if training.reuse_hits is None else training.reuse_hits:
        held_out &= ~np.isin(groups, groups[calibrating & hit])
    return _Split(groups, ~held_out, calibrating)


def _choose_features(
    lesson: Lesson, teaching: Labeled, messages: Messages
) -> tuple[Schema, dict[str, str]]:
    if teaching.roles.score_column:
        return Schema(), {}
    columns, left_out = infer_columns(
        teaching.cells,
        lesson.offered,
        asked_for=lesson.asked_for,
        categorical=lesson.categorical,
        unnamed=lesson.unnamed,
    )
    molecules = describe_featuriser(lesson.smiles) if lesson.smiles else None
    schema = Schema(columns=columns, molecules=molecules)
    fit_checks.report_left_out(schema, left_out, messages)
    return schema, left_out


def _examples(teaching: Labeled, matrix: Matrix, schema: Schema, groups: Counts) -> Examples:
    outcomes = teaching.outcomes
    return Examples(matrix, schema.categorical, groups, outcomes.meets, outcomes.distances)


def _watched(model: Model | None, schema: Schema) -> dict[int, float]:
    """The leading features, and their shares of the gain."""
    gains = model.gains() if model else np.empty(0)
    order = np.argsort(-gains, kind="stable")[:_MOST_WATCHED].tolist()
    return {i: round(float(gains[i]), 4) for i in order if gains[i] or i < len(schema.columns)}


def _record(
    labeled: Labeled,
    training: Training,
    split: _Split,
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
