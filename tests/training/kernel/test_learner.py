import numpy as np
import polars as pl
import pytest
from scipy.optimize import approx_fprime
from threadpoolctl import threadpool_limits

import nccs_cli
from nccs_cli.stats.metrics import auroc
from nccs_cli.training import cross_validation
from nccs_cli.training.cross_validation import hold_back
from nccs_cli.training.kernel import learner as learning
from nccs_cli.training.kernel import tuning
from nccs_cli.training.kernel.learner import KernelLearner
from nccs_cli.training.training_set import TrainingSet
from tests.support import measured, molecules


def examples(x, y, groups=None):
    groups, y = np.arange(len(x)) if groups is None else groups, y[:, None]
    return TrainingSet(x.astype(np.float32), [], groups, y >= 1, y - 1, y)


@pytest.fixture(scope="module")
def learner():
    rows = measured(400)
    return KernelLearner.tuned(
        examples(rows.select("a", "b", "c").to_numpy(), rows["y"].to_numpy()), 0
    )


@pytest.mark.parametrize("most", [400, 150])
def test_predictions_are_those_of_the_textbook_formulas(learner, most, monkeypatch):
    monkeypatch.setattr(learning, "MOST_LANDMARKS", most)
    monkeypatch.setattr(learning, "_ROWS_AT_ONCE", 130)
    process, new = learner.fit(), measured(50, 1).select("a", "b", "c").to_numpy().astype("f4")
    landmarks, prior, noise = process.landmarks, learner.kernel.weights.sum(), learner.noise
    known, unknown, among = (
        landmarks.similarities(points).astype(float)
        for points in (*map(learner.kernel.describe, [learner.data.matrix, new]), landmarks.points)
    )
    if most < 400:
        inverse = np.linalg.inv(among + noise / 4 * np.eye(most))
        known, unknown = known @ inverse @ known.T, unknown @ inverse @ known.T
    np.fill_diagonal(known, prior + noise)
    weights = np.linalg.solve(known, unknown.T).T

    means, variance = process.predict(new)
    assert len(landmarks.points) == most
    np.testing.assert_allclose(means, weights @ learner.responses.values, atol=2e-3)
    np.testing.assert_allclose(variance, prior + noise - (weights * unknown).sum(1), atol=3e-3)


def test_tuning_finds_the_noise_and_the_feature_that_does_not_matter(learner):
    a, b, c = learner.kernel.relevances
    assert c < min(a, b) / 2
    assert learner.noise == pytest.approx(0.09 / 2.09, rel=0.3)


def test_the_gradient_is_that_of_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    x, y, start = (rng.standard_normal(shape) for shape in [(30, 3), (30, 2), 7])
    blocks = [tuning._Block([np.corrcoef(rng.random((30, 40)))], x, y)]
    expected = approx_fprime(start, lambda at: tuning._cost(at, blocks)[0], 1e-6)
    np.testing.assert_allclose(tuning._cost(start, blocks)[1], expected, rtol=1e-3, atol=1e-4)


def test_the_model_does_not_depend_on_the_threads_of_blas(learner):
    with threadpool_limits(1):
        first = KernelLearner.tuned(learner.data, 0).fit()
    with threadpool_limits(3):
        assert KernelLearner.tuned(learner.data, 0).fit() == first


def test_rare_hits_are_all_landmarks(learner):
    hit = learner.data.hit
    assert hit[learner.order[: 2 * hit.sum()]].sum() == hit.sum() < len(hit) / 3


def test_replicates_do_not_vouch_for_each_other():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(150), 3)
    x, y = rng.standard_normal((150, 8))[groups], 1 + rng.standard_normal(150)[groups]
    areas = [
        auroc(KernelLearner.tuned(data, 0).out_of_fold(hold_back(data, 0)), data.hit)
        for data in (examples(x, y, groups), examples(x, y))
    ]
    assert areas[0] < 0.65 < 0.9 < areas[1]


Y, Z = pl.col("y"), pl.col("a") - pl.col("b")
TARGETS = {
    "interval": ("[0,1.5]", Y, Y.is_between(0, 1.5)),
    "union": ("<=-1.5 or >=1", Y, (Y <= -1.5) | (Y >= 1)),
    "two conditions": (["y>=0", "z<=0"], Y, (Y >= 0) & (Z <= 0)),
    "0/1": ("=1", (Y >= 1).cast(int), Y >= 1),
    "labels": ("{true}", (Y >= 1).cast(str), Y >= 1),
    "whole numbers": (">=1", Y.floor(), Y >= 1),
    "skewed": ("[1,1000]", 100**Y, Y.is_between(0, 1.5)),
    "censored": ("<=0", pl.when(Y > 0).then(pl.lit(">0")).otherwise(Y.cast(str)), Y <= 0),
    "undecided": ("<=0", pl.when(Y > 1).then(pl.lit(">-9")).otherwise(Y.cast(str)), Y <= 0),
}


@pytest.mark.parametrize("kind", TARGETS)
def test_the_kernel_serves_every_kind_of_target(kind):
    target, response, is_hit = TARGETS[kind]
    rows, new = measured(300).with_columns(y=response, z=Z), measured(400, seed=1)
    options = {"response": None if kind == "two conditions" else "y", "feature": ["a", "b", "c"]}
    bundle = nccs_cli.fit(rows, target=target, score="kernel", save=False, **options)
    scores = bundle.model.score(new.select("a", "b", "c").to_numpy().astype(np.float32))
    assert auroc(scores, new.select(is_hit).to_series().to_numpy()) > 0.93


def test_columns_beside_the_molecule_count_even_with_gaps_and_infinities():
    rows = molecules(200).with_columns(dose=np.random.default_rng(0).standard_normal(200))
    rows = rows.with_columns(y=Y + 5 * pl.col("dose"))
    rows[3, "dose"], rows[4, "dose"] = None, np.inf
    options = {"smiles": "smiles", "feature": "dose", "score": "kernel", "save": False}
    about = nccs_cli.fit(rows, response="y", target=">=1", **options).describe()
    assert (about["leading_features"][0]["name"], about["trees"]) == ("dose", 0)
    assert about["auroc"] > 0.9


@pytest.mark.parametrize(
    ("smiles", "score", "expected"),
    [(None, "auto", False), ("smiles", "auto", True), ("smiles", "trees", False)],
)
def test_by_default_the_kernel_contends_for_molecules_only(smiles, score, expected, monkeypatch):
    monkeypatch.setattr(cross_validation, "_blends", lambda count: [np.full(count, 1 / count)])
    rows = molecules(30) if smiles else measured(30).drop("id")
    options = {"response": "y", "target": ">=0.5", "smiles": smiles, "score": score}
    assert (nccs_cli.fit(rows, save=False, **options).model.kernel is not None) == expected
