from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli.features.molecules.batches import featurise_all
from nccs_cli.scoring import rows as scoring
from nccs_cli.training import cross_validation
from nccs_cli.training.kernel import learner
from tests.support import molecules

OPTIONS = {"response": "y", "smiles": "smiles", "weight_column": "w", "save": False}


def fit(rows, target=">=2.4", **options):
    """With short forests, fewer landmarks than rows, and a choice among mixed blends only."""
    blends = cross_validation._blends
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            cross_validation, "_blends", lambda n: [s for s in blends(n) if 0 < s[-1] < 1]
        )
        patch.setattr(cross_validation, "_CHECKPOINTS", (60,))
        patch.setattr(learner, "MOST_LANDMARKS", 200)
        patch.setattr(learner, "_MOST_QUICK_LANDMARKS", 200)
        return nccs_cli.fit(rows, target=target, threads=1, **OPTIONS, **options)


@pytest.fixture(scope="module")
def labeled():
    return molecules(600).with_row_index("w")


@pytest.fixture(scope="module")
def bundle(labeled, tmp_path_factory):
    fitted = fit(labeled, reuse_hits=True)
    assert fitted.model.first_stage is not None
    return nccs_cli.Bundle.load(fitted.save(tmp_path_factory.mktemp("staged") / "m.nccs").path)


@pytest.fixture(scope="module")
def library(bundle):
    """Candidates, and their features in full."""
    rows = molecules(520, seed=1).with_row_index("n")
    featuriser = bundle.manifest.features.molecules
    return rows, featurise_all(rows["smiles"].to_list(), featuriser, 1).matrix


def scores_of(rows, bundle, **options):
    found = nccs_cli.select(rows, bundle=bundle, all_rows=True, include_measured=True, **options)
    return found.rows.sort("n")["membership_score"].to_numpy()


def test_null_calibration_rows_change_neither_kernel_nor_blend_nor_cut(labeled, bundle):
    calibration = bundle.calibration
    held = calibration.numbers["w"].filter(~calibration.reference.hit).cast(pl.UInt32)
    # A row that shares its structure with another must go on doing so, or the split would change.
    is_held = pl.col("w").is_in(held.to_list()) & pl.col("smiles").is_in(alone(labeled, bundle))
    other = labeled.with_columns(
        smiles=pl.when(is_held).then("BrCS" + pl.col("smiles")).otherwise("smiles"),
        y=pl.when(is_held).then(pl.col("y") - 50).otherwise("y"),
    )
    second = fit(other, reuse_hits=True)
    assert (other["y"] < -40).sum() > 100
    assert bundle.model.stages
    assert bundle.model.kernel
    assert second.model == bundle.model
    assert second.manifest.fitting.settings == bundle.manifest.fitting.settings
    assert second.calibration.reference.scores.tolist() != calibration.reference.scores.tolist()


def alone(rows, bundle):
    found = featurise_all(rows["smiles"].to_list(), bundle.manifest.features.molecules, 1, ())
    return rows["smiles"].filter(pl.Series(found.structures).is_unique()).to_list()


@pytest.mark.parametrize("options", [{"threads": 2}, {"threads": 1, "batch_size": 37}])
def test_candidates_score_as_calibration_rows_would_to_the_bit(bundle, library, options):
    rows, matrix = library
    assert scores_of(rows, bundle, **options).tobytes() == bundle.model.score(matrix).tobytes()


def test_rows_that_are_ruled_out_keep_their_quick_order_below_the_rest(bundle, library):
    (rows, matrix), stage = library, bundle.model.first_stage
    quick, scores = stage.quick.score(matrix), bundle.model.score(matrix)
    passed = quick >= stage.cut
    assert scores[~passed].max() < scores[passed].min()
    assert np.corrcoef(scores[~passed], quick[~passed])[0, 1] == pytest.approx(1)
    full = replace(bundle.model, first_stage=None).score(matrix)
    assert scores[passed].tolist() == full[passed].tolist()
    assert passed[rows["y"] >= 2.4].mean() > 0.9 > 0.4 > passed.mean()


def test_only_rows_that_pass_are_described_in_full(bundle, library, monkeypatch):
    (rows, matrix), stage, calls = library, bundle.model.first_stage, []

    def recorded(smiles, featuriser, processes, wanted, **more):
        calls.append((len(smiles), {featuriser.names[i].startswith("morgan") for i in wanted}))
        return featurise_all(smiles, featuriser, processes, wanted, **more)

    monkeypatch.setattr(scoring, "featurise_all", recorded)
    scores_of(rows, bundle, threads=1)
    passed = (stage.quick.score(matrix) >= stage.cut).sum()
    assert [call for call in calls if call[1]] == [(len(rows), {True}), (passed, {True, False})]
    assert all(name.startswith("morgan") for name in bundle.drift_feature_names)


def test_rows_that_are_ruled_out_are_still_known_as_measured_or_repeated(labeled, bundle):
    new = ["OC(N)C(N)CCCCCCCCCCCS", "SCCCCCCCCCCCC(N)C(N)O.Cl", "OC(N)C(N)CCCCCCCCCCCCS", "C("]
    rows = pl.DataFrame({"smiles": [*(labeled["smiles"][:100] + ".O"), *new]})
    found = nccs_cli.select(rows, bundle=bundle, top=3)
    assert found.rows["membership_score"].max() < bundle.model.first_stage.floor
    counts = [found.summary[key] for key in ("already_measured", "selected", "repeated_picks")]
    assert counts == [100, 3, 1]


def test_there_is_no_first_stage_where_hits_are_common(labeled):
    assert fit(labeled[:300], target=">=0.5").model.first_stage is None
