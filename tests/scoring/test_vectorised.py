import os
import subprocess
import sys

import lightgbm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nccs_cli.scoring.forest import Forest, blend
from nccs_cli.scoring.model import Model, vectorised_scores, with_column

ZERO = np.float32(1e-35)
SPECIAL = [np.nan, np.inf, -np.inf, 0.0, -0.0, ZERO, -ZERO, 2e-35, -2e-35, -0.5, -1, 2.5, 400, 3e9]


def grown(seed, missing=0.1, levels=6, rounds=9, **parameters):
    rng = np.random.default_rng(seed)
    x = np.c_[
        rng.standard_normal((1500, 2)), rng.integers(-2, 3, 1500), rng.integers(0, levels, 1500)
    ].astype(np.float32)
    y = (
        np.sin(3 * x[:, 0])
        + x[:, 1] * (x[:, 2] == 0)
        + rng.standard_normal(levels)[x[:, 3].astype(int)]
    )
    gaps = rng.random(x.shape) < missing
    x[gaps], x[:20, 1] = np.nan, np.inf
    y += gaps @ rng.standard_normal(4)
    parameters |= {
        "verbosity": -1,
        "num_threads": 1,
        "min_data_in_leaf": 2,
        "min_data_per_group": 1,
    }
    data = lightgbm.Dataset(x, y, categorical_feature=[3])
    return lightgbm.train(parameters, data, rounds), x


def awkward_rows(forest, x, seed):
    """Ordinary rows, with cells replaced by special values, thresholds and their neighbours."""
    rng = np.random.default_rng(seed)
    with np.errstate(over="ignore"):
        edges = forest.column("threshold").astype(np.float32)
        pool = np.r_[edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)]
    rows = x[rng.integers(len(x), size=rng.integers(1, 3000))]
    for values in (pool, SPECIAL) if len(pool) else (SPECIAL,):
        rows = np.where(rng.random(rows.shape) < 0.25, rng.choice(values, rows.shape), rows)
    return rows.astype(np.float32)


@settings(max_examples=80)
@given(
    seed=st.integers(0, 10_000),
    missing=st.sampled_from([0, 0.1]),
    levels=st.sampled_from([3, 40, 300]),
    rounds=st.integers(1, 14),
    num_leaves=st.sampled_from([2, 5, 32]),
    zero_as_missing=st.booleans(),
    extra_trees=st.booleans(),
)
def test_scores_equal_lightgbms_bit_for_bit(seed, **parameters):
    booster, x = grown(seed, **parameters)
    forest = Forest(booster.model_to_string())
    rows = awkward_rows(forest, x, seed)
    assert (
        vectorised_scores(forest, rows).tobytes() == booster.predict(rows, raw_score=True).tobytes()
    )


@pytest.mark.parametrize(
    "parameters", [{"max_bin": 1400, "rounds": 150}, {"min_gain_to_split": 1e9}]
)
def test_many_thresholds_on_one_feature_or_none_at_all(parameters):
    booster, x = grown(0, **parameters)
    forest = Forest(booster.model_to_string())
    rows = awkward_rows(forest, x, 1)
    assert (
        vectorised_scores(forest, rows).tobytes() == booster.predict(rows, raw_score=True).tobytes()
    )


def test_a_blend_is_the_weighted_sum_of_its_members():
    (first, x), (second, _) = grown(1), grown(2, levels=40)
    both = blend([(Forest(first.model_to_string()), 0.25), (Forest(second.model_to_string()), 2.0)])
    expected = 0.25 * first.predict(x) + 2 * second.predict(x)
    np.testing.assert_allclose(both.predict(x), expected, atol=1e-12)
    assert vectorised_scores(both, x).tobytes() == both.predict(x).tobytes()


def test_two_stages_and_many_threads_change_no_bit():
    base, x = grown(3)
    wider = lightgbm.Dataset(with_column(x, base.predict(x)), base.predict(x) ** 2)
    top = lightgbm.train({"verbosity": -1, "num_threads": 1}, wider, 10)
    model = Model((Forest(base.model_to_string()), Forest(top.model_to_string())))
    rows = np.tile(x, (50, 1))
    expected = top.predict(with_column(rows, base.predict(rows)))
    assert model.score(rows, vectorised=True, threads=3).tobytes() == expected.tobytes()
    assert model.score(rows, vectorised=False).tobytes() == expected.tobytes()


def test_a_processor_without_avx512_gives_the_same_bits(tmp_path):
    portable = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        __file__,
        "-k",
        "bit_for_bit",
    ]
    done = subprocess.run(command, env=os.environ | portable, capture_output=True, text=True)
    assert (done.returncode, list(tmp_path.rglob("*.nbc")) != []) == (0, True), done.stdout
