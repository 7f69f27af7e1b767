from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import hypergeom

from nccs_cli.stats import designs
from nccs_cli.stats.backtest import Batch
from nccs_cli.stats.bound import RISK_OF_MORE_NULLS, false_picks_bound
from nccs_cli.stats.excess import Share
from nccs_cli.stats.pvalues import Reference
from tests.support import at_most


def exact_fdr(scores, hit, missing, size, q, method="pooled", drop_missing=False):
    """The mean FDP over every possible draw, as a fraction."""
    scores, hit, missing = map(np.array, (scores, hit, missing))
    fdps = []
    for drawn in map(list, combinations(range(len(scores)), size)):
        rest = np.setdiff1d(range(len(scores)), drawn)
        drawn = [row for row in drawn if not (drop_missing and missing[row])]
        reference = Reference(scores[drawn].astype(float), (hit & ~missing)[drawn])
        picks = rest[Batch(reference, scores[rest], hit[rest]).selected(method, q)]
        fdps.append(Fraction(int((~hit[picks]).sum()), max(len(picks), 1)))
    return sum(fdps) / len(fdps)


@settings(max_examples=120)
@given(
    st.lists(st.tuples(st.integers(0, 4), st.booleans(), st.booleans()), min_size=6, max_size=9),
    st.integers(1, 5),
    st.sampled_from([0.2, 0.25, 0.34, 0.5, 0.75]),
    st.sampled_from(["pooled", "pooled", "bh", "storey"]),
)
def test_over_every_draw_a_pilot_keeps_to_q_exactly(rows, size, q, method):
    assert exact_fdr(*zip(*rows, strict=True), size, q, method) <= Fraction(str(q))


@pytest.mark.parametrize(
    "scores", [[0] * 10, range(10), range(10, 0, -1)], ids=["tied", "best", "worst"]
)
def test_the_worst_shortlists_come_close_to_q_and_never_pass_it(scores):
    none = [False] * 10
    rates = [exact_fdr(scores, np.arange(10) < 10 - nulls, none, 4, 0.2) for nulls in range(11)]
    assert Fraction(1, 10) <= max(rates) <= Fraction(1, 5)


def test_leaving_out_rows_without_a_result_would_break_it():
    hit = np.arange(12) < 5
    assert exact_fdr([0] * 12, hit, ~hit, 6, 0.34, drop_missing=True) > 0.34
    assert exact_fdr([0] * 12, hit, ~hit, 6, 0.34) <= 0.34


def test_the_interval_covers_every_true_hit_rate_and_is_no_wider_than_it_must_be():
    shortlist, size = 60, 15
    ends = np.array([designs.hit_rate_interval(Share(h, size), shortlist) for h in range(size + 1)])
    for hits in range(shortlist + 1):
        law, found = hypergeom(shortlist, hits, size), np.arange(size + 1)
        covers = (ends[:, 0] <= hits / shortlist) & (hits / shortlist <= ends[:, 1])
        assert law.pmf(found)[covers].sum() >= 0.95
        assert (np.minimum(law.cdf(found), law.sf(found - 1))[covers] > 0.025).all()


@pytest.mark.parametrize("hit_rate", [0.6, 0.95])
def test_the_bound_of_a_pilot_holds_in_nine_draws_of_ten(hit_rate):
    rng, missed, bounds = np.random.default_rng(0), [], []
    hit = rng.random(400) < hit_rate
    scores = rng.standard_normal(400) + hit
    for _ in range(200):
        drawn = designs.draw_pilot(400, 60, rng)
        rest, reference = np.setdiff1d(range(400), drawn), Reference(scores[drawn], hit[drawn])
        picks = rest[Batch(reference, scores[rest], hit[rest]).selected("pooled", 0.3)]
        nulls = designs.most_undrawn(Share(reference.nulls, 60), 340, RISK_OF_MORE_NULLS)
        bound = false_picks_bound(reference.histogram(reference.ranks(scores[picks])), nulls, rng)
        missed.append((~hit[picks]).sum() > bound)
        bounds.append(bound / max(len(picks), 1))
    assert at_most(missed, 0.1)
    assert np.median(bounds) < 0.6


@given(st.integers(1, 60), st.integers(1, 60))
def test_equal_steps_give_every_row_exactly_the_same_chance(wanted, more):
    rows = wanted + more
    draws = [designs.equal_steps(rows, wanted, start) for start in range(rows)]
    assert {len(set(draw)) for draw in draws} == {wanted}
    assert np.bincount(np.concatenate(draws)).tolist() == [wanted] * rows
