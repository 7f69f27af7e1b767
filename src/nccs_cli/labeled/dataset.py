"""What a model is to learn from: the labeled rows, with each column given its part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from nccs_cli.bundle.manifest import Roles
from nccs_cli.errors import UsageError
from nccs_cli.features.inference import infer_columns
from nccs_cli.features.molecules.batches import describe_featuriser
from nccs_cli.features.schema import Molecules
from nccs_cli.labeled.cells import Needs
from nccs_cli.labeled.reading import read_labeled, read_more
from nccs_cli.labeled.rows import Labeled
from nccs_cli.options import Reading, Training
from nccs_cli.runtime.messages import Messages, quoted
from nccs_cli.tables.names import Columns
from nccs_cli.tables.sources import Source
from nccs_cli.tables.table import Table
from nccs_cli.target.parser import parse_target
from nccs_cli.target.region import Condition, Target


@dataclass(frozen=True)
class Dataset:
    """Labeled rows, and the columns that a model may learn from."""

    labeled: Labeled
    molecules: Molecules | None
    offered: Sequence[str]
    asked_for: frozenset[str]
    categorical: frozenset[str]
    unnamed: frozenset[str]
    train_only: Labeled | None = None


def target_of(training: Training) -> Target:
    if not training.target:
        raise UsageError('--target is missing. Say what a hit is, as in --target ">=0.5".')
    return parse_target(*training.target).for_response(training.response)


def read_dataset(
    sources: Sequence[Source],
    training: Training,
    reading: Reading,
    threads: int,
    messages: Messages,
    order_by: str | None = None,
) -> Dataset:
    """The first file decides the spelling of the names, and which columns are on offer."""
    target = target_of(training)
    expected = [*target.responses, *filter(None, [training.smiles, training.score_column])]
    tables = [source.open(reading, expected, messages) for source in sources]
    header = Columns(tables[0].name, tables[0].columns)
    target = _spelled(target, header, "--response" if training.response else "--target")
    roles = _roles(training, header, target)
    smiles = _smiles_column(training, header, tables[0])

    asked_for = header.matching(training.feature, "--feature")
    categorical = header.matching(training.categorical, "--categorical")
    reserved = _reserved(target, roles, [header.get(name) for name in training.feature])
    barred = {*reserved, smiles, *header.matching(training.drop, "--drop")}
    if order_by and header.find(order_by, "--order-by") not in asked_for:
        barred.add(header.get(order_by))
    by_default = not (training.feature or smiles or roles.score_column)
    offered = [name for name in (header.names if by_default else asked_for) if name not in barred]

    also = filter(None, [roles.id, order_by and header.get(order_by)])
    molecules = describe_featuriser(smiles, keep_salts=training.keep_salts) if smiles else None
    needs = Needs(target, roles, molecules, offered, list(also))
    labeled = read_labeled(sources, tables, needs, reading, threads, messages)
    named = frozenset(asked_for), frozenset(categorical)
    return Dataset(labeled, molecules, offered, *named, tables[0].unnamed)


def with_train_only(
    dataset: Dataset, sources: Sequence[Source], reading: Reading, threads: int, messages: Messages
) -> Dataset:
    """Add rows that train and never calibrate. They need only the features and the responses."""
    labeled = dataset.labeled
    if labeled.roles.score_column:
        raise UsageError("--score-column trains nothing, so --train-only does not apply.")
    dataset = _without_absent(dataset, sources, reading, messages)
    needs = Needs(labeled.target, labeled.roles, dataset.molecules, dataset.offered)
    optional = ("id", "group", "relation_column", "weight_column")
    more = read_more(sources, needs, optional, replace(reading, where=()), threads, messages)
    return replace(dataset, train_only=more)


def _without_absent(
    dataset: Dataset, sources: Sequence[Source], reading: Reading, messages: Messages
) -> Dataset:
    """Further files may lack the columns that would be no features anyway, such as a constant."""
    if not dataset.offered:
        return dataset
    expected = [*dataset.labeled.target.responses, *dataset.offered]
    tables = [source.open(reading, expected, Messages(silent=True)) for source in sources]
    headers = [Columns(table.name, table.columns) for table in tables]
    _, left_out = infer_columns(
        dataset.labeled.cells,
        [name for name in dataset.offered if not all(header.get(name) for header in headers)],
        asked_for=dataset.asked_for,
        categorical=dataset.categorical,
        unnamed=dataset.unnamed,
    )
    for name, reason in left_out.items():
        messages.note(f"{quoted(name)} is not a feature: {reason}.")
    return replace(dataset, offered=[name for name in dataset.offered if name not in left_out])


def _spelled(target: Target, header: Columns, flag: str) -> Target:
    return Target(
        tuple(Condition(header.find(str(c.response), flag), c.region) for c in target.conditions)
    )


def _roles(training: Training, header: Columns, target: Target) -> Roles:
    def column(flag: str, name: str | None) -> str | None:
        found = None if name is None else header.find(name, flag)
        if found in target.responses:
            raise UsageError(f"{flag} cannot be the response, {quoted(found)}.")
        return found

    return Roles(
        id=column("--id", training.id),
        group=column("--group", training.group),
        relation_column=column("--relation-column", training.relation_column),
        blank_is_miss=training.blank_is_miss,
        score_column=column("--score-column", training.score_column),
        lower_is_better=training.lower_is_better,
        weight_column=column("--weight-column", training.weight_column),
    )


def _reserved(target: Target, roles: Roles, named: list[str | None]) -> set[str]:
    """The columns that have another part to play, unless --feature has them `named` in full."""
    for name in filter(None, named):
        if name in (*target.responses, roles.relation_column):
            part = "the response" if name in target.responses else "--relation-column"
            raise UsageError(f"{quoted(name)} is {part}, so it cannot be a feature.")
    with_roles = {name for _, name in roles if isinstance(name, str)}
    return {*target.responses, *with_roles.difference(named)}


def _smiles_column(training: Training, header: Columns, table: Table) -> str | None:
    if training.score_column:
        return None
    if training.smiles and (header.get(training.smiles) or not table.structure_column):
        return header.find(training.smiles, "--smiles")
    return table.structure_column
