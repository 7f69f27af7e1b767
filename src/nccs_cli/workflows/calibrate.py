"""Replacing or extending a bundle's calibration rows, never with rows that the model trained on."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.doubts import warn_of
from nccs_cli.bundle.manifest import Calibrating, Objection
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.objections import biased_rows, repeated_ids
from nccs_cli.bundle.rescoring import (
    for_installed_rdkit,
    is_stale,
    require_current,
    without_holdout,
)
from nccs_cli.bundle.row_hashes import COLUMNS, contained
from nccs_cli.bundle.store import OvertakenError, Store, check_file_or_store, find_bundle
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.features.encoding import report_unseen
from nccs_cli.labeled.cells import Needs
from nccs_cli.labeled.reading import read_more
from nccs_cli.labeled.recognition import may_be_copies, recognise, too_good
from nccs_cli.labeled.rows import Labeled
from nccs_cli.options import Names, Reading, as_names, takes
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import PathLike, Scratch
from nccs_cli.runtime.messages import Messages, counted, quoted
from nccs_cli.stats.arrays import Mask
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
    if labeled is None:
        Reading(**reading).require_no_where()
    wanted = parse_target(*as_names(target)) if target else None
    if save:
        check_file_or_store(bundle)
    threads, messages = thread_count(threads), Messages()
    with Scratch() as scratch:
        sources = [] if labeled is None else find_sources(labeled, scratch)
        while True:
            found = find_bundle(bundle, store, wanted, response)
            if append or not sources:
                require_current(found)
            old = for_installed_rdkit(found, threads, messages)
            if sources:
                rows = _read(old, sources, Reading(**reading), threads, messages)
                new = _with_rows(old, rows, append, is_stale(found), messages)
            else:
                new = _with_holdout(old)
            # If another run stores a version meanwhile, start again from that one.
            with suppress(OvertakenError):
                if save and not isinstance(bundle, Bundle):
                    new = (
                        new.save(bundle) if bundle else Store.at(store).add(new, after=old.version)
                    )
                warn_of(new.doubts(), messages)
                return new


def _with_holdout(old: Bundle) -> Bundle:
    if not len(old.holdout):
        raise NccsError(
            "fit held out no rows, so there is nothing to calibrate on.\n"
            "Name a file of labeled rows that the model did not train on."
        )
    return _revised(old, old.holdout, [], [])


def _read(
    old: Bundle, sources: Sequence[Source], reading: Reading, threads: int, messages: Messages
) -> Labeled:
    schema, roles = old.manifest.features, old.manifest.roles
    needs = Needs(old.target, roles, schema.molecules, [column.name for column in schema.columns])
    labeled = read_more(sources, needs, ("id", "weight_column"), reading, threads, messages)
    if roles.id and not labeled.roles.id:
        messages.note(f"there is no column {quoted(roles.id)}, so rows are recognised by content.")
    return labeled


def _with_rows(
    old: Bundle, labeled: Labeled, append: bool, stale: bool, messages: Messages
) -> Bundle:
    """With `stale`, the scores that the bundle has are of another RDKit."""
    manifest, spelled = old.manifest, labeled
    encoded = labeled.encode(manifest.features)
    report_unseen(encoded.unseen, "labeled row", messages)
    if labeled.structures is not None:
        spelled = replace(labeled, structures=old.measured.as_first_spelled(labeled.structures))
    hashes = spelled.hashes(manifest.features, encoded.matrix)
    recognised = recognise(old, hashes, labeled.inputs, append, respelled=stale)
    rows = np.flatnonzero(recognised.kept)
    added = labeled.take(rows).as_calibration(
        manifest, old.model, encoded.matrix[rows], hashes[rows], recognised.reused[rows]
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
    _check(added, calibration, record, messages)
    objections = recognised.objections + _too_good(old, added, labeled, stale, messages)
    objections += repeated_ids(added.hashes, manifest.roles, len(labeled.inputs) > 1)
    objections += _carried_or_biased(old, added, recognised.held[rows], record, append)
    objections = list({objection.message: objection for objection in objections}.values())
    measured = old.measured + labeled.as_measured(manifest, encoded.matrix, hashes)
    new = replace(
        without_holdout(old, added[recognised.held[rows]]) if stale else old, measured=measured
    )
    return _revised(
        new, calibration, [*(manifest.calibrations if append else []), record], objections
    )


def _carried_or_biased(
    old: Bundle, added: Calibration, held: Mask, run: Calibrating, append: bool
) -> list[Objection]:
    """A file that has grown brings the earlier rows back, and so appends in all but name."""
    manifest, earlier = old.manifest, old.calibration
    if append:
        return manifest.calibration_objections + biased_rows(earlier, added, run, manifest.fitting)
    later = earlier[~contained(earlier.hashes, old.holdout.hashes, COLUMNS)]
    they_stay = len(later) and contained(later.hashes, added.hashes, COLUMNS).mean() > 1 / 2
    before = held if held.any() else contained(added.hashes, earlier.hashes, COLUMNS)
    found = biased_rows(added[before], added[~before], run, manifest.fitting)
    return manifest.calibration_objections * bool(they_stay) + found


def _too_good(
    old: Bundle, added: Calibration, labeled: Labeled, stale: bool, messages: Messages
) -> list[Objection]:
    """A sample of another library may well be easier, so it takes room for copies to doubt it."""
    objections = too_good(without_holdout(old) if stale else old, added)
    is_identified = labeled.roles.id or (labeled.structures is not None and not stale)
    if objections and (is_identified or not may_be_copies(old, added)):
        messages.warn(
            "the model does much better on these rows than fit found. Check that they are "
            "new, and a random sample."
        )
        return []
    return objections


def _check(added: Calibration, whole: Calibration, record: Calibrating, messages: Messages) -> None:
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


def _revised(
    old: Bundle, calibration: Calibration, records: list[Calibrating], objections: list[Objection]
) -> Bundle:
    manifest = old.manifest.model_copy(
        update={"calibrations": records, "calibration_objections": objections}
    )
    return replace(
        old, manifest=manifest, calibration=calibration, path=None, version=None, sha256=None
    )
