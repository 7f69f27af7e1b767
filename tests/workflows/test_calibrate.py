import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.stats.metrics import auroc
from tests.support import measured

FRESH = measured(150, seed=7)


def fit(rows, **options):
    return nccs_cli.fit(rows, response="y", target=">=1", save=False, **options)


def p_values(bundle):
    rows = nccs_cli.select(FRESH, bundle=bundle, all_rows=True, method="pooled").rows
    return rows["p_value", "q_value"].rows()


def skill(bundle, rows):
    scores = nccs_cli.select(rows, bundle=bundle, all_rows=True).rows["membership_score"]
    return auroc(scores.to_numpy(), rows["y"].to_numpy() >= 1)


def last_run(bundle):
    return bundle.describe()["calibrations"][-1]


@pytest.fixture(scope="module")
def plain():
    return fit(measured(300))


@pytest.mark.parametrize(
    "options", [{}, {"id": "id"}, {"reuse_hits": True}, {"group": "id", "reuse_hits": True}]
)
def test_calibrating_on_the_training_file_changes_no_p_value(options, monkeypatch):
    monkeypatch.setattr("nccs_cli.training.cross_validation._CHECKPOINTS", (400,))
    monkeypatch.setattr("nccs_cli.training.recipes._WIDE", 0)
    once = measured(240, noise=2)
    rows = pl.concat([once, once[:40], once[:40].with_columns(y=-pl.col("y"))])
    bundle = fit(rows, **options)
    assert skill(bundle, once[40:]) > skill(bundle, measured(500, seed=9, noise=2)) + 0.05

    rows.reverse().write_csv("again.csv")
    again = nccs_cli.calibrate("again.csv", bundle=bundle)
    assert p_values(again) == p_values(bundle)
    assert last_run(again)["trained_on"] == bundle.trained.height


def test_a_grown_file_adds_only_its_new_rows(plain):
    grown = nccs_cli.calibrate(pl.concat([FRESH, measured(300)]), bundle=plain)
    assert (len(grown.calibration), last_run(grown)["trained_on"]) == (240, 210)


def test_append_never_counts_a_row_twice(plain):
    once = nccs_cli.calibrate(FRESH, bundle=plain, append=True)
    twice = nccs_cli.calibrate(pl.concat([measured(300), FRESH]), bundle=once, append=True)
    assert len(once.calibration) == len(twice.calibration) == 240
    assert last_run(twice)["already_calibrating"] == 240


def test_with_no_file_the_held_out_rows_come_back(plain):
    replaced = nccs_cli.calibrate(FRESH, bundle=plain)
    assert len(replaced.calibration) == 150
    assert p_values(nccs_cli.calibrate(bundle=replaced)) == p_values(plain) != p_values(replaced)


@pytest.mark.parametrize(
    "edit",
    [
        lambda rows: rows.with_columns(pl.col("a", "b").round(2)),
        lambda rows: rows.with_columns(id="new" + pl.col("id")),
        lambda rows: rows.drop("id").with_columns(pl.col("y") + 0.01),
    ],
    ids=["rounded features", "new ids", "no ids and corrected responses"],
)
def test_edited_training_rows_are_still_recognised(model, edit):
    assert last_run(nccs_cli.calibrate(edit(measured(1500)), bundle=model))["trained_on"] == 1050


def test_new_rows_that_look_like_old_ones_by_chance_are_kept_if_they_have_ids(caplog):
    def coarse(seed):
        return measured(400, seed).with_columns(pl.col("a", "b", "c").sign(), y=pl.col("y") >= 1)

    assert len(nccs_cli.calibrate(coarse(1), bundle=fit(coarse(0), id="id")).calibration) == 400
    assert not caplog.text
    assert len(nccs_cli.calibrate(coarse(1)[:200], bundle=fit(coarse(0))).calibration) == 200
    assert "Fit with --id COLUMN" in caplog.text


@pytest.mark.parametrize("options", [{}, {"id": "id"}])
def test_appending_keeps_fresh_rows_that_tie_at_a_saturated_score(options):
    def batch(seed):
        return measured(200, seed).with_columns(s=pl.col("a").clip(None, 1), y=pl.col("y") >= 1)

    bundle = fit(batch(0), score_column="s", **options)
    for seed in range(1, 6):
        bundle = nccs_cli.calibrate(batch(seed), bundle=bundle, append=True)
    assert (bundle.calibration.reference.scores == 1).sum() == sum(
        (batch(seed)["s"] == 1).sum() for seed in range(6)
    )
    again = nccs_cli.calibrate(batch(3), bundle=bundle, append=True)
    assert last_run(again)["already_calibrating"] >= 195


@pytest.mark.parametrize("append", [False, True])
@pytest.mark.parametrize("holdout", [0, 0.4])
def test_a_file_saved_with_fewer_digits_is_recognised_without_ids(append, holdout):
    rows = measured(300).with_columns(pl.col("a", "b", "c", "y") / 3 * 2.9)
    bundle = fit(rows, holdout=holdout)
    resaved = pl.concat([rows.with_columns(pl.col(pl.Float64).round(6)), FRESH])
    found = last_run(nccs_cli.calibrate(resaved, bundle=bundle, append=append))
    assert 0.98 <= found["trained_on"] / bundle.trained.height <= 1


def test_overlapping_snapshots_count_once_with_ids_and_get_a_warning_without(model, plain, caplog):
    old, grown = measured(1500), pl.concat([measured(1500), FRESH])
    assert len(nccs_cli.calibrate([old, grown, FRESH], bundle=model).calibration) == 450 + 150
    nccs_cli.calibrate([measured(300), measured(300)], bundle=plain)
    assert "If the files overlap" in caplog.text


def test_training_rows_edited_beyond_recognition_are_suspected_by_their_scores(monkeypatch, caplog):
    monkeypatch.setattr("nccs_cli.training.cross_validation._CHECKPOINTS", (400,))
    monkeypatch.setattr("nccs_cli.training.recipes._WIDE", 0)

    def noisy(seed):
        extra = pl.DataFrame(np.random.default_rng(seed + 50).standard_normal((400, 10)))
        return measured(400, seed, noise=2).hstack(extra)

    rows = noisy(0)
    bundle = fit(rows, holdout=0)
    nccs_cli.calibrate(noisy(1), bundle=bundle)
    assert not caplog.text
    nccs_cli.calibrate(rows.with_columns(pl.col("a", "b", "c") * 1.01), bundle=bundle)
    assert "does much better" in caplog.text


def test_nulls_that_score_suspiciously_low_are_pointed_out(plain, caplog):
    nccs_cli.calibrate(FRESH.with_columns(pl.col("a", "b") - 2), bundle=plain)
    assert "does much better" in caplog.text


def test_holdout_0_needs_fresh_rows_before_it_can_select():
    bundle = fit(measured(100), holdout=0)
    with pytest.raises(NccsError, match="not calibrated"):
        p_values(bundle)
    with pytest.raises(NccsError, match="held out no rows"):
        nccs_cli.calibrate(bundle=bundle)
    with pytest.raises(NccsError, match="trained on 100"):
        nccs_cli.calibrate(measured(100), bundle=bundle)
    calibrated = nccs_cli.calibrate(FRESH, bundle=bundle, append=True)
    assert calibrated.calibration.reference.nulls == np.sum(FRESH["y"].to_numpy() < 1)
