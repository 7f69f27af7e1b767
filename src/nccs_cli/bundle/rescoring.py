"""Bringing a bundle of molecules into line with the installed RDKit.

The guarantee needs only that calibration rows and candidates get the same arithmetic. So under
another RDKit the calibration rows are scored again, and the model stays as it is.
"""

from __future__ import annotations

import shlex
from dataclasses import replace

import numpy as np
import polars as pl

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.measured import Measured
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.row_hashes import COLUMNS, contained, digests
from nccs_cli.errors import NccsError
from nccs_cli.features.molecules.batches import describes_alike, featurise_all, with_probes
from nccs_cli.features.schema import Molecules, Schema
from nccs_cli.runtime.libraries import require_extra
from nccs_cli.runtime.messages import Messages
from nccs_cli.scoring.model import Model


def probed(schema: Schema, model: Model | None, smiles: list[str]) -> Schema:
    """The schema, with a record of how the installed RDKit describes what the model uses."""
    if schema.molecules is None or model is None:
        return schema
    first = len(schema.columns)
    used = [place - first for place in model.used_features() if place >= first]
    return schema.model_copy(update={"molecules": with_probes(schema.molecules, smiles, used)})


def is_stale(bundle: Bundle) -> bool:
    """Whether the calibration's scores are of another RDKit, and cannot be made again."""
    molecules = bundle.manifest.features.molecules
    return bool(
        molecules and not bundle.calibration.can_be_rescored and not describes_alike(molecules)
    )


def require_current(bundle: Bundle) -> None:
    if is_stale(bundle):
        molecules = bundle.manifest.features.molecules
        assert molecules is not None
        files = shlex.join(
            [*bundle.labeled_names, "--target", bundle.manifest.target, *bundle.place]
        )
        raise NccsError(
            f"RDKit {_installed()} gives other features than RDKit {molecules.rdkit_version} gave "
            "this model, whose bundle holds no structures to score again.\n"
            "There is no need to refit. Run nccs calibrate FILE on the labeled rows:\n"
            f"nccs calibrate {files}"
        )


def for_installed_rdkit(bundle: Bundle, threads: int, messages: Messages) -> Bundle:
    """Rows that keep no structure keep their scores: see `is_stale`."""
    schema, molecules = bundle.manifest.features, bundle.manifest.features.molecules
    if molecules is None:
        return bundle
    is_alike = describes_alike(molecules)
    # Probes can miss a change, so where the rows are at hand, any other version is tried on them.
    if is_alike and (
        molecules.rdkit_version == _installed() or not bundle.calibration.can_be_rescored
    ):
        return bundle
    calibration = _rescored(bundle.calibration, bundle, molecules, threads)
    is_one = bundle.holdout.frame.equals(bundle.calibration.frame)
    holdout = calibration if is_one else _rescored(bundle.holdout, bundle, molecules, threads)
    if not is_alike and not holdout.can_be_rescored and calibration.can_be_rescored:
        bundle = without_holdout(bundle)
        holdout = bundle.holdout
    if not np.array_equal(calibration.reference.scores, bundle.calibration.reference.scores):
        messages.note(
            f"RDKit {_installed()} describes molecules otherwise than RDKit "
            f"{molecules.rdkit_version} did, so the calibration rows were scored again."
        )
    smiles = bundle.measured.frame.get_column("smiles", default=pl.Series([], dtype=pl.String))
    features = probed(schema, bundle.model, smiles.drop_nulls().to_list())
    return replace(
        bundle,
        manifest=bundle.manifest.model_copy(update={"features": features}),
        calibration=calibration,
        holdout=holdout,
        measured=_respelled(bundle.measured, molecules, threads),
    )


def without_holdout(bundle: Bundle, but: Calibration | None = None) -> Bundle:
    """Give up held-out rows whose scores are stale. Those that also trained stay known as such."""
    kept = bundle.holdout[:0] if but is None else but
    reused = bundle.holdout[bundle.holdout.reused].hashes
    lost = reused.filter(~contained(reused, kept.hashes, COLUMNS))
    return replace(bundle, trained=pl.concat([bundle.trained, lost]), holdout=kept)


def _installed() -> str:
    require_extra("chem")
    from rdkit import rdBase

    return str(rdBase.rdkitVersion)


def _rescored(rows: Calibration, bundle: Bundle, molecules: Molecules, threads: int) -> Calibration:
    """A row that this RDKit rejects leaves, as a candidate like it would."""
    if not len(rows) or not rows.can_be_rescored or bundle.model is None:
        return rows
    found = featurise_all(rows.frame["smiles"].to_list(), molecules, threads)
    matrix = np.hstack([rows.inputs, found.matrix])
    drift_features = matrix[:, list(bundle.manifest.drift_features)]
    usable = np.array([structure is not None for structure in found.structures])
    return rows.rescored(bundle.model.score(matrix), drift_features)[usable]


def _respelled(measured: Measured, molecules: Molecules, threads: int) -> Measured:
    if "smiles" not in measured.frame:
        return measured
    has_smiles = measured.frame["smiles"].is_not_null()
    rows = Measured(measured.frame.filter(has_smiles))
    found = featurise_all(rows.frame["smiles"].to_list(), molecules, threads, wanted=())
    rows = rows.with_molecules(rows.frame["smiles"], digests(found.structures), found.bits)
    return Measured(pl.concat([measured.frame.filter(~has_smiles), rows.frame]))
