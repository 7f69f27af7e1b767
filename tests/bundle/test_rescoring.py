"""Another RDKit, played by a featuriser whose numbers and spellings have changed."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.features.molecules import batches, workers
from tests.support import molecules

RELEASED = Path(__file__).parent / "released" / "format-1"


@pytest.fixture
def upgrade(monkeypatch):
    def install(*, respells=False):
        def changed(order, smiles, processes, original=workers.in_pieces):
            for piece in original(order, smiles, 1):
                piece.values[:] *= 1.5
                if respells:
                    piece.structures[:] = [s and s + "new" * ("Cl" in s) for s in piece.structures]
                yield piece

        monkeypatch.setattr(workers, "in_pieces", changed)
        batches._describes_alike.cache_clear()

    yield install
    batches._describes_alike.cache_clear()


def test_calibration_rows_get_the_arithmetic_that_candidates_get(upgrade):
    rows = molecules(250).with_columns(dose=pl.int_range(250) % 7)
    options = {
        "smiles": "smiles",
        "feature": "dose",
        "response": "y",
        "target": ">=1.5",
        "score": "trees",
    }
    bundle = nccs_cli.fit(rows, bundle="b.nccs", **options)
    assert "scored again" not in " ".join(
        nccs_cli.select(rows[:5], bundle="b.nccs").summary["notes"]
    )
    upgrade(respells=True)
    own = bundle.calibration.frame.select("smiles", dose="input:0")
    found = nccs_cli.select(own, bundle="b.nccs", all_rows=True, include_measured=True)
    scores = found.rows["membership_score"].to_numpy()
    assert "scored again" in found.summary["notes"][0]
    assert np.array_equal(found.findings.reference.scores, scores)
    assert not np.array_equal(bundle.calibration.reference.scores, scores)
    assert nccs_cli.select(rows, bundle="b.nccs").summary["already_measured"] == 250

    again = nccs_cli.calibrate(rows, bundle="b.nccs")
    assert sorted(again.calibration.reference.scores) == sorted(scores)
    assert "scored again" not in " ".join(
        nccs_cli.select(rows[:5], bundle="b.nccs").summary["notes"]
    )


@pytest.mark.parametrize("respells", [False, True])
def test_format_1_names_a_calibrate_that_works_without_refitting(nccs, upgrade, respells):
    for name in "molecules.nccs", "molecules-labeled.csv", "molecules-candidates.csv":
        shutil.copy(RELEASED / name, name)
    before, select = (
        nccs_cli.Bundle.load("molecules.nccs"),
        ["select", "molecules-candidates.csv", "--bundle", "molecules.nccs"],
    )
    upgrade(respells=respells)
    refused = nccs(*select)
    refused.failed(1, "nccs calibrate FILE")
    with pytest.raises(NccsError, match="no structures to score again"):
        nccs_cli.calibrate("molecules-labeled.csv", bundle=before, append=True)
    assert nccs(*shlex.split(refused.err.splitlines()[-1])[1:]).code == 0
    after = nccs_cli.Bundle.load("molecules.nccs")
    assert (nccs(*select).code, after.model.members()) == (0, before.model.members())
    held, kept = (set(bundle.calibration.hashes["content"]) for bundle in (before, after))
    assert kept < held if respells else kept == held


def test_fit_says_when_stereoisomers_often_disagree(caplog):
    stems = molecules(60)["smiles"].unique(maintain_order=True)
    smiles = [f"{stem}[C{mark}H](N)S" for stem in stems for mark in ("@", "@@")]
    for pattern, is_said in ([0, 0, 2, 2], False), ([0, 2], True):
        rows = pl.DataFrame({"smiles": smiles, "y": np.resize(pattern, len(smiles))})
        bundle = nccs_cli.fit(
            rows, smiles="smiles", response="y", target=">=1", score="kernel", save=False
        )
        assert ("stereoisomers disagree" in caplog.text) == is_said
        assert not set(bundle.trained["group"]) & set(bundle.calibration.hashes["group"])
