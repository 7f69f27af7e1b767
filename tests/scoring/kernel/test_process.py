import os
import subprocess
import sys
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from nccs_cli.scoring.kernel.process import GaussianProcess
from nccs_cli.training.kernel.learner import KernelLearner
from nccs_cli.training.training_set import TrainingSet

SCORE_ELSEWHERE = """
import sys, numpy as np
from pathlib import Path
from nccs_cli.scoring.kernel.process import GaussianProcess
members = {f"stored/{file.name}": file.read_bytes() for file in Path("stored").iterdir()}
np.save("scores.npy", GaussianProcess.load(members, "stored").score(np.load("rows.npy")))
"""


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    return np.c_[rng.standard_normal((900, 5)), rng.poisson(0.4, (900, 64))].astype(np.float32)


@pytest.fixture(scope="module")
def process(rows):
    """Two conditions, of which one is a union, on more landmarks than fill two tiles."""
    x = rows[:300]
    y = np.c_[x[:, 0] + x[:, 5], x[:, 1]].astype(float)
    distances = np.c_[np.abs(y[:, 0]) - 1, y[:, 1]]
    data = TrainingSet(x, [], np.arange(300), distances >= 0, distances, y, (range(5, 69),))
    return KernelLearner.tuned(data, 0).fit()


def test_the_score_is_the_log_odds_of_the_predicted_mass_in_the_target(process, rows):
    means, variance = process.predict(rows[300:])
    first, second = (stats.t(4, own, np.sqrt(variance)) for own in means.T)
    (_, _, below), (_, above, _), (_, edge, _) = process.intervals
    expected = special.logit((first.cdf(below) + first.sf(above)) * second.sf(edge))
    np.testing.assert_allclose(process.score(rows[300:]), expected, atol=1e-6)


@settings(max_examples=25)
@given(seed=st.integers(0, 1000), size=st.integers(1, 600), order=st.sampled_from("CF"))
def test_a_rows_score_does_not_depend_on_its_batch(process, rows, seed, size, order):
    batch = np.random.default_rng(seed).integers(len(rows), size=size)
    found = process.score(np.array(rows[batch], order=order))
    assert found.tobytes() == process.score(rows)[batch].tobytes()


def test_a_processor_without_wide_vectors_gives_the_same_bits(process, rows, tmp_path):
    (tmp_path / "stored").mkdir()
    for name, data in process.members("stored").items():
        (tmp_path / name).write_bytes(data)
    np.save("rows.npy", rows)
    portable = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", SCORE_ELSEWHERE], env=os.environ | portable, check=True)
    assert np.load("scores.npy").tobytes() == process.score(rows).tobytes()


def test_missing_and_infinite_descriptors_get_a_finite_score(process, rows):
    odd = rows[:4].copy()
    odd[:, :5] = np.array([np.nan, np.inf, -np.inf, 3e38])[:, None]
    assert np.isfinite(process.score(odd)).all()


@pytest.mark.parametrize("name", ["coefficients", "tiles"])
def test_arrays_that_do_not_fit_together_are_refused(process, name):
    assert GaussianProcess.load(process.members("k"), "k") == process
    cut = replace(process, **{name: getattr(process, name)[:, 1:]})
    with pytest.raises(ValueError, match="do not fit together"):
        GaussianProcess.load(cut.members("k"), "k")


def test_a_pickled_array_is_refused(process):
    np.save(pickled := BytesIO(), np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="allow_pickle"):
        GaussianProcess.load(process.members("k") | {"k/bits.npy": pickled.getvalue()}, "k")
