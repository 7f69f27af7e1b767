"""The rest of Algorithm 1: p-values for the candidates, and one decision over all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.store import find_bundle
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.features.molecules.batches import check_featuriser
from nccs_cli.options import Deciding, Reading, Scanning, Training, Writing, takes
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import PathLike, Scratch, check_destinations
from nccs_cli.runtime.messages import Messages
from nccs_cli.screening import weights
from nccs_cli.screening.decision import decide
from nccs_cli.screening.delivery import Delivery
from nccs_cli.screening.drift import check_drift
from nccs_cli.screening.request import Request
from nccs_cli.screening.screen import Screen
from nccs_cli.screening.summary import Findings, Summary, advise_on_method, summarise
from nccs_cli.tables.sources import Inputs, Source, find_sources, paths_of
from nccs_cli.target.parser import parse_target


@dataclass(frozen=True)
class Selection:
    """The public members are `rows` and `summary`. `rows` is None if they went to `output`."""

    rows: pl.DataFrame | None
    summary: Summary
    findings: Findings = field(repr=False)
    top: pl.DataFrame = field(repr=False)
    cut_off: float | None = field(default=None, repr=False)


class DriftError(NccsError):
    """The candidates have drifted, and the caller asked to stop. `selection` has the summary."""

    exit_code = 3

    def __init__(self, selection: Selection) -> None:
        super().__init__("the candidates have drifted, so --fail-on-drift wrote no selection.")
        self.selection = selection


@takes(Scanning, Deciding, Writing, Training, Reading)
def select(
    candidates: Inputs,
    *,
    store: PathLike | None = None,
    bundle: Bundle | PathLike | None = None,
    labeled: Inputs | None = None,
    **options: Any,
) -> Selection:
    """Select candidates so that on average at most a share `q` of the picks miss the target.

    The keywords are the options of `nccs select`, with `all_rows` for `--all`. The model is
    `bundle`, or is trained on `labeled`, or is the one in `store` that has this `target`. Without
    `output`, the rows are returned in memory.
    """
    if labeled is not None and bundle is not None:
        raise UsageError("--labeled trains a model and --bundle names one. Drop one of the two.")
    request, messages = Request.of(options, trains=labeled is not None), Messages()
    with Scratch(request.scanning.temp_dir) as scratch:
        sources = find_sources(candidates, scratch)
        if labeled is None:
            model = _stored_model(request, sources, bundle, store)
        else:
            model = _trained_model(request, sources, find_sources(labeled, scratch), messages)
        _check_model(model, request)

        screen = Screen.open(request, model, sources, scratch, messages)
        reference = model.calibration.reference
        advise_on_method(request, reference, messages)
        scan, row_weights = screen.scan(messages)
        decision = decide(scan, screen.shards, reference, row_weights, request)
        drift = check_drift(model, scan.sample, row_weights, request.deciding.method, messages)
        return _write(
            Findings(request, model, sources, scan, decision, drift, row_weights), screen, messages
        )


def _write(findings: Findings, screen: Screen, messages: Messages) -> Selection:
    if findings.drift["detected"] and findings.request.deciding.fail_on_drift:
        summary = summarise(findings, messages, stopped=True)
        raise DriftError(Selection(None, summary, findings, screen.columns.schema.to_frame()))
    delivery = Delivery(findings, screen)
    rows = delivery.deliver(messages)
    return Selection(rows, summarise(findings, messages), findings, delivery.top, delivery.cut_off)


def _stored_model(
    request: Request,
    sources: Sequence[Source],
    bundle: Bundle | PathLike | None,
    store: PathLike | None,
) -> Bundle:
    options = request.scanning
    target = parse_target(*options.target) if options.target else None
    model = find_bundle(bundle, store, target, options.response)
    check_destinations(request.destinations, [*paths_of(sources), *filter(None, [model.path])])
    return model


def _trained_model(
    request: Request, sources: Sequence[Source], labeled: Sequence[Source], messages: Messages
) -> Bundle:
    from nccs_cli.workflows.fit import fit_sources

    check_destinations(request.destinations, paths_of([*sources, *labeled]))
    training, threads = request.training, thread_count(request.scanning.threads)
    assert training is not None
    if not training.holdout and not training.score_column:
        raise UsageError("--holdout 0 leaves no rows to calibrate on. Use the default, 0.3.")
    if request.deciding.method == "fdp-threshold" and not training.score_column:
        training = replace(training, reuse_hits=False)
    return fit_sources(labeled, training, request.reading, threads, messages)


def _check_model(bundle: Bundle, request: Request) -> None:
    if not bundle.calibration.reference.nulls:
        raise NccsError(
            "this model is not calibrated.\n"
            "Run nccs calibrate with labeled rows that it did not train on."
        )
    request.check_guarantee(reused_hits=bool(bundle.calibration.reused.any()))
    if molecules := bundle.manifest.features.molecules:
        check_featuriser(molecules)
    if request.scanning.shift == "estimate":
        weights.check_estimable(bundle)
