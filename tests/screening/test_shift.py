import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.stats.weighted import effective_size
from tests.support import measured

WEIGHT = (0.8 * pl.col("a")).exp().alias("w")
SHIFTED = measured(2000, seed=3).with_columns(pl.col("a") + 0.8).with_columns(WEIGHT).drop("y")


@pytest.fixture(scope="module")
def bundle():
    rows = measured(2500).with_columns(WEIGHT)
    return nccs_cli.fit(rows, response="y", target=">=1", drop="w", save=False)


def test_known_weights_give_weighted_p_values_and_leave_bh_empty(bundle):
    found = nccs_cli.select(SHIFTED, bundle=bundle, weight_column="w", all_rows=True)
    rows, reference = found.rows, bundle.calibration.reference
    weights = bundle.calibration.numbers["w"].to_numpy() * ~reference.hit
    above = (reference.scores >= rows["membership_score"].to_numpy()[:, None]) @ weights
    np.testing.assert_allclose(rows["p_value"], (above + rows["w"]) / (weights.sum() + rows["w"]))
    assert rows["q_bh", "selected_bh", "q_value"].null_count().row(0) == (2000,) * 3
    assert found.summary["effective_null_calibration_rows"] == pytest.approx(
        effective_size(weights)
    )
    assert (found.summary["false_picks_bound"], found.summary["guarantee"]) == (
        None,
        "finite-sample",
    )
    assert rows["selected"].sum() == found.summary["selected"] > 500


def test_only_the_shift_that_weights_leave_unexplained_is_drift(bundle):
    assert nccs_cli.select(SHIFTED, bundle=bundle).summary["drift"]["features"] == ["a"]
    moved = SHIFTED.with_columns(pl.col("c") * 100)
    assert nccs_cli.select(moved, bundle=bundle, weight_column="w").summary["drift"][
        "features"
    ] == ["c"]


def test_estimated_weights_come_close_to_the_true_ones_and_are_called_approximate(bundle):
    found = nccs_cli.select(SHIFTED, bundle=bundle, shift="estimate")
    true = bundle.calibration.numbers["w"].to_numpy()
    assert np.corrcoef(np.log(found.findings.weights), np.log(true))[0, 1] > 0.9
    assert found.summary["guarantee"] == "approximate"


def test_a_bad_weight_rejects_its_candidate_and_absent_ones_are_an_error(bundle, model):
    broken = SHIFTED[:4].with_columns(w=pl.Series([1, 0, -1, None]))
    assert nccs_cli.select(broken, bundle=bundle, weight_column="w").summary["rejected"] == 3
    with pytest.raises(NccsError, match='no weights in a column "w"'):
        nccs_cli.select(SHIFTED, bundle=model, weight_column="w")


@pytest.mark.parametrize(("method", "detected"), [("storey", False), ("pooled", True)])
def test_fewer_hits_are_drift_only_for_methods_that_assume_the_hit_rate(bundle, method, detected):
    poorer = measured(3000, seed=4).filter(pl.col("y") < 1)
    summary = nccs_cli.select(poorer, bundle=bundle, method=method).summary
    assert (summary["drift"]["detected"], summary["drift"]["features"]) == (detected, [])
    assert any("hit rate has changed" in text for text in summary["warnings"]) == detected
