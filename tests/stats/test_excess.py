import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import hypergeom

from nccs_cli.stats.excess import Share, chance_of_excess, crowded_tails
from tests.support import at_most

shares = st.integers(0, 400).flatmap(lambda n: st.builds(Share, st.integers(0, n), st.just(n)))


@given(shares, shares.filter(lambda share: share.total))
def test_the_chance_is_that_of_fishers_test(ours, theirs):
    law = hypergeom(ours.total + theirs.total, ours.count + theirs.count, ours.total)
    assert chance_of_excess(ours, theirs) == pytest.approx(law.sf(ours.count - 1), abs=1e-9)


def test_billions_of_candidates_act_as_a_known_rate():
    assert chance_of_excess(Share(10**9, 10**10), Share(0, 20)) == pytest.approx(0.9**20)


def test_rows_that_were_chosen_from_many_keep_to_the_level_too():
    rng, alarms = np.random.default_rng(0), []
    for _ in range(400):
        ours, theirs = np.split(rng.standard_normal((900, 6)), [500])
        chosen = ours[ours[:, 0] > 1]
        alarms.append(bool(crowded_tails(chosen, theirs, level=0.05, material=0, among=500)))
    assert at_most(alarms, 0.05)


@pytest.mark.parametrize("decimals", [0, 6])
def test_false_alarms_keep_to_the_level_and_a_strange_fifth_is_found(decimals):
    rng, alarms = np.random.default_rng(0), []
    for _ in range(300):
        ours, theirs = np.split(rng.standard_normal((260, 3)).round(decimals), [200])
        alarms.append(bool(crowded_tails(ours, theirs, level=0.1, material=0)))
    assert at_most(alarms, 0.1)
    ours[:60, 1], ours[:90, 2] = 9, np.nan
    found = crowded_tails(ours, theirs, level=0.01, material=0.1)
    assert {(excess.column, excess.side) for excess in found} == {(1, "high"), (2, "missing")}
