import numpy as np
import pytest
from scipy.spatial.distance import cdist

from nccs_cli.labeled.neighbours import Scale, nearest, nearest_other


def families(rng, count, size):
    """Packed bits: each family is a common core with a few bits changed."""
    cores = np.repeat(rng.random((count, 256)) < 0.15, size, axis=0)
    return np.packbits(cores ^ (rng.random(cores.shape) < 0.01), axis=1), np.repeat(
        range(count), size
    )


@pytest.mark.parametrize("metric", ["euclidean", "jaccard"])
def test_the_closest_row_is_that_of_a_plain_search(metric):
    rng = np.random.default_rng(0)
    if metric == "jaccard":
        points = families(rng, 30, 4)[0]
        plain = np.unpackbits(points, axis=1).astype(bool)
    else:
        points = plain = rng.standard_normal((120, 5), dtype=np.float32)
    distances = cdist(plain, plain, metric)
    np.testing.assert_allclose(
        nearest(points[:50], points[50:])[1], distances[:50, 50:].min(axis=1)
    )
    groups = rng.integers(0, 9, 120).astype(np.uint64)
    distances[np.eye(120, dtype=bool) | ((groups[:, None] == groups) & (groups != 0))] = np.inf
    np.testing.assert_allclose(nearest_other(points, np.arange(120), groups), distances.min(axis=1))


def test_units_gaps_and_level_codes_do_not_distort_distances():
    rows = np.array([[0, 0, np.nan], [2, 9, 1], [2, 1, np.inf], [0, 0, np.nan]], np.float32)
    points, wider = (Scale.of(m, [1])(m) for m in (rows, rows * np.float32([1000, 1, 1])))
    np.testing.assert_allclose(points, wider)
    assert np.isfinite(points).all()
    assert (points[0] == points[3]).all()
