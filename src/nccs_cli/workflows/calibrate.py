"""Replacing or extending a bundle's calibration rows, never with rows that the model trained on."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.manifest import Calibrating
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.store import OvertakenError, Store, check_file_or_store, find_bundle
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.features.encoding import report_unseen
from nccs_cli.features.molecules.batches import check_featuriser
from nccs_cli.labeled.cells import Needs
from nccs_cli.labeled.reading import read_labeled
from nccs_cli.labeled.recognition import recognise, warn_if_too_good
from nccs_cli.labeled.rows import Labeled
from nccs_cli.options import Names, Reading, as_names, takes
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import PathLike, Scratch
from nccs_cli.runtime.messages import Messages, counted, quoted
from nccs_cli.tables.names import Columns
from nccs_cli.tables.sources import Inputs, Source, find_sources
from nccs_cli.target.parser import parse_target


@takes(Reading)
def calibrate(
    labeled: Inputs | None = None,
    *,
    target: Names = (),
    response: str | None = None,
    store: PathLike | None = None,
    bundle: Bundle | PathLike | None = None,
    append: bool = False,
    save: bool = True,
    threads: int | None = None,
    **reading: Any,
) -> Bundle:
    """Calibrate on new labeled rows, or with none, on the rows that `fit` held out.

    The keywords are the options of `nccs calibrate`. The result becomes the next version in
    `store`, or replaces the file `bundle`. Given a `Bundle`, or `save=False`, it is only returned.
    """
    if append and labeled is None:
        raise UsageError("--append needs labeled rows to add. Name a file.")
    wanted = parse_target(*as_names(target)) if target else None
    if save:
        check_file_or_store(bundle)
    messages = Messages()
    with Scratch() as scratch:
        sources = [] if labeled is None else find_sources(labeled, scratch)
        while True:
            old = find_bundle(bundle, store, wanted, response)
            if sources:
                rows = _read(old, sources, Reading(**reading), thread_count(threads), messages)
                new = _with_rows(old, rows, append, messages)
            else:
                new = _with_holdout(old)
            if not save or isinstance(bundle, Bundle):
                return new
            # If another run stores a version meanwhile, start again from that one.
            with suppress(OvertakenError):
                return new.save(bundle) if bundle else Store.at(store).add(new, after=old.version)


def _with_holdout(old: Bundle) -> Bundle:
    if not len(old.holdout):
        raise NccsError(
            "fit held out no rows, so there is nothing to calibrate on.\n"
            "Name a file of labeled rows that the model did not train on."
        )
    return _revised(old, old.holdout, [])


def _read(
    old: Bundle, sources: Sequence[Source], reading: Reading, threads: int, messages: Messages
) -> Labeled:
    schema, roles = old.manifest.features, old.manifest.roles
    if schema.molecules:
        check_featuriser(schema.molecules)
    tables = [s.open(reading, [*old.target.responses, *schema.inputs], messages) for s in sources]
    headers = [Columns(table.name, table.columns) for table in tables]
    if roles.id and not all(header.get(roles.id) for header in headers):
        messages.note(f"there is no column {quoted(roles.id)}, so rows are recognised by content.")
        roles = roles.model_copy(update={"id": None})
    if roles.weight_column and not all(header.get(roles.weight_column) for header in headers):
        roles = roles.model_copy(update={"weight_column": None})
    features = [column.name for column in schema.columns]
    needs = Needs(old.target, roles, schema.molecules, features, [roles.id] if roles.id else [])
    return read_labeled(sources, tables, needs, reading, threads, messages)


def _with_rows(old: Bundle, labeled: Labeled, append: bool, messages: Messages) -> Bundle:
    schema = old.manifest.features
    encoded = labeled.encode(schema)
    report_unseen(encoded.unseen, "labeled row", messages)
    hashes = labeled.hashes(schema, encoded.matrix)
    recognised = recognise(old, hashes, labeled.inputs, append, messages)
    rows = np.flatnonzero(recognised.kept)
    added = labeled.take(rows).as_calibration(
        encoded.matrix[rows],
        hashes[rows],
        recognised.reused[rows],
        old.model,
        list(old.manifest.drift_features),
    )
    record = Calibrating(
        inputs=labeled.inputs,
        labeled=labeled.counts,
        trained_on=int(recognised.trained_on.sum()),
        already_calibrating=int(recognised.already.sum()),
        replicates_set_aside=int(
            (~recognised.kept & ~recognised.trained_on & ~recognised.already).sum()
        ),
        added=len(added),
    )
    calibration = old.calibration + added if append else added
    _check(old, added, calibration, record, messages)
    return _revised(old, calibration, [*(old.manifest.calibrations if append else []), record])


def _check(
    old: Bundle, added: Calibration, whole: Calibration, record: Calibrating, messages: Messages
) -> None:
    left_out = counted(record.trained_on, "row")
    if not whole.reference.nulls:
        raise NccsError(
            f"no null row is left to calibrate on: of {record.labeled.usable:,} usable rows, "
            f"the model trained on {record.trained_on:,} and {len(added):,} are hits.\n"
            "Use rows that the model has not seen, nulls included."
        )
    if record.trained_on:
        messages.note(f"left out {left_out} that the model trained on.")
    if record.already_calibrating:
        messages.note(f"left out {counted(record.already_calibrating, 'row')} already calibrating.")
    warn_if_too_good(old, added, messages)


def _revised(old: Bundle, calibration: Calibration, records: list[Calibrating]) -> Bundle:
    manifest = old.manifest.model_copy(update={"calibrations": records})
    return replace(
        old, manifest=manifest, calibration=calibration, path=None, version=None, sha256=None
    )
