import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from nccs_cli.errors import UsageError
from nccs_cli.stats import rules
from nccs_cli.stats.pvalues import Reference, randomized_ranks
from nccs_cli.stats.sample_size import nulls_needed

tied_scores = st.lists(st.integers(0, 12).map(float), min_size=1, max_size=40).map(np.array)
levels = st.sampled_from([0.05, 0.1, 0.2, 0.25, 0.3, 0.5, 0.7])


def reference(nulls, hits=()):
    return Reference(
        np.r_[nulls, hits].astype(float), np.arange(len(nulls) + len(hits)) >= len(nulls)
    )


def q_values(method, calibration, scores, q=0.1):
    ranks = calibration.ranks(np.asarray(scores, dtype=float))
    return rules.q_values(method, calibration.histogram(ranks), calibration, q)[ranks]


def literal_p(nulls, scores, rows):
    return [Fraction(1 + sum(null >= score for null in nulls), rows + 1) for score in scores]


def literal_bh(p, level):
    passing = [v for k, v in enumerate(sorted(p), 1) if v <= level * k / len(p)]
    return [bool(passing) and value <= passing[-1] for value in p]


@given(tied_scores, tied_scores)
def test_p_values_equal_their_definition(nulls, scores):
    calibration = reference(nulls, [3.0, 20.0])
    expected = list(map(float, literal_p(nulls, scores, len(nulls))))
    assert calibration.p_values(calibration.ranks(scores)).tolist() == expected


@given(tied_scores, tied_scores, st.floats(0.01, 1))
def test_randomized_p_values_equal_their_definition(nulls, scores, u):
    expected = [(nulls > s).sum() + u * (1 + (nulls == s).sum()) for s in scores]
    assert randomized_ranks(np.sort(nulls), scores, np.full(len(scores), u)).tolist() == expected


@pytest.mark.parametrize("method", ["bh", "by"])
@given(tied_scores, tied_scores)
def test_adjusted_values_equal_scipys(method, nulls, scores):
    p = list(map(float, literal_p(nulls, scores, len(nulls))))
    expected = false_discovery_control(p, method=method)
    np.testing.assert_allclose(q_values(method, reference(nulls), scores), expected, rtol=1e-12)


@pytest.mark.parametrize("method", ["bh", "by"])
def test_long_randomized_lists_equal_scipys(method):
    ranks = np.random.default_rng(0).random(5000) ** 4 * 100
    found = rules.randomized_q_values(method, ranks, reference(np.zeros(99)))
    np.testing.assert_allclose(found, false_discovery_control(ranks / 100, method=method), 1e-12)


@pytest.mark.parametrize("method", ["bh", "by", "storey", "pooled"])
@given(tied_scores, tied_scores, tied_scores, levels)
def test_decisions_equal_the_rule_in_exact_arithmetic(method, nulls, hits, scores, q):
    scores, level = scores + 5, Fraction(str(q))
    p = literal_p(nulls, scores, len(nulls) + len(hits) * (method == "pooled"))
    if method == "by":
        level /= sum(Fraction(1, k) for k in range(1, len(p) + 1))
    if method == "storey":
        half = Fraction(math.ceil((len(nulls) + 1) / 2), len(nulls) + 1)
        level /= (1 + sum(value >= half for value in p)) / (len(p) * (1 - half))
    assert (q_values(method, reference(nulls, hits), scores, q) <= q).tolist() == literal_bh(
        p, level
    )


@given(tied_scores, tied_scores, tied_scores, levels)
def test_fdp_threshold_takes_the_lowest_cut_with_few_enough_nulls(nulls, hits, scores, q):
    hits = hits + 4

    def is_clean(cut):
        false, true = int((nulls >= cut).sum()), int((hits >= cut).sum())
        return false + true > 0 and Fraction(false, false + true) <= Fraction(str(q))

    cuts = [cut for cut in [-np.inf, *(nulls + 0.5)] if is_clean(cut)]
    found = q_values("fdp-threshold", reference(nulls, hits), scores, q) <= q
    assert found.tolist() == (scores >= min(cuts, default=np.inf)).tolist()


def test_exact_equality_selects():
    assert q_values("bh", reference(range(9)), [100]).tolist() == [0.1]
    # In floating point 0.3 * 1 / 3 is below 0.1.
    assert (q_values("bh", reference(range(9)), [100, -1, -1], 0.3) <= 0.3).tolist() == [1, 0, 0]


def test_a_fraction_that_only_rounds_to_q_does_not_select():
    q = 0.3333333333333333
    assert q_values("bh", reference([0, 1]), [5], q)[0] > q


@pytest.mark.parametrize(
    ("method", "conditions"),
    [
        ("storey", {"randomize": True}),
        ("fdp-threshold", {"reused_hits": True}),
        ("storey", {"weighted": True}),
        ("pooled", {"weighted": True}),
        ("bh", {"weighted": True, "randomize": True}),
    ],
)
def test_combinations_without_a_guarantee_are_refused(method, conditions):
    with pytest.raises(UsageError, match=r"no guarantee|trained on them"):
        rules.check_guarantee(method, **conditions)


@pytest.mark.parametrize("method", ["bh", "by", "storey"])
def test_the_number_of_nulls_said_to_be_enough_is_enough(method):
    scores, few = np.r_[[1e6] * 5, [-1.0] * 15], reference(range(19))
    needed = nulls_needed(method, few.histogram(few.ranks(scores)), few, 0.1)
    assert not (q_values(method, few, scores) <= 0.1).any()
    assert (q_values(method, reference(range(needed)), scores) <= 0.1).sum() == 5


def test_a_weak_score_is_not_blamed_on_the_calibration_size():
    many = reference(range(500))
    assert nulls_needed("bh", many.histogram(many.ranks(np.arange(501.0))), many, 0.1) is None
