"""What the training rows, and they alone, decide: the features, and what a model is shown."""

from __future__ import annotations

from dataclasses import replace

from nccs_cli.features.inference import infer_columns
from nccs_cli.features.schema import Schema
from nccs_cli.labeled import checks
from nccs_cli.labeled.dataset import Dataset
from nccs_cli.labeled.rows import Labeled
from nccs_cli.runtime.messages import Messages
from nccs_cli.stats.arrays import Counts, Matrix
from nccs_cli.training.training_set import TrainingSet


def choose_features(
    dataset: Dataset, training_rows: Labeled, messages: Messages
) -> tuple[Schema, dict[str, str]]:
    if training_rows.roles.score_column:
        return Schema(), {}
    columns, left_out = infer_columns(
        training_rows.cells,
        dataset.offered,
        asked_for=dataset.asked_for,
        categorical=dataset.categorical,
        unnamed=dataset.unnamed,
    )
    schema = Schema(columns=columns, molecules=dataset.molecules)
    checks.report_left_out(schema, left_out, messages)
    return schema, left_out


def training_set(rows: Labeled, matrix: Matrix, schema: Schema, groups: Counts) -> TrainingSet:
    outcomes = rows.outcomes
    responses = outcomes.meets, outcomes.distances, outcomes.values
    data = TrainingSet(matrix, schema.categorical, groups, *responses)
    if schema.molecules is None:
        return data
    first, names = len(schema.columns), schema.molecules.names

    def block(prefix: str) -> range:
        places = [place for place, name in enumerate(names, first) if name.startswith(prefix)]
        return range(places[0], places[-1] + 1)

    morgan, pharmacophores = block("morgan_"), block("pharmacophore_")
    quick = frozenset([*range(first), *morgan])
    return replace(data, fingerprints=(morgan, pharmacophores), quick=quick)
