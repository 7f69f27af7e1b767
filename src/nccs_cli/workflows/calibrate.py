"""Replacing or extending a bundle's calibration rows, never with rows that the model trained on."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import polars as pl

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.fingerprints import NONE, identifies, match
from nccs_cli.bundle.manifest import Calibrating
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.store import OvertakenError, Store, check_file_or_store, find_bundle
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.features.encoding import report_unseen
from nccs_cli.features.molecules import check_featuriser
from nccs_cli.options import Names, Reading, ReadingKeywords, as_names
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import PathLike, Scratch
from nccs_cli.runtime.messages import Messages, counted, quoted
from nccs_cli.stats.arrays import Mask
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.metrics import auroc
from nccs_cli.stats.splits import number_groups, one_per_group
from nccs_cli.tables.names import Columns
from nccs_cli.tables.sources import Inputs, Source, find_sources
from nccs_cli.target.parser import parse_target
from nccs_cli.workflows.fit import fingerprints, score_labeled
from nccs_cli.workflows.labeled import Labeled, Needs, read_labeled

_SUSPICIOUS_Z = 4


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
    **reading: Unpack[ReadingKeywords],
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
    smiles = schema.molecules.column if schema.molecules else None
    features = [column.name for column in schema.columns]
    needs = Needs(old.target, roles, smiles, features, [roles.id] if roles.id else [])
    return read_labeled(sources, tables, needs, reading, threads, messages)


def _with_rows(old: Bundle, labeled: Labeled, append: bool, messages: Messages) -> Bundle:
    schema = old.manifest.features
    encoded = labeled.encode(schema)
    report_unseen(encoded.unseen, "labeled row", messages)
    prints = fingerprints(labeled, schema, encoded.matrix)
    verdict = _sift(old, prints, append, messages)
    rows = np.flatnonzero(verdict.kept)
    added = score_labeled(
        labeled.take(rows),
        encoded.matrix[rows],
        prints[rows],
        verdict.reused[rows],
        old.model,
        list(old.manifest.watched),
    )
    record = Calibrating(
        inputs=labeled.inputs,
        labeled=labeled.counts,
        trained_on=int(verdict.trained_on.sum()),
        already_calibrating=int(verdict.already.sum()),
        replicates_set_aside=int((~verdict.kept & ~verdict.trained_on & ~verdict.already).sum()),
        added=len(added),
    )
    calibration = old.calibration + added if append else added
    _check(old, added, calibration, record, messages)
    return _revised(old, calibration, [*(old.manifest.calibrations if append else []), record])


@dataclass(frozen=True)
class _Verdict:
    trained_on: Mask
    already: Mask
    kept: Mask
    reused: Mask


def _sift(old: Bundle, prints: pl.DataFrame, append: bool, messages: Messages) -> _Verdict:
    """Which rows may calibrate. Those that `fit` held out keep the parts that it gave them."""
    current = old.calibration.prints if append else old.trained.clear()
    known = pl.concat([old.trained, current, old.holdout.prints])
    partner = match(known, prints)
    first_current, first_held = old.trained.height, old.trained.height + current.height
    held = partner >= first_held
    reused = np.isin(partner - first_held, np.flatnonzero(old.holdout.reused))

    def shares_group(rows: pl.DataFrame) -> Mask:
        return np.isin(groups, rows["group"].filter(rows["group"] != NONE).to_numpy())

    groups = prints["group"].to_numpy()
    already = ((partner >= first_current) & (partner < first_held)) | shares_group(current)
    taught = pl.concat([old.trained, old.holdout.prints.filter(old.holdout.reused)])
    trained_on = ((partner >= 0) & (partner < first_current)) | shares_group(taught)
    trained_on &= ~held & ~already
    fresh = np.flatnonzero(~held & ~trained_on & ~already & ~shares_group(prints.filter(held)))
    kept = held & ~already
    rng = generator(old.manifest.fitting.seed, Purpose.REPLICATES)
    kept[fresh] = one_per_group(number_groups(groups[fresh]), rng)
    _warn_if_in_doubt(known.head(first_held), prints, int((trained_on | already).sum()), messages)
    return _Verdict(trained_on, already, kept, reused)


def _warn_if_in_doubt(
    seen: pl.DataFrame, new: pl.DataFrame, matched: int, messages: Messages
) -> None:
    by_id = (seen["id"] != NONE).any() and (new["id"] != NONE).any()
    if 0 < matched < seen.height and not by_id and not identifies(seen, "content"):
        messages.warn(
            "many different rows have the same content, so some of the rows left out may be new, "
            "which would bias the calibration. Fit with --id COLUMN to tell them apart."
        )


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
        messages.warn(f"left out {left_out} that the model trained on.")
    if record.already_calibrating:
        messages.note(f"left out {counted(record.already_calibrating, 'row')} already calibrating.")
    if old.model and _scores_lower(added, old.holdout):
        messages.warn(
            "the new nulls score much lower than those that fit held out. If they are edited "
            "copies of training rows, the guarantee is void. Fit with --id COLUMN to spot those."
        )


def _scores_lower(new: Calibration, before: Calibration) -> bool:
    """A one-sided Mann-Whitney test. A model scores the nulls it trained on too low."""
    ours, theirs = new.reference.null_scores, before.reference.null_scores
    area = auroc(np.r_[ours, theirs], np.arange(len(ours) + len(theirs)) >= len(ours))
    if area is None:
        return False
    return bool(area - 0.5 > _SUSPICIOUS_Z * np.sqrt((1 / len(ours) + 1 / len(theirs)) / 12))


def _revised(old: Bundle, calibration: Calibration, records: list[Calibrating]) -> Bundle:
    manifest = old.manifest.model_copy(update={"calibrations": records})
    return replace(
        old, manifest=manifest, calibration=calibration, path=None, version=None, sha256=None
    )
