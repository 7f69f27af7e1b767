import numpy as np
import pytest

from nccs_cli.stats.drift import compare
from nccs_cli.stats.simulation import SETTINGS


def comparisons(change=None, keep_hits=1.0, rows=300, batches=60):
    """In the interval setting a shift in x2 is easily taken for a change of hit rate."""
    rng, law = np.random.default_rng(0), SETTINGS["interval"]
    for _ in range(batches):
        labeled, y = law.draw(900, rng)
        x, response = law.draw(3 * rows, rng)
        x = x[(np.abs(response) > 0.35) | (rng.random(len(x)) < keep_hits)][:rows]
        if change:
            x[:, 1] = change(x[:, 1])
        yield compare(labeled, np.abs(y) <= 0.35, np.ones(900), x)


@pytest.mark.parametrize("rows", [15, 300, 5000])
@pytest.mark.parametrize("keep_hits", [1.0, 0.0])
def test_no_shift_or_another_hit_rate_is_no_drift(keep_hits, rows):
    assert np.mean([bool(c.moved) for c in comparisons(keep_hits=keep_hits, rows=rows)]) <= 0.05


@pytest.mark.parametrize(
    "change", [lambda x: x * 1000, lambda x: x + 1, lambda x: x - 1, lambda x: x * np.nan]
)
def test_a_moved_feature_is_named(change):
    assert np.mean([c.moved[:1] == [1] for c in comparisons(change)]) >= 0.95


def test_a_shift_that_is_significant_but_small_is_no_drift():
    rng = np.random.default_rng(1)
    labeled, x = rng.standard_normal((2, 20_000, 2))
    hit = rng.random(20_000) < 0.3
    assert compare(labeled, hit, np.ones(20_000), x + 0.1).moved == []
    assert compare(labeled, hit, np.ones(20_000), x + np.array([0, 0.5])).moved == [1]


def test_a_change_of_hit_rate_is_noticed_by_itself():
    assert np.mean([c.hit_rate_changed for c in comparisons()]) <= 0.05
    thinned = list(comparisons(keep_hits=0.1))
    assert np.mean([c.hit_rate_changed for c in thinned]) >= 0.95
    assert np.mean([c.candidate_hit_rate for c in thinned]) == pytest.approx(0.085, abs=0.05)
