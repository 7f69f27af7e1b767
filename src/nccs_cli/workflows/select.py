"""The rest of Algorithm 1: p-values for the candidates, and one decision over all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import polars as pl

from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.store import find_bundle
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.features.encoding import report_unseen
from nccs_cli.features.molecules import check_featuriser
from nccs_cli.options import (
    Method,
    Names,
    OutputFormat,
    Shift,
    TrainingKeywords,
    as_names,
    split_keywords,
)
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import PathLike, Scratch, check_destinations
from nccs_cli.runtime.messages import Messages, counted
from nccs_cli.stats.arrays import Floats
from nccs_cli.tables.sources import Inputs, Source, find_sources, paths_of
from nccs_cli.tables.writing import Destination
from nccs_cli.target.parser import parse_target
from nccs_cli.workflows.screening import decision, weights
from nccs_cli.workflows.screening.candidates import Candidates
from nccs_cli.workflows.screening.decision import Decision
from nccs_cli.workflows.screening.delivery import Delivery, output_columns
from nccs_cli.workflows.screening.drift import check_drift
from nccs_cli.workflows.screening.request import Request
from nccs_cli.workflows.screening.runners import Runner, open_runner
from nccs_cli.workflows.screening.scan import Scan, Scanner
from nccs_cli.workflows.screening.shards import Shards
from nccs_cli.workflows.screening.shortlist import Shortlist
from nccs_cli.workflows.screening.summary import Findings, advise_on_method, summarise


@dataclass(frozen=True)
class Selection:
    """The public members are `rows` and `summary`. `rows` is None if they went to `output`."""

    rows: pl.DataFrame | None
    summary: dict[str, Any]
    findings: Findings = field(repr=False)
    top: pl.DataFrame = field(repr=False)
    cut_off: float | None = field(default=None, repr=False)


class DriftError(NccsError):
    """The candidates have drifted, and the caller asked to stop. `selection` has the summary."""

    exit_code = 3

    def __init__(self, selection: Selection) -> None:
        super().__init__("the candidates have drifted, so --fail-on-drift wrote no selection.")
        self.selection = selection


def select(
    candidates: Inputs,
    *,
    q: float = 0.1,
    method: Method = "bh",
    store: PathLike | None = None,
    bundle: Bundle | PathLike | None = None,
    labeled: Inputs | None = None,
    randomize: bool = False,
    shift: Shift = "none",
    fail_on_drift: bool = False,
    all_rows: bool = False,
    keep: Names = (),
    output: PathLike | None = None,
    output_format: OutputFormat | None = None,
    rejects: PathLike | None = None,
    raw_text: bool = False,
    scheduler: str | None = None,
    threads: int | None = None,
    batch_size: int | None = None,
    temp_dir: PathLike | None = None,
    **options: Unpack[TrainingKeywords],
) -> Selection:
    """Select candidates so that on average at most a share `q` of the picks miss the target.

    The keywords are the options of `nccs select`, with `all_rows` for `--all`. The model is
    `bundle`, or is trained on `labeled`, or is the one in `store` that has this `target`. Without
    `output`, the rows are returned in memory.
    """
    if labeled is not None and bundle is not None:
        raise UsageError("--labeled trains a model and --bundle names one. Drop one of the two.")
    training, reading = split_keywords(options)
    request = Request(
        training=training,
        reading=reading,
        trains=labeled is not None,
        q=float(q),
        method=method,
        randomize=randomize,
        shift=shift,
        fail_on_drift=fail_on_drift,
        all_rows=all_rows,
        keep=as_names(keep),
        raw_text=raw_text,
        output=None if output is None else Destination.of(Path(output), output_format, "-o"),
        rejects=None if rejects is None else Destination.of(Path(rejects), None, "--rejects"),
        batch_size=batch_size,
    )
    target = parse_target(*training.target) if training.target else None
    threads, messages = thread_count(threads), Messages()
    with Scratch(temp_dir) as scratch:
        sources = find_sources(candidates, scratch)
        if labeled is None:
            model = find_bundle(bundle, store, target, training.response)
            _check_outputs(request, [*paths_of(sources), *filter(None, [model.path])])
        else:
            teachers = find_sources(labeled, scratch)
            _check_outputs(request, paths_of([*sources, *teachers]))
            model = _fit(teachers, request, threads, messages)
        _check_model(model, request)
        with open_runner(scheduler, threads, scratch.folder) as runner:
            return _screen(request, model, sources, runner, threads, scratch, messages)


def _screen(
    request: Request,
    bundle: Bundle,
    sources: Sequence[Source],
    runner: Runner,
    threads: int,
    scratch: Scratch,
    messages: Messages,
) -> Selection:
    candidates = Candidates.open(sources, bundle.manifest, request, messages)
    columns = output_columns(candidates, request)
    advise_on_method(request, bundle.calibration.reference, messages)
    shards = Shards(scratch.folder)
    scanner = Scanner(
        manifest=bundle.manifest,
        model=bundle.model,
        reference=bundle.calibration.reference,
        shards=shards,
        seed=request.seed,
        processes=1 if runner.is_remote else threads,
        shortlist=None
        if request.all_rows
        else Shortlist(columns, shards, request.method, request.q),
        weight_column=request.training.weight_column,
    )
    scan, row_weights = _scan(request, bundle, candidates, scanner, runner, threads, messages)
    drift = check_drift(bundle, scan.sample, row_weights, request.method, messages)
    decided = _decide(request, bundle, scan, shards, row_weights)
    findings = Findings(request, bundle, sources, scan, decided, drift, row_weights)
    if drift.detected and request.fail_on_drift:
        summary = summarise(findings, messages, stopped=True)
        raise DriftError(Selection(None, summary, findings, columns.schema.to_frame()))
    delivery = Delivery(findings, candidates, runner, scratch)
    rows = delivery.deliver(columns, messages)
    return Selection(rows, summarise(findings, messages), findings, delivery.top, delivery.cut_off)


def _scan(
    request: Request,
    bundle: Bundle,
    candidates: Candidates,
    scanner: Scanner,
    runner: Runner,
    threads: int,
    messages: Messages,
) -> tuple[Scan, Floats | None]:
    """Score every candidate. Also gives the weights of the calibration rows, if there are any."""
    column = scanner.weight_column
    known = weights.known_weights(bundle, column) if column else None

    def run(scanner: Scanner) -> Scan:
        pieces = runner.map(scanner, candidates.pieces())
        return Scan.gather(pieces, scanner.reference, len(bundle.manifest.watched))

    scan = run(scanner)
    _report_bad_rows(scan, request, messages)
    if request.shift == "estimate" and scan.candidates:
        ratio, known = weights.estimate_weights(
            bundle, scan.sample, request.seed, threads, messages
        )
        scan = run(replace(scanner, density=ratio))
    return scan, known


def _decide(
    request: Request, bundle: Bundle, scan: Scan, shards: Shards, row_weights: Floats | None
) -> Decision:
    reference, rule = bundle.calibration.reference, (request.method, request.q)
    if scan.candidates and row_weights is not None:
        return decision.decide_weighted(scan, shards, reference, row_weights, *rule, request.seed)
    if scan.candidates and request.randomize:
        return decision.decide_randomized(scan, shards, reference, *rule, request.seed)
    return decision.decide_by_rank(scan, reference, *rule)


def _fit(sources: Sequence[Source], request: Request, threads: int, messages: Messages) -> Bundle:
    from nccs_cli.workflows.fit import fit_sources

    training = request.training
    if not training.holdout and not training.score_column:
        raise UsageError("--holdout 0 leaves no rows to calibrate on. Use the default, 0.3.")
    if request.method == "fdp-threshold" and not training.score_column:
        training = replace(training, reuse_hits=False)
    return fit_sources(sources, training, request.reading, threads, messages)


def _check_outputs(request: Request, inputs: list[Path]) -> None:
    check_destinations([to.path for to in (request.output, request.rejects) if to], inputs)


def _check_model(bundle: Bundle, request: Request) -> None:
    if not bundle.calibration.reference.nulls:
        raise NccsError(
            "this model is not calibrated.\n"
            "Run nccs calibrate with labeled rows that it did not train on."
        )
    request.check_guarantee(reused_hits=bool(bundle.calibration.reused.any()))
    if molecules := bundle.manifest.features.molecules:
        check_featuriser(molecules)
    if request.shift == "estimate":
        weights.check_estimable(bundle)


def _report_bad_rows(scan: Scan, request: Request, messages: Messages) -> None:
    if scan.rejected and not scan.candidates:
        raise NccsError(
            f"every one of the {counted(scan.rejected, 'candidate row')} was rejected.\n"
            f"First: {scan.first_reject}\nCheck that this column holds what the model expects."
        )
    if scan.rejected:
        hint = "" if request.rejects else " (--rejects FILE lists them)"
        messages.warn(
            f"rejected {counted(scan.rejected, 'candidate row')}{hint}. First: {scan.first_reject}"
        )
    if scan.featureless:
        messages.warn(
            f"scored {counted(scan.featureless, 'candidate')} with every feature missing."
        )
    report_unseen(scan.unseen, "candidate", messages)
