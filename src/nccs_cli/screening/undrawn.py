"""The undrawn rows of a pilot's shortlist as candidates, and its drawn rows as calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from nccs_cli.bundle.pilot_folder import DRAWN, PILOT_ID, SHORTLIST, PilotFolder
from nccs_cli.features.schema import Schema
from nccs_cli.labeled.pilot_results import Plate, Results
from nccs_cli.options import Reading
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages
from nccs_cli.screening.candidates import CandidateFile, Candidates, Piece
from nccs_cli.screening.decision import Decision
from nccs_cli.screening.explain import HIT_SMILES, NEAREST, cannot_explain
from nccs_cli.screening.export import SCORE
from nccs_cli.screening.findings import PilotSummary
from nccs_cli.screening.output_columns import OutputColumns
from nccs_cli.screening.request import Request
from nccs_cli.screening.runners import Threads
from nccs_cli.screening.sample import Sample
from nccs_cli.screening.scan import Scan
from nccs_cli.screening.scorer import Scorer
from nccs_cli.screening.screen import COLUMNS, Screen
from nccs_cli.screening.shortlist import ORDER, STRUCTURE
from nccs_cli.stats.arrays import Counts
from nccs_cli.stats.designs import hit_rate_interval
from nccs_cli.stats.excess import Share
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.names import Columns
from nccs_cli.tables.sources import Source
from nccs_cli.tables.table import MOLECULE
from nccs_cli.target.parser import parse_target


@dataclass(frozen=True)
class Undrawn:
    """Their scores were frozen, so the first pass is a look-up. The rest is as for any library."""

    folder: PilotFolder

    @cached_property
    def rows(self) -> pl.DataFrame:
        """In the order of the library."""
        rows = self.folder.shortlist.filter(~pl.col(DRAWN))
        names = [file["name"] for file in self.folder.manifest.provenance["inputs"]]
        order = pl.col("source_file").cast(pl.Enum(list(dict.fromkeys(names))))
        return rows.sort(*[order] * ("source_file" in rows), "source_row", maintain_order=True)

    @property
    def _drawn(self) -> pl.DataFrame:
        return self.folder.shortlist.filter(pl.col(DRAWN))

    @property
    def _places(self) -> list[str]:
        return [name for name in ("source_file", "source_row") if name in self.folder.shortlist]

    def plate(self, id: str | None, relation_column: str | None) -> Plate:
        """The results may use other columns than the labeled rows did."""
        manifest, drawn = self.folder.manifest, self._drawn
        own, header = manifest.id_column, Columns(SHORTLIST, manifest.columns)
        if id:
            own = (header.get(id) or own) or header.find(id, "--id")
        keys = drawn.select(PILOT_ID, "source_row")
        if own:
            shortlist = self.folder.shortlist
            is_shared = shortlist[own].is_duplicated().filter(shortlist[DRAWN])
            keys = keys.with_columns(id=drawn[own], id_is_shared=is_shared)
        roles = manifest.roles.model_copy(update={"id": id or manifest.roles.id})
        return Plate(keys, parse_target(manifest.target), roles, relation_column)

    def reference(self, results: Results) -> Reference:
        return Reference(self._drawn[SCORE].to_numpy(), results.hit)

    def summary(self, results: Results) -> PilotSummary:
        hits, shortlist = (
            Share(int(results.hit.sum()), len(results.hit)),
            self.folder.shortlist.height,
        )
        return PilotSummary(
            size=hits.total,
            shortlist=shortlist,
            measured=int(results.measured.sum()),
            hits=hits.count,
            hit_rate=hits.rate,
            hit_rate_interval=list(hit_rate_interval(hits, shortlist)),
        )

    def screen(
        self, request: Request, read: Sequence[Source], scratch: Scratch, messages: Messages
    ) -> Screen:
        """`read` are the files that must not change meanwhile."""
        manifest, explains = self.folder.manifest, request.writing.explain
        if explains and "nearest_hit" not in self.rows:
            raise cannot_explain()
        molecule = {name: name for name in MOLECULE if name in self.rows}
        own = pl.DataFrame([self.rows[name] for name in (*manifest.columns, *molecule)])
        table = Source(str(self.folder.path / SHORTLIST), own).open(Reading(), (), messages)
        candidates = Candidates(
            [table], [CandidateFile(0, table.name, {}, ".", molecule)], own.height
        )
        added = pl.Schema(
            {**self.rows.select(self._places).schema, **COLUMNS, **(NEAREST if explains else {})}
        )
        columns = OutputColumns.of(candidates, request.writing.keep, added, request.output)
        scorer = Scorer(Schema(), manifest.roles, None, [], 1)
        return Screen(
            request,
            scorer,
            read,
            candidates,
            replace(columns, added=dict(added)),
            Threads(1),
            scratch,
            self._annotate,
        )

    def scan(self, screen: Screen, reference: Reference) -> Scan:
        scores, places = self.rows[SCORE].to_numpy(), np.arange(self.rows.height)
        ranks = reference.ranks(scores)
        shard = pl.DataFrame({"offset": places, "score": scores, "rank": ranks})
        structures = [self.rows[STRUCTURE].alias("structure")] if STRUCTURE in self.rows else []
        screen.shards.write(0, shard.hstack(structures))
        nothing = np.empty((len(places), 0), np.float32), np.empty((len(places), 0), np.uint8)
        sample = Sample(np.zeros(len(places)), places, scores, ranks, *nothing)
        ends = [0, len(places)]
        return Scan(reference.histogram(ranks), sample, positions=ends, scored_before=ends)

    def similar_together(self, decision: Decision) -> Counts:
        return np.argsort(self.rows[ORDER].to_numpy()[decision.chosen])

    def nearest_hits(self, top: pl.DataFrame) -> pl.DataFrame | None:
        if HIT_SMILES not in self.rows:
            return None
        return top.select(self._places).join(self.rows, on=self._places, maintain_order="left")

    def _annotate(self, _piece: Piece, ours: pl.DataFrame) -> pl.DataFrame:
        nearest = [pl.when(ours["selected"]).then(name) for name in NEAREST if name in self.rows]
        return self.rows[ours["offset"]].select(*self._places, *nearest)
