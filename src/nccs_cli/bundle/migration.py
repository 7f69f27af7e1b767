"""What a bundle of format 1 lacks, made from what it has."""

from __future__ import annotations

import numpy as np
import polars as pl

from nccs_cli.bundle import objections
from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.manifest import Manifest, Objection
from nccs_cli.bundle.measured import Measured
from nccs_cli.bundle.row_hashes import NONE, coarse_digests


def from_format_1(
    manifest: Manifest, trained: pl.DataFrame, holdout: Calibration, calibration: Calibration
) -> tuple[Manifest, Measured]:
    fitted = pl.concat([trained, holdout.hashes])
    several_files = len(manifest.fitting.inputs) > 1
    changes = {
        "fitting": manifest.fitting.model_copy(update={"arguments": _arguments(manifest)}),
        "fit_objections": objections.repeated_ids(fitted, manifest.roles, several_files),
        "calibration_objections": _biased_runs(manifest, calibration),
    }
    known = pl.concat([fitted, calibration.hashes]).unique(maintain_order=True)
    return manifest.model_copy(update=changes), _measured(manifest, known)


def _measured(manifest: Manifest, hashes: pl.DataFrame) -> Measured:
    frame = hashes.with_columns(name=pl.lit(None, pl.String), hit=pl.lit(None, pl.Boolean))
    schema = manifest.features
    if not schema.molecules:
        return Measured(frame)
    if manifest.roles.group is None:
        structure = pl.col("group")
    elif not schema.columns:
        structure = pl.col("features") ^ pl.lit(coarse_digests(np.empty((1, 0)))[0], pl.UInt64)
    else:
        structure = pl.lit(NONE, pl.UInt64)
    return Measured(frame.with_columns(structure=structure, first_structure=structure))


def _biased_runs(manifest: Manifest, calibration: Calibration) -> list[Objection]:
    """The rows of each run follow those that were there before it."""
    start, found = len(calibration) - sum(run.added for run in manifest.calibrations), []
    for run in manifest.calibrations:
        rows = calibration[:start], calibration[start : start + run.added]
        found += objections.biased_rows(*rows, run, manifest.fitting)
        start += run.added
    return found


def _arguments(manifest: Manifest) -> list[str]:
    """Format 1 does not record the options, but its columns imply most of them."""
    schema, words = manifest.features, ["--target", manifest.target]
    for name, value in manifest.roles:
        if value:
            words += ["--" + name.replace("_", "-")] + [value] * isinstance(value, str)
    words += ["--smiles", schema.molecules.column] if schema.molecules else []
    for column in schema.columns:
        words += ["--feature", column.name]
        words += ["--categorical", column.name] * (column.kind == "category")
    return words
