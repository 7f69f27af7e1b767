from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nccs_cli.stats.metrics import fdp_and_power
from nccs_cli.stats.weighted import WeightedBatch, effective_size
from tests.support import at_most


def rows(low, high, most):
    return st.lists(st.tuples(st.integers(low, high), st.integers(1, 5)), min_size=1, max_size=most)


def literal(nulls, candidates, q, uniform):
    """The four steps as written, with one BH per candidate."""
    total, m = sum(w for _, w in nulls), len(candidates)
    above = [sum(w for g, w in nulls if g >= score) for score, _ in candidates]
    kept = {}
    for j, (score, w) in enumerate(candidates):
        others = [
            0 if i == j else Fraction(above[i] + w * (score >= g), total + w)
            for i, (g, _) in enumerate(candidates)
        ]
        size = max(k for k, value in enumerate(sorted(others), 1) if value <= q * k / m)
        if Fraction(above[j] + w, total + w) <= q * size / m:
            kept[j] = uniform * size
    best = max(r for r in range(m + 1) if sum(value <= r for value in kept.values()) >= r)
    return [j in kept and kept[j] <= best for j in range(m)]


@settings(max_examples=400)
@given(rows(0, 8, 30), rows(3, 12, 15), st.sampled_from([0.1, 0.25, 0.5, 0.7]), st.floats(0.01, 1))
def test_the_fast_form_equals_the_definition(nulls, candidates, q, uniform):
    batch = WeightedBatch.of(*np.array(nulls, float).T, *np.array(candidates, float).T)
    assert batch.select(q, uniform).tolist() == literal(
        nulls, candidates, Fraction(str(q)), uniform
    )


def test_true_weights_restore_the_guarantee_under_shift():
    rng, plain, weighted = np.random.default_rng(0), [], []
    for _ in range(500):
        x = np.r_[rng.standard_normal(1000), rng.standard_normal(200) + 1]
        signal = rng.standard_normal(1200)
        hit, scores, weights = signal > 0.8, signal + 0.5 * x, np.exp(x)
        nulls = np.flatnonzero(~hit[:1000])
        for found, w in (plain, np.ones(1200)), (weighted, weights):
            batch = WeightedBatch.of(scores[nulls], w[nulls], scores[1000:], w[1000:])
            found.append(fdp_and_power(batch.select(0.1, rng.random()), hit[1000:]))
    assert np.mean(plain, axis=0)[0] > 0.15
    assert at_most(np.array(weighted)[:, 0], 0.1)
    assert np.mean(weighted, axis=0)[1] > 0.2


def test_effective_size():
    assert effective_size(np.full(7, 3.0)) == 7
    assert effective_size(np.array([1.0, 3.0])) == 1.6
