"""Reasons to doubt a calibration that show in a bundle's own rows."""

from __future__ import annotations

import numpy as np
import polars as pl

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.manifest import Calibrating, Fitting, Objection, Roles
from nccs_cli.bundle.row_hashes import NONE
from nccs_cli.runtime.messages import counted, listed
from nccs_cli.stats.filtering import best_hits_are_missing, top_differs

MANY_REPLICATES = 0.05


def repeated_ids(hashes: pl.DataFrame, roles: Roles, several_files: bool) -> list[Objection]:
    """Replicates make the nulls look easier, or more numerous, than new ones will be.

    Two files may both number their rows from 1, so with several the features must agree too.
    """
    ungrouped = hashes.filter((pl.col("id") != NONE) & (pl.col("group") == NONE))
    repeats = ungrouped.height - ungrouped.n_unique(["id", "features"] if several_files else "id")
    if repeats <= MANY_REPLICATES * hashes.height:
        return []
    message = (
        f"{counted(repeats, 'labeled row')} repeat the id of another. If they are replicates and "
        "the candidates are new, the guarantee needs --group COLUMN."
    )
    return [Objection(code="replicates", message=message, refit=["--group", str(roles.id)])]


def biased_rows(
    old: Calibration, new: Calibration, run: Calibrating, fitting: Fitting
) -> list[Objection]:
    """Rows that were chosen by their score, such as the picks or the rest, must not calibrate."""
    before, after = old[~old.reused].reference, new[~new.reused].reference
    if not before.rows or not after.rows:
        return []
    expected = np.array(fitting.cross_validated_hit_scores)
    if not top_differs(before, after) and not (
        old.reused.any() and best_hits_are_missing(after.scores[after.hit], expected)
    ):
        return []
    names = [file.name for file in run.inputs]
    message = (
        f"the rows added from {listed(names, 3)} differ from the earlier ones among the highest "
        "scores. Rows that were chosen by their score may train, but must not calibrate."
    )
    refit = [word for name in names for word in ("--train-only", name)]
    return [
        Objection(
            code="biased_calibration", message=message, refit=refit * (fitting.recipe != "column")
        )
    ]
