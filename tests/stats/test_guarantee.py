"""Seeded simulations. Each limit allows three standard errors, and each has a broken twin."""

import numpy as np
import pytest
from scipy.stats import betabinom

from nccs_cli.stats.backtest import Batch
from nccs_cli.stats.bound import false_picks_bound, most_nulls
from nccs_cli.stats.draws import Purpose, uniforms_at
from nccs_cli.stats.metrics import fdp_and_power
from nccs_cli.stats.pvalues import Reference, randomized_ranks
from nccs_cli.stats.simulation import SETTINGS
from tests.support import at_most


def draw(rng, rows, hit_rate, decimals=8):
    hit = rng.random(rows) < hit_rate
    return (rng.standard_normal(rows) + 2.5 * hit).round(decimals), hit


def fdps(method, hit_rate=0.4, overfit=0.0, decimals=8):
    rng, found = np.random.default_rng(0), []
    for _ in range(1500):
        scores, hit = draw(rng, 200, 0.4, decimals)
        batch = Batch(Reference(scores - overfit, hit), *draw(rng, 100, hit_rate, decimals))
        found.append(fdp_and_power(batch.selected(method, 0.2), batch.hit))
    return np.array(found).T


@pytest.mark.parametrize("decimals", [0, 8])
def test_null_p_values_are_super_uniform_and_randomized_ones_exact(decimals):
    rng, draws = np.random.default_rng(1), 8000
    plain, exact = np.empty((2, draws))
    for i, uniform in enumerate(uniforms_at(0, Purpose.TIES, 0, draws)):
        scores = rng.standard_normal(20).round(decimals)
        nulls = Reference(scores[1:], np.zeros(19, dtype=bool))
        plain[i] = nulls.p_values(nulls.ranks(scores[:1]))[0]
        exact[i] = randomized_ranks(nulls.null_scores, scores[:1], uniform)[0] / 20
    for t in (0.01, 0.05, 0.12, 0.5, 0.9):
        assert at_most(plain <= t, t)
        assert abs((exact <= t).mean() - t) < 3 * np.sqrt(t * (1 - t) / draws)


@pytest.mark.parametrize("decimals", [0, 8])
@pytest.mark.parametrize("method", ["bh", "by", "storey", "pooled"])
def test_fdr_is_at_most_q(method, decimals):
    fdp, power = fdps(method, decimals=decimals)
    assert at_most(fdp, 0.2)
    assert power.mean() > 0.1


@pytest.mark.parametrize("method", ["bh", "storey", "pooled"])
def test_the_same_check_fails_when_calibration_scores_are_too_low(method):
    assert not at_most(fdps(method, overfit=0.5)[0], 0.2)


@pytest.mark.parametrize(("method", "holds"), [("bh", True), ("storey", True), ("pooled", False)])
def test_only_pooled_needs_the_same_hit_rate(method, holds):
    assert at_most(fdps(method, hit_rate=0.1)[0], 0.2) == holds


def test_a_rows_uniform_draw_depends_on_its_position_alone():
    whole = uniforms_at(3, Purpose.TIES, 0, 100)
    assert uniforms_at(3, Purpose.TIES, 37, 20).tolist() == whole[37:57].tolist()
    assert uniforms_at(4, Purpose.TIES, 0, 100).tolist() != whole.tolist()


def bound_and_truth(batch, method, q, rng):
    selected = batch.selected(method, q)
    picked = batch.reference.histogram(batch.reference.ranks(batch.scores[selected]))
    bound = false_picks_bound(
        picked, most_nulls(batch.reference.histogram(batch.reference.ranks(batch.scores))), rng
    )
    return bound, (selected & ~batch.hit).sum(), selected.sum()


@pytest.mark.parametrize(("hit_rate", "method"), [(0.03, "bh"), (0.4, "storey"), (0.9, "storey")])
def test_the_bound_holds_in_nine_batches_of_ten(hit_rate, method):
    rng = np.random.default_rng(2)
    batches = (
        Batch(Reference(*draw(rng, 300, 0.3)), *draw(rng, 3000, hit_rate)) for _ in range(250)
    )
    bound, false, picks = np.array([bound_and_truth(b, method, 0.4, rng) for b in batches]).T
    assert at_most(false > bound, 0.1)
    assert (bound < picks).any()


def test_the_bound_is_tight_enough_to_be_useful():
    rng, law, shares = np.random.default_rng(3), SETTINGS["upper-tail"], []
    for _ in range(15):
        x, y = law.draw(22_000, rng)
        scores, hit = (law.mean(x) - 0.5) / law.deviation(x), y >= 0.5
        nulls = Reference(scores[:2000][~hit[:2000]][:1000], np.zeros(1000, dtype=bool))
        bound, _, picks = bound_and_truth(Batch(nulls, scores[2000:], hit[2000:]), "bh", 0.1, rng)
        shares.append(bound / picks)
    assert np.median(shares) <= 0.2


def test_the_limit_on_nulls_is_the_beta_binomial_one():
    histogram = np.r_[900, np.zeros(19, int), np.full(20, 3)]
    limit = most_nulls(histogram)
    assert betabinom(limit, 20, 20).cdf(60) > 0.02 >= betabinom(limit + 1, 20, 20).cdf(60)


def test_with_common_hits_the_bound_is_under_twice_the_false_picks():
    rng = np.random.default_rng(4)
    batches = [Batch(Reference(*draw(rng, 2000, 0.8)), *draw(rng, 1000, 0.8)) for _ in range(30)]
    bound, false, _ = np.array([bound_and_truth(b, "storey", 0.1, rng) for b in batches]).T
    assert np.median(bound) <= 2 * np.median(false)
