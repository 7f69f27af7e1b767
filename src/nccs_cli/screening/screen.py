"""One set of candidates beside one model, with the workers and scratch space for both passes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from nccs_cli.bundle.model import Bundle
from nccs_cli.errors import NccsError
from nccs_cli.features.encoding import report_unseen
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages, counted
from nccs_cli.screening import weights
from nccs_cli.screening.candidates import Candidates
from nccs_cli.screening.decision import VERDICT
from nccs_cli.screening.export import SCORE
from nccs_cli.screening.likely_picks import LikelyPicks
from nccs_cli.screening.output_columns import OutputColumns
from nccs_cli.screening.request import Request
from nccs_cli.screening.runners import Runner, open_runner
from nccs_cli.screening.scan import Scan, Scanner
from nccs_cli.screening.shards import Shards
from nccs_cli.stats.arrays import Floats
from nccs_cli.tables.sources import Source


@dataclass(frozen=True)
class Screen:
    request: Request
    bundle: Bundle
    sources: Sequence[Source]
    candidates: Candidates
    columns: OutputColumns
    runner: Runner
    scratch: Scratch

    @classmethod
    def open(
        cls,
        request: Request,
        bundle: Bundle,
        sources: Sequence[Source],
        scratch: Scratch,
        messages: Messages,
    ) -> Screen:
        """Any cluster that it starts ends with `scratch`."""
        candidates = Candidates.open(sources, bundle.manifest, request, messages)
        ours = pl.Schema({SCORE: pl.Float64(), **VERDICT})
        is_text = request.output is not None and request.output.is_text
        columns = OutputColumns.of(candidates.tables, request.writing.keep, ours, is_text=is_text)
        scheduler, threads = request.scanning.scheduler, thread_count(request.scanning.threads)
        runner = scratch.enter_context(open_runner(scheduler, threads, scratch.folder))
        return cls(request, bundle, sources, candidates, columns, runner, scratch)

    @property
    def shards(self) -> Shards:
        return Shards(self.scratch.folder)

    def scan(self, messages: Messages) -> tuple[Scan, Floats | None]:
        """Score every candidate. Also gives the calibration rows' weights, if there are any."""
        request, bundle, options = self.request, self.bundle, self.request.scanning
        threads, column = thread_count(options.threads), options.weight_column
        known = weights.known_weights(bundle, column) if column else None
        likely = LikelyPicks(self.columns, self.shards, request.deciding.method, request.deciding.q)
        scanner = Scanner(
            manifest=bundle.manifest,
            model=bundle.model,
            reference=bundle.calibration.reference,
            shards=self.shards,
            seed=options.seed,
            processes=1 if self.runner.is_remote else threads,
            likely_picks=None if request.writing.all_rows else likely,
            weight_column=column,
        )
        scan = self._run(scanner)
        _report_bad_rows(scan, request, messages)
        if options.shift == "estimate" and scan.candidates:
            ratio, known = weights.estimate_weights(
                bundle, scan.sample, options.seed, threads, messages
            )
            scan = self._run(replace(scanner, density=ratio))
        return scan, known

    def _run(self, scanner: Scanner) -> Scan:
        pieces = self.runner.map(scanner, self.candidates.pieces())
        return Scan.gather(pieces, scanner.reference, len(scanner.manifest.drift_features))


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
