import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rdkit import DataStructs
from scipy.spatial.distance import cdist

from nccs_cli.scoring.kernel.similarity import Fingerprints, Landmarks
from nccs_cli.training.kernel.tuning import plain_kernel


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    width=st.sampled_from([1, 8, 13, 256]),
    count=st.sampled_from([1, 255, 257, 600]),
    density=st.sampled_from([0.02, 0.5, 1]),
)
def test_tanimoto_is_rdkits(seed, width, count, density):
    present = np.random.default_rng(seed).random((count + 5, 8 * width)) < density
    present[:, 0] = True
    bits = np.packbits(present, axis=1)
    vectors = [DataStructs.CreateFromBinaryText(row.tobytes()) for row in bits]
    expected = [DataStructs.BulkTanimotoSimilarity(own, vectors[5:]) for own in vectors[:5]]
    np.testing.assert_allclose(Fingerprints(bits[5:]).tanimoto(bits[:5]), expected, rtol=1e-6)


def test_an_empty_fingerprint_is_like_no_other():
    bits = np.array([[0], [3]], np.uint8)
    assert Fingerprints(bits).tanimoto(bits).tolist() == [[0, 0], [0, 1]]


def test_fingerprints_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="differ in length"):
        Fingerprints(np.ones((2, 8), np.uint8)).tanimoto(np.ones((2, 16), np.uint8))


def test_the_kernel_is_min_max_on_counts_plus_closeness_of_descriptors_and_levels():
    rng = np.random.default_rng(0)
    numbers, levels = rng.uniform(0, [1, 900], (300, 2)), rng.integers(0, 3, (300, 1))
    counts = rng.integers(0, 5, (300, 20))
    matrix = np.c_[numbers, levels, counts].astype(np.float32)
    kernel = plain_kernel(matrix, numbers, [range(3, 14), range(14, 23)], [0, 1, 2], [2])
    points = kernel.describe(matrix)

    def min_max(a, b):
        return np.minimum(a, b).sum() / np.maximum(a, b).sum()

    standard = numbers / numbers.std(axis=0)
    squares = cdist(standard[:9], standard, "sqeuclidean") + 8 * (levels[:9] != levels.T)
    expected = sum(cdist(own[:9], own, min_max) for own in np.split(counts, [11], axis=1))
    found = Landmarks(kernel, points).similarities(points[:9])
    np.testing.assert_allclose(found, expected + 1 / (1 + squares), rtol=1e-5)
