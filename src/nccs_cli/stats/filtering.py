"""Signs that rows were chosen by their score, or by something like it."""

from __future__ import annotations

import numpy as np

from nccs_cli.stats.arrays import Counts, Floats
from nccs_cli.stats.excess import Share, chance_of_excess
from nccs_cli.stats.pvalues import Reference

_FALSE_ALARMS = 0.01
_BOTTOM_SHARES, _TOP_SHARES = (0.1, 0.25, 0.5), (0, 0.01, 0.03, 0.1)
_BORDER_SHARES = (0.01, 0.03, 0.1)
_FAR_FEWER, _FAR_MORE, _MATERIAL_PART_OF_PICKS = 0.8, 1.5, 0.1
_TOP_OF_SCORES = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.4])
_BETTER_HITS, _HARDLY_ANY = (0.5, 0.65, 0.8, 0.9), 0.25


def looks_filtered(candidates: Counts, calibration: Counts, picks: int) -> bool:
    """Whether far too few candidates score low, or far too many high. Both are histograms of ranks.

    Nulls that were filtered to look like hits cannot be told from a higher hit rate, so either
    counts. A library that is poorer in hits never does.
    """
    cells, level = len(candidates), _FALSE_ALARMS / len(_BOTTOM_SHARES + _TOP_SHARES)

    def shares(ranks: slice) -> list[Share]:
        return [Share(int(h[ranks].sum()), int(h.sum())) for h in (candidates, calibration)]

    for bottom in _BOTTOM_SHARES:
        ours, theirs = shares(slice(cells - int(bottom * cells), None))
        above = [Share(one.total - one.count, one.total) for one in (ours, theirs)]
        if ours.rate < _FAR_FEWER * theirs.rate and chance_of_excess(*above) <= level:
            return True
    tops = (shares(slice(int(top * cells) + 1)) for top in _TOP_SHARES)
    return any(_far_more(ours, theirs, picks, level) for ours, theirs in tops)


def crowd_the_border(candidates: Counts, nulls: Counts, hits: Floats, picks: int) -> bool:
    """Whether far too many candidates score among the best nulls. All are histograms of ranks.

    That is the mark of labeled rows from which the borderline ones were removed. The candidates
    must outnumber both the nulls there and all rows, so that a lower hit rate is no sign.
    """
    level = _FALSE_ALARMS / (2 * len(_BORDER_SHARES))
    for share in _BORDER_SHARES:
        border = slice(1, int(share * len(candidates)) + 1)
        ours, *known = (
            Share(round(h[border].sum()), round(h.sum())) for h in (candidates, nulls, nulls + hits)
        )
        if all(_far_more(ours, theirs, picks, level) for theirs in known):
            return True
    return False


def _far_more(ours: Share, theirs: Share, picks: int, level: float) -> bool:
    return (
        ours.count - theirs.rate * ours.total > _MATERIAL_PART_OF_PICKS * picks
        and ours.rate > _FAR_MORE * theirs.rate
        and chance_of_excess(ours, theirs) <= level
    )


def top_differs(old: Reference, new: Reference) -> bool:
    """Whether one set of labeled rows has far more of the highest scores than the other.

    Hits are compared with hits and nulls with nulls, so a change of hit rate alone is no sign.
    """
    level = _FALSE_ALARMS / (2 * len(_TOP_OF_SCORES))
    scores = np.sort(old.scores)[::-1]
    for cut in scores[(_TOP_OF_SCORES * len(scores)).astype(int)]:
        old_kinds, new_kinds = _reaching(old, cut), _reaching(new, cut)
        for more, fewer in (old_kinds, new_kinds), (new_kinds, old_kinds):
            pairs = [(a, b) for a, b in zip(more, fewer, strict=True) if a.total and b.total]
            chances = [chance_of_excess(a, b) for a, b in pairs]
            product = max(float(np.prod(chances)), 1e-300)
            # Fisher's way to combine two independent tests.
            chance = product * (1 - np.log(product)) if len(pairs) == 2 else product
            if chance <= level and any(a.rate > _FAR_MORE * b.rate for a, b in pairs):
                return True
    return False


def best_hits_are_missing(hits: Floats, expected: Floats) -> bool:
    """Whether far too few new `hits` score as well as the better ones did in cross-validation.

    This is for a model that has seen every earlier hit. Its scores are only roughly on the scale of
    the `expected` ones, so the gap must be a wide one.
    """
    for cut in np.quantile(expected, _BETTER_HITS) if len(expected) else ():
        before, now = (Share(int((s >= cut).sum()), len(s)) for s in (expected, hits))
        is_sure = chance_of_excess(before, now) <= _FALSE_ALARMS / len(_BETTER_HITS)
        if is_sure and now.rate < _HARDLY_ANY * before.rate:
            return True
    return False


def _reaching(rows: Reference, cut: float) -> list[Share]:
    kinds = (rows.scores[rows.hit], rows.scores[~rows.hit])
    return [Share(int((scores >= cut).sum()), len(scores)) for scores in kinds]
