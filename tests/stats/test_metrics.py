import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nccs_cli.stats.metrics import auroc, average_precision
from nccs_cli.stats.splits import draw_share, folds, number_groups, one_per_group

scores = st.lists(st.integers(0, 5), min_size=1, max_size=20)


@given(scores, scores)
def test_auroc_is_the_chance_that_a_hit_outscores_a_null(hits, nulls):
    expected = np.mean([(h > n) + (h == n) / 2 for h in hits for n in nulls])
    is_hit = np.arange(len(hits + nulls)) < len(hits)
    assert auroc(np.array(hits + nulls, float), is_hit) == pytest.approx(expected)


def test_average_precision_counts_ties_against_the_score():
    hit = np.array([True, True, False, False, True])
    assert average_precision(np.array([5.0, 4, 4, 2, 1]), hit) == pytest.approx(
        (1 + 2 / 3 + 3 / 5) / 3
    )


@given(st.lists(st.integers(1, 12), min_size=30, max_size=80).filter(lambda g: len(set(g)) > 3))
def test_replicates_stay_together_in_every_split(labels):
    rng, groups = np.random.default_rng(0), number_groups(np.array(labels, np.uint64))
    for side in draw_share(groups, 0.3, rng), folds(groups, rng.random(len(groups)) < 0.3, 4, rng):
        assert len(set(zip(labels, side, strict=True))) == len(set(labels))
    assert sorted(np.array(labels)[one_per_group(groups, rng)]) == sorted(set(labels))
