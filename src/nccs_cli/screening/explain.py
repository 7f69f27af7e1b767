"""The labeled rows that are most like a pick."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.bundle.measured import Measured
from nccs_cli.bundle.model import Bundle
from nccs_cli.errors import NccsError
from nccs_cli.labeled.neighbours import Points, nearest
from nccs_cli.screening.candidates import Piece
from nccs_cli.screening.scorer import Scorer
from nccs_cli.tables.cells import Cells, Part

NEAREST = pl.Schema(
    {
        "nearest_hit": pl.String,
        "nearest_hit_similarity": pl.Float64,
        "nearest_null": pl.String,
        "nearest_null_similarity": pl.Float64,
    }
)
HIT_SMILES = "nearest_hit_smiles"


def cannot_explain() -> NccsError:
    return NccsError(
        "--explain needs the features of the labeled rows, which a bundle of format 1 and a "
        "--score-column do not have.\nDrop --explain, or run nccs fit again with features."
    )


@dataclass(frozen=True)
class Explainer:
    scorer: Scorer
    measured: Measured

    @classmethod
    def of(cls, scorer: Scorer, bundle: Bundle | None) -> Explainer | None:
        has_features = bundle is not None and bundle.model and bundle.measured.is_whole
        return cls(scorer, bundle.measured) if bundle and has_features else None

    def __call__(self, piece: Piece, ours: pl.DataFrame) -> pl.DataFrame:
        """Rows that are not picks are left empty."""
        selected = ours["selected"]
        if not selected.any():
            return NEAREST.to_frame().clear(ours.height)
        found = self.nearest(
            self.scorer.traits(piece.cells_at(ours["offset"].filter(selected).to_numpy()))
        )
        places = (selected.cum_sum() - 1).set(~selected, None)
        return found.select(pl.col(NEAREST.names()).gather(places))

    def nearest_to(self, smiles: pl.Series) -> pl.DataFrame:
        column = self.scorer.schema.inputs[-1]
        cells = Cells([Part("", {column: smiles}, np.arange(len(smiles)), ".")])
        return self.nearest(self.scorer.traits(cells))

    def nearest(self, traits: Points) -> pl.DataFrame:
        """Similarity is Tanimoto's for molecules, and 1 / (1 + distance) for a table."""
        frame, are_molecules = self.measured.frame, self.scorer.schema.molecules is not None
        known = self.measured.bits if are_molecules else self.measured.features
        ours, theirs = (self.scorer.points(rows, like=known) for rows in (traits, known))
        columns = {}
        for kind, rows in ("hit", frame["hit"].arg_true()), ("null", (~frame["hit"]).arg_true()):
            places, distances = nearest(ours, theirs[rows.to_numpy()])
            similarity = 1 - distances if are_molecules else 1 / (1 + distances)
            columns[f"nearest_{kind}"] = frame["name"].gather(rows.gather(places))
            columns[f"nearest_{kind}_similarity"] = pl.Series(np.round(similarity, 3))
            if are_molecules and kind == "hit":
                columns[HIT_SMILES] = frame["smiles"].gather(rows.gather(places))
        return pl.DataFrame(columns)
