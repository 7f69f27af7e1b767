import numpy as np
import pytest

from nccs_cli.labeled.clusters import cluster, similar_together, towards_clusters
from tests.labeled.test_neighbours import families


def test_series_are_found_and_kept_together():
    rng = np.random.default_rng(1)
    bits, family = families(rng, 12, 10)
    assert len(set(zip(cluster(bits, rng), family, strict=True))) == 12
    shuffled = rng.permutation(120)
    order = family[shuffled][similar_together(bits[shuffled])]
    assert np.count_nonzero(np.diff(order)) < 15


def test_a_cluster_that_no_single_coordinate_shows_lies_beyond_the_usual_rows():
    usual, points, others = np.split(
        np.random.default_rng(0).standard_normal((2200, 50), dtype=np.float32), [2000, 2100]
    )
    points[:30, :10] += 1.8
    others[:30, :10] += 1.8
    along = towards_clusters(points, usual)
    is_beyond = (along(others) > along(usual).max(axis=0)).any(axis=1)
    assert is_beyond[:30].mean() > 0.7
    assert is_beyond[30:].mean() < 0.1
    assert (others[:30] > usual.max(axis=0)).any(axis=1).mean() < 0.7


@pytest.mark.parametrize("kind", ["bits", "levels", "constant"])
def test_equal_rows_lie_equally_far_along(kind):
    rng = np.random.default_rng(0)
    rows = rng.integers(0, 1 if kind == "constant" else 3, (500, 40))
    rows = rows.astype(np.uint8) if kind == "bits" else rows.astype(np.float32) / 7
    along = towards_clusters(rows[:60], rows)
    assert along(rows).shape[1] > 0
    assert np.array_equal(np.concatenate([along(row[None]) for row in rows]), along(rows))
