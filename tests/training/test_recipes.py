from typing import get_args

import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli.options import Recipe
from nccs_cli.training import losses
from nccs_cli.training.training_set import TrainingSet
from tests.support import measured


def fit(frame, **options):
    return nccs_cli.fit(frame, response="y", target=">=1", id="id", save=False, **options)


@pytest.mark.parametrize("reuse_hits", [False, True])
@pytest.mark.parametrize("recipe", get_args(Recipe))
def test_null_calibration_rows_have_no_influence_on_the_model(recipe, reuse_hits):
    rows = (
        measured(300)
        .with_row_index("w")
        .with_columns(kind="sign " + pl.col("c").sign().cast(pl.String))
    )
    options = {"score": recipe, "reuse_hits": reuse_hits, "weight_column": "w"}
    first = fit(rows, **options)
    held = first.calibration.numbers["w"].filter(~first.calibration.reference.hit).cast(pl.UInt32)

    def changed(name, value):
        return pl.when(pl.col("w").is_in(held.to_list())).then(value).otherwise(name).alias(name)

    other = rows.with_columns(
        changed("a", pl.col("a") * -1000),
        changed("b", None),
        changed("kind", pl.col("id")),
        changed("y", pl.col("y") - 50),
    )
    second = fit(other, **options)
    assert (second.model, second.manifest.features) == (first.model, first.manifest.features)
    assert (
        second.calibration.reference.scores.tolist() != first.calibration.reference.scores.tolist()
    )

    unseen = measured(500, seed=5).with_columns(kind=pl.lit("1.0x"))
    scores = nccs_cli.select(unseen, bundle=first, all_rows=True).rows["membership_score"]
    assert np.corrcoef(scores, unseen["y"])[0, 1] > 0.7
    assert all(forest.column("num_leaves").max() <= 32 for forest in first.model.stages)


@pytest.mark.parametrize("recipe", get_args(Recipe))
def test_features_with_nothing_in_them_select_nothing(recipe):
    rows = measured(60).with_columns(a=1.0, b=1.0, c=1.0)
    bundle = fit(rows, score=recipe, feature=["a", "b", "c"])
    assert nccs_cli.select(rows, bundle=bundle).summary["selected"] == 0


def examples(distances):
    distances = np.array(distances, dtype=float)[:, None]
    matrix, groups = distances.astype(np.float32), np.arange(len(distances))
    return TrainingSet(matrix, [], groups, distances >= 0, distances, distances)


def test_the_classifier_weighs_nulls_by_their_cost():
    loss = losses.classifier(3).objective(examples([1, -1, -2, -3]), None)
    assert loss.weights[1:].sum() == pytest.approx(3 * loss.weights[0])


def test_soft_labels_put_the_edge_between_whole_number_levels_and_ignore_outliers():
    soft = losses.smoothed(0.2).objective(examples([-2, -1, -1, 0, 0, 1]), None).labels
    assert soft[0] < soft[1] < 0.5 < soft[3] < soft[5]
    assert (
        soft.tolist()
        == losses.smoothed(0.2).objective(examples([-9e9, -1, -1, 0, 0, 1]), None).labels.tolist()
    )


def test_the_ranking_gradient_is_that_of_the_pairwise_loss():
    loss = losses.ranking().objective(examples([1, -1]), np.random.default_rng(0))
    slopes, _ = loss.kind(np.array([0.3, 0.1]))
    assert slopes == pytest.approx(np.array([-1, 1]) / (1 + np.exp(0.2)))
