"""The rest of Algorithm 1: p-values for the candidates, and one decision over all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.pilot_folder import MEASURE, PilotFolder, files_of, is_pilot, is_plate
from nccs_cli.bundle.rescoring import for_installed_rdkit, require_current
from nccs_cli.bundle.store import find_bundle
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.labeled.pilot_results import read_results
from nccs_cli.options import (
    Deciding,
    Method,
    Reading,
    Scanning,
    Training,
    Writing,
    as_arguments,
    takes,
)
from nccs_cli.runtime.files import PathLike, Scratch, check_destinations
from nccs_cli.runtime.messages import Messages
from nccs_cli.screening import weights
from nccs_cli.screening.budget import keep_top
from nccs_cli.screening.checks.doubts import check
from nccs_cli.screening.decision import decide
from nccs_cli.screening.explain import NEAREST, Explainer, cannot_explain
from nccs_cli.screening.findings import Findings
from nccs_cli.screening.request import Request
from nccs_cli.screening.scorer import Scorer
from nccs_cli.screening.screen import COLUMNS, Screen
from nccs_cli.screening.selection import Selection, write_selection
from nccs_cli.screening.undrawn import Undrawn
from nccs_cli.tables.sources import Inputs, Source, find_sources, paths_of
from nccs_cli.target.parser import parse_target
from nccs_cli.target.region import Target, fold


@takes(Scanning, Deciding, Writing, Training, Reading)
def select(
    candidates: Inputs,
    *,
    method: Method | None = None,
    store: PathLike | None = None,
    bundle: Bundle | PathLike | None = None,
    labeled: Inputs | None = None,
    results: Inputs | None = None,
    **options: Any,
) -> Selection:
    """Select candidates so that on average at most a share `q` of the picks miss the target.

    The keywords are the options of `nccs select`, with `all_rows` for `--all`. The model is
    `bundle`, or is trained on `labeled`, or is the one in `store` that has this `target`. A pilot's
    folder needs none. Without `output`, the rows are returned in memory.
    """
    folder, messages = _pilot_among(candidates, results, bundle, labeled), Messages()
    options["method"] = method or ("pooled" if folder else "bh")
    named = {n: options.pop(n, None) for n in ("id", "relation_column")} if folder else {}
    request = Request.of(candidates, options, trains=labeled is not None)
    if request.training and not request.training.holdout and not request.training.score_column:
        raise UsageError("--holdout 0 leaves no rows to calibrate on. Use the default, 0.3.")
    with Scratch(request.scanning.temp_dir) as scratch:
        if folder:
            return _after_pilot(
                request, PilotFolder.load(folder), results, named, scratch, messages
            )
        sources = find_sources(candidates, scratch)
        model = find_model(request, sources, bundle, store, labeled, scratch, messages)
        model = _calibrated(model, request, messages)
        return _from_library(request, model, sources, scratch, messages)


def _from_library(
    request: Request,
    bundle: Bundle,
    sources: Sequence[Source],
    scratch: Scratch,
    messages: Messages,
) -> Selection:
    scorer, reference = Scorer.of(bundle, request.processes), bundle.calibration.reference
    explainer = Explainer.of(scorer, bundle)
    if request.writing.explain and explainer is None:
        raise cannot_explain()
    added = pl.Schema({**COLUMNS, **NEAREST}) if request.writing.explain else COLUMNS
    screen = Screen.open(request, scorer, sources, scratch, messages, added)
    screen = replace(screen, annotate=explainer if request.writing.explain else None)

    scan, row_weights = screen.scan(bundle, messages)
    decision = keep_top(screen, scan, decide(scan, screen.shards, reference, row_weights, request))
    checks = check(bundle, screen, scan, decision, row_weights)
    about = request, bundle.target, bundle.describe(), sources
    findings = Findings(*about, reference, scan, decision, checks, row_weights)
    smiles = screen.output_name(scorer.schema.molecules.column) if scorer.schema.molecules else None
    selection = write_selection(findings, screen, messages)
    if explainer is None or smiles is None:
        return replace(selection, smiles_column=smiles)
    return replace(
        selection, smiles_column=smiles, nearest_hits=lambda top: explainer.nearest_to(top[smiles])
    )


def _after_pilot(
    request: Request,
    folder: PilotFolder,
    results: Inputs | None,
    named: dict[str, str | None],
    scratch: Scratch,
    messages: Messages,
) -> Selection:
    """The draw made the rows exchangeable, so there is nothing to check. `named` are columns."""
    undrawn = Undrawn(folder)
    plate = undrawn.plate(**named)
    _check_against_pilot(request, folder, plate.target)
    sources = find_sources(folder.path / MEASURE if results is None else results, scratch)
    check_destinations(request.destinations, [*files_of(folder.path), *paths_of(sources)])
    found = read_results(plate, sources, request.reading, messages)
    screen = undrawn.screen(request, sources, scratch, messages)
    reference = undrawn.reference(found)

    scan = undrawn.scan(screen, reference)
    decision = keep_top(screen, scan, decide(scan, screen.shards, reference, None, request))
    about = request, plate.target, folder.manifest.model, sources
    findings = Findings(*about, reference, scan, decision, pilot=undrawn.summary(found))
    selection = write_selection(findings, screen, messages, undrawn.similar_together)
    return replace(
        selection, smiles_column=folder.manifest.smiles_column, nearest_hits=undrawn.nearest_hits
    )


def find_model(
    request: Request,
    sources: Sequence[Source],
    bundle: Bundle | PathLike | None,
    store: PathLike | None,
    labeled: Inputs | None,
    scratch: Scratch,
    messages: Messages,
) -> Bundle:
    """The stored model, or one trained now. Outputs are checked before any work."""
    options, training = request.scanning, request.training
    if labeled is None or training is None:
        request.reading.require_no_where()
        target = parse_target(*options.target) if options.target else None
        model = find_bundle(bundle, store, target, options.response)
        check_destinations(request.destinations, [*paths_of(sources), *filter(None, [model.path])])
        return model
    from nccs_cli.labeled.dataset import read_dataset
    from nccs_cli.workflows.fit import fit_dataset

    if bundle is not None:
        raise UsageError("--labeled trains a model and --bundle names one. Drop one of the two.")
    files = find_sources(labeled, scratch)
    check_destinations(request.destinations, paths_of([*sources, *files]))
    if request.deciding.method == "fdp-threshold" and not training.score_column:
        training = replace(training, reuse_hits=False)
    dataset = read_dataset(files, training, request.reading, request.threads, messages)
    return fit_dataset(dataset, training, request.threads, messages, as_arguments(request.reading))


def _calibrated(bundle: Bundle, request: Request, messages: Messages) -> Bundle:
    """The bundle as it is to be used, if it can give this request a guarantee."""
    if not bundle.calibration.reference.nulls:
        raise NccsError(
            "this model is not calibrated.\n"
            "Run nccs calibrate with labeled rows that it did not train on, or use nccs pilot."
        )
    request.check_guarantee(reused_hits=bool(bundle.calibration.reused.any()))
    if request.deciding.shift == "estimate":
        weights.check_estimable(bundle)
    require_current(bundle)
    return for_installed_rdkit(bundle, request.threads, messages)


def _pilot_among(
    candidates: Inputs, results: object, bundle: object, labeled: object
) -> Path | None:
    items: list[Any] = list(candidates) if isinstance(candidates, list | tuple) else [candidates]
    for plate in filter(is_plate, items):
        raise UsageError(
            f"{plate} is a pilot's plate.\nName its folder: nccs select {Path(plate).parent}"
        )
    if not any(map(is_pilot, items)):
        if results is not None:
            raise UsageError("--results is for a pilot's folder, and the candidates are not one.")
        return None
    if len(items) > 1:
        raise UsageError("a pilot speaks only for its own shortlist. Name its folder alone.")
    if bundle is not None or labeled is not None:
        raise UsageError("a pilot's scores are frozen, so it takes neither --bundle nor --labeled.")
    return Path(items[0])


def _check_against_pilot(request: Request, folder: PilotFolder, target: Target) -> None:
    options = request.scanning
    if request.weighted:
        raise UsageError("a pilot is a random draw, so it takes no weights.")
    wanted = parse_target(*options.target) if options.target else target
    responses = [fold(options.response)] if options.response else list(map(fold, target.responses))
    if not wanted.describes(target) or responses != list(map(fold, target.responses)):
        raise NccsError(
            f"the pilot {folder.path} was frozen for the target {target}.\n"
            "Drop --target and --response, or start another pilot."
        )
