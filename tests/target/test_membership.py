import operator

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nccs_cli import parse_target
from nccs_cli.target.membership import Measurements, signed_distance

RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
}
comparisons = st.tuples(st.sampled_from(list(RELATIONS)), st.integers(0, 4))


def region(spec):
    return parse_target(spec).conditions[0].region


@settings(max_examples=500)
@given(st.lists(comparisons, min_size=1, max_size=2), comparisons)
def test_a_bound_decides_when_every_value_that_it_allows_agrees(pieces, measurement):
    relation, value = measurement
    grid = np.arange(-1, 5.5, 0.5)
    inside = np.any([RELATIONS[sign](grid, edge) for sign, edge in pieces], axis=0)
    if inside.all():
        return
    allowed = inside[RELATIONS[relation](grid, value)]
    flags = (np.array([sign in relation]) for sign in "<>=")
    measured = Measurements(np.array([float(value)]), *flags)
    target = region(" or ".join(f"{sign}{edge}" for sign, edge in pieces))
    assert measured.within(target)[0] == allowed.all()
    assert measured.undecided(target)[0] == (allowed.any() and not allowed.all())


def test_nan_is_never_a_hit():
    measured = Measurements.exact(np.array([np.nan, 6, np.inf]))
    assert measured.within(region(">5")).tolist() == [False, True, True]


def test_signed_distance_is_to_the_nearest_edge():
    values, target = np.array([-1, 0.25, 2, 3.5, 9]), region("[0,1] or >=4")
    hit = Measurements.exact(values).within(target)
    assert signed_distance(values, target, hit).tolist() == [-1, 0.25, -1, -0.5, 5]
