from pathlib import Path

import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from tests.support import measured, scored


@pytest.mark.parametrize(
    ("rows", "target", "message"),
    [
        (200, ">99", "no hits.*0 hits and 200 nulls"),
        (200, "<99", "no nulls"),
        (12, ">0", "too few"),
    ],
)
def test_rows_that_teach_nothing_get_the_counts_and_the_range(rows, target, message):
    frame = measured(rows)
    with pytest.raises(NccsError, match=f'(?s){message}.*"y" runs from {frame["y"].min()} to'):
        nccs_cli.fit(frame, response="y", target=target)
    assert not Path("nccs-models").exists()


def fit(rows, target=">=1", **options):
    return nccs_cli.fit(rows, response="y", target=target, save=False, score="smoothed", **options)


def test_a_sorted_file_is_split_at_random():
    rows = measured(400).sort("y").with_row_index("w")
    places = fit(rows, weight_column="w").calibration.numbers["w"]
    assert len(places) == 120
    assert abs(places.mean() - 200) < 3 * 400 / np.sqrt(12 * 120)


def test_rare_hits_are_reused_and_then_fdp_threshold_is_refused():
    rare, common = fit(measured(400), ">=2.2"), fit(measured(400))
    assert rare.describe()["fitting"]["reused_hits"] == rare.calibration.reference.hit.sum() > 0
    assert (rare.describe()["auroc"], common.describe()["fitting"]["reused_hits"]) == (None, 0)
    with pytest.raises(NccsError, match="--no-reuse-hits"):
        nccs_cli.select(measured(9), bundle=rare, method="fdp-threshold")


@pytest.mark.parametrize("reuse_hits", [False, True])
def test_one_row_of_each_held_out_group_calibrates_and_none_of_a_null_group_trains(reuse_hits):
    rows = measured(450).with_columns(g=np.arange(450) % 150)
    bundle = fit(rows, group="g", reuse_hits=reuse_hits)
    calibration = bundle.calibration
    assert calibration.numbers["g"].n_unique() == len(calibration) == 45
    assert not set(calibration.hashes["group"].filter(~calibration.reused)) & set(
        bundle.trained["group"]
    )


def test_a_score_column_trains_nothing_and_may_run_downward():
    rows = scored(range(1, 10), [-3.0])
    bundle = nccs_cli.fit(rows, response="y", target="=1", score_column="s", lower_is_better=True)
    picks = nccs_cli.select(pl.DataFrame({"s": [0.5]}), bundle=bundle, q=0.1).rows
    assert picks["membership_score", "p_value", "selected"].rows() == [(-0.5, 0.1, True)]


def test_several_labeled_files_may_differ_in_dialect_and_order():
    rows = measured(200)
    rows[:90].write_csv("a.csv")
    rows[90:].select(rows.columns[::-1]).rename(str.upper).write_csv(
        "b.csv", separator=";", decimal_comma=True
    )
    assert fit(["a.csv", "b.csv"]).model == fit(rows).model
