"""One set of candidates beside one model, with the workers and scratch space for both passes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from nccs_cli.bundle.measured import Measured
from nccs_cli.bundle.model import Bundle
from nccs_cli.errors import NccsError
from nccs_cli.features.encoding import report_unseen
from nccs_cli.labeled.neighbours import Points
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages, counted
from nccs_cli.screening import weights
from nccs_cli.screening.already_measured import MeasuredIndex
from nccs_cli.screening.candidates import Candidates
from nccs_cli.screening.decision import VERDICT, Decision
from nccs_cli.screening.export import SCORE, Annotator, Job, jobs
from nccs_cli.screening.likely_picks import LikelyPicks
from nccs_cli.screening.output_columns import OutputColumns
from nccs_cli.screening.request import Request
from nccs_cli.screening.runners import Runner, open_runner
from nccs_cli.screening.scan import Scan, Scanner
from nccs_cli.screening.scorer import Scorer
from nccs_cli.screening.shards import Shards
from nccs_cli.stats.arrays import Floats
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.sources import Source
from nccs_cli.tables.table import MOLECULE

COLUMNS = pl.Schema({SCORE: pl.Float64(), **VERDICT})


@dataclass(frozen=True)
class Screen:
    request: Request
    scorer: Scorer
    sources: Sequence[Source]
    candidates: Candidates
    columns: OutputColumns
    runner: Runner
    scratch: Scratch
    annotate: Annotator | None = None

    @classmethod
    def open(
        cls,
        request: Request,
        scorer: Scorer,
        sources: Sequence[Source],
        scratch: Scratch,
        messages: Messages,
        added: pl.Schema = COLUMNS,
        reserved: Collection[str] = (),
    ) -> Screen:
        """Its output has `added` columns. Any cluster that it starts ends with `scratch`."""
        candidates = Candidates.open(sources, scorer, request, messages)
        columns = OutputColumns.of(
            candidates, request.writing.keep, added, request.output, reserved
        )
        if request.rejects:
            # So that a format which they do not fit is refused before any work.
            OutputColumns.of_rejects(candidates, request.rejects)
        runner = scratch.enter_context(
            open_runner(request.scanning.scheduler, request.threads, scratch.folder)
        )
        return cls(request, scorer, sources, candidates, columns, runner, scratch)

    @property
    def shards(self) -> Shards:
        return Shards(self.scratch.folder)

    def output_name(self, needed: str) -> str | None:
        """The output's name for a column that the model knows, unless --keep leaves it out."""
        for file, origins in zip(self.candidates.files, self.columns.origins, strict=True):
            for name, origin in origins.items():
                if origin == file.names.get(needed) and name not in MOLECULE:
                    return name
        return None

    def scan(self, bundle: Bundle, messages: Messages) -> tuple[Scan, Floats | None]:
        """Score and rank every candidate. Also gives any weights of the calibration rows."""
        request, column = self.request, self.request.scanning.weight_column
        known = weights.known_weights(bundle, column) if column else None
        scanner = replace(
            self.scanner(bundle.calibration.reference, bundle.measured), weight_column=column
        )
        if not request.writing.all_rows and not request.deciding.top:
            likely = LikelyPicks(
                self.columns, self.shards, request.deciding.method, request.deciding.q
            )
            scanner = replace(scanner, likely_picks=likely)
        scan = self.run(scanner, messages)
        if request.deciding.shift == "estimate" and scan.candidates:
            ratio, known = weights.estimate_weights(
                bundle, scan.overall_sample, self.scorer.categorical, request, messages
            )
            scan = self.run(replace(scanner, density=ratio), messages)
        return scan, known

    def scanner(self, reference: Reference, measured: Measured | None) -> Scanner:
        index = None
        if measured is not None and not self.request.scanning.include_measured:
            index = MeasuredIndex.of(measured)
        return Scanner(self.scorer, reference, self.shards, self.request.seed, index)

    def run(self, scanner: Scanner, messages: Messages) -> Scan:
        scan = Scan.gather(self.runner.map(scanner, self.candidates.pieces()), scanner.reference)
        _report_bad_rows(scan, self.request, messages)
        return scan

    def traits_of_picks(self, scan: Scan, decision: Decision) -> Points:
        """In input order. The decision has `chosen` them."""
        wanted = (
            job
            for job in jobs(self.candidates, scan, decision)
            if np.asarray(job.verdicts.chosen).size
        )
        return np.concatenate(list(self.runner.map(partial(_traits, self.scorer), wanted)))


def _traits(scorer: Scorer, job: Job) -> Points:
    return scorer.traits(job.piece.cells_at(np.asarray(job.verdicts.chosen)))


def _report_bad_rows(scan: Scan, request: Request, messages: Messages) -> None:
    faulty = scan.rejected - scan.already_measured
    if faulty and not scan.candidates and not scan.already_measured:
        raise NccsError(
            f"every one of the {counted(faulty, 'candidate row')} was rejected.\n"
            f"First: {scan.first_reject}\nCheck that this column holds what the model expects."
        )
    if scan.already_measured:
        messages.warn(
            f"rejected {counted(scan.already_measured, 'candidate row')} as already measured. "
            "--include-measured keeps them."
        )
    if faulty:
        hint = "" if request.rejects else " (--rejects FILE lists them)"
        messages.warn(
            f"rejected {counted(faulty, 'candidate row')}{hint}. First: {scan.first_reject}"
        )
    if scan.featureless:
        messages.warn(
            f"scored {counted(scan.featureless, 'candidate')} with every feature missing."
        )
    report_unseen(scan.unseen, "candidate", messages)
