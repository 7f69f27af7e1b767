"""Getting the rows of the second pass to their destination, in the right order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from nccs_cli.runtime.messages import Messages, counted, progress
from nccs_cli.screening.decision import Decision
from nccs_cli.screening.export import SCORE, Exporter, Wanted, jobs
from nccs_cli.screening.output_columns import OutputColumns
from nccs_cli.screening.scan import Scan
from nccs_cli.screening.screen import Screen
from nccs_cli.tables.formulas import defuse
from nccs_cli.tables.sorting import descending, in_memory
from nccs_cli.tables.table import MOLECULE
from nccs_cli.tables.writing import Destination

_TOP_PICKS = 24


@dataclass
class Delivery:
    """Writes the outputs of one run. It keeps the best few picks, and the lowest pick's score."""

    screen: Screen
    scan: Scan
    decision: Decision
    top: pl.DataFrame = field(default_factory=pl.DataFrame)
    cut_off: float | None = None
    defused: int = 0

    def deliver(self, messages: Messages) -> pl.DataFrame | None:
        """Write the rejects and the rows. Rows with no destination are returned."""
        self._check_inputs()
        self._check_output(messages)
        if self.screen.request.rejects:
            self._rejects(self.screen.request.rejects)
        return self._rows(self.screen.columns, messages)

    def _check_output(self, messages: Messages) -> None:
        to, all_rows = self.screen.request.output, self.screen.request.writing.all_rows
        if to:
            rows = self.scan.candidates + self.scan.rejected if all_rows else self.decision.selected
            to.check_room(rows, len(self.screen.columns.schema))
        if to and to.format == "smi" and all_rows:
            messages.warn("a .smi file holds no results, so with --all it does not show the picks.")

    def _rejects(self, to: Destination) -> None:
        columns = OutputColumns.of_rejects(self.screen.candidates, to)
        frames = self._export(columns, "rejected", to) if self.scan.rejected else ()
        self._write(frames, columns, to)

    def _rows(self, columns: OutputColumns, messages: Messages) -> pl.DataFrame | None:
        request, self.defused = self.screen.request, 0
        self.top = columns.schema.to_frame().drop(MOLECULE, strict=False)
        frames: Iterable[pl.DataFrame] = ()
        if request.writing.all_rows:
            frames = self._noting_top(self._export(columns, "all", request.output))
        elif self.decision.selected:
            picks = self._export(columns, "selected", request.output)
            frames = self._noting_top(descending(picks, SCORE, self.screen.scratch))
        if request.output is None:
            return pl.concat([columns.schema.to_frame(), *frames], rechunk=True)
        self._write(frames, columns, request.output)
        warn_of_formulas(self.defused, messages)
        return None

    def _defuses(self, to: Destination | None) -> bool:
        return to is not None and to.is_text and not self.screen.request.writing.raw_text

    def _write(
        self, frames: Iterable[pl.DataFrame], columns: OutputColumns, to: Destination
    ) -> None:
        schema = columns.schema
        if self._defuses(to):
            header, count = defuse(pl.DataFrame({"name": schema.names()}))
            schema = pl.Schema(zip(header["name"], schema.dtypes(), strict=True))
            self.defused += count
        to.write(frames, schema)

    def _export(
        self, columns: OutputColumns, wanted: Wanted, to: Destination | None
    ) -> Iterator[pl.DataFrame]:
        shards, decision = self.screen.shards, self.decision
        exporter = Exporter(
            shards=shards,
            columns=columns,
            wanted=wanted,
            annotate=None if wanted == "rejected" else self.screen.annotate,
            defuses=self._defuses(to),
            numeric=self.screen.scorer.schema.numeric,
            leaves_on_disk=self.screen.runner.is_remote and wanted == "all",
        )
        with progress("Writing", "rows") as advance:
            for done in self.screen.runner.map(
                exporter, jobs(self.screen.candidates, self.scan, decision)
            ):
                self.defused += done.defused
                advance(done.length, done.share_done)
                rows = shards.claim(done.rows) if isinstance(done.rows, Path) else done.rows
                if rows.height:
                    yield rows
        self._check_inputs()

    def _check_inputs(self) -> None:
        for source in self.screen.sources:
            source.check_unchanged()

    def _noting_top(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for frame in frames:
            rows = np.flatnonzero(frame["selected"].to_numpy())
            scores = frame[SCORE].to_numpy()[rows]
            if len(rows):
                self.cut_off = float(
                    scores.min(initial=np.inf if self.cut_off is None else self.cut_off)
                )
                if self.top.height < _TOP_PICKS or scores.max() > self.top[SCORE][-1]:
                    best = rows[np.argsort(-scores, kind="stable")[:_TOP_PICKS]]
                    shown = frame[best].drop(MOLECULE, strict=False)
                    self.top = in_memory([self.top, shown], SCORE).head(_TOP_PICKS)
            yield frame


def warn_of_formulas(defused: int, messages: Messages) -> None:
    if defused:
        messages.warn(
            f"put ' before {counted(defused, 'cell')} that a spreadsheet would run as a "
            "formula. --raw-text turns that off."
        )
