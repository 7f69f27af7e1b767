"""Do many picks lie where hardly any labeled row does, whatever its score?

Few calibration rows may score as high as the picks, and reused hits score high wherever they lie.
These tests need no scores: the picks in any region cannot be a larger share of the candidates than
that region's share of the pool.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nccs_cli.labeled.clusters import towards_clusters
from nccs_cli.labeled.neighbours import nearest_other
from nccs_cli.screening.checks.likeness import LEVEL, MOST_ROWS, Likeness, Unlikeness, named
from nccs_cli.screening.sample import Sample
from nccs_cli.stats.arrays import Counts, Floats, Matrix
from nccs_cli.stats.excess import Excess, Side, crowded_tails

_FAR_MORE = 2
_MOST_TO_SEARCH, _MOST_TO_COUNT = 3 * MOST_ROWS, 10 * MOST_ROWS


@dataclass(frozen=True)
class Families:
    """The `picks` stand for `among` candidates.

    If the calibration is `as_fitted`, the training rows are of the same pool and are counted too.
    """

    likeness: Likeness
    picks: Sample
    among: int
    material: float
    as_fitted: bool

    def found(self) -> Iterator[Unlikeness]:
        if self.likeness.scorer.model:
            yield from self._far()
            yield from self._in_one_feature()
            yield from self._clustered()

    @cached_property
    def _training_rows_count(self) -> bool:
        return self.as_fitted and len(self.likeness.bundle.measured.like_the_holdout) > 0

    @cached_property
    def _pool(self) -> Counts:
        """The places of labeled rows that the candidates should be like, in random order."""
        likeness = self.likeness
        if self._training_rows_count:
            places = likeness.bundle.measured.like_the_holdout
        else:
            places = likeness.places(likeness.calibration)
        return likeness.rng.permutation(places)[:_MOST_TO_COUNT]

    def _far(self) -> Iterator[Unlikeness]:
        points, groups = self.likeness.labeled
        ours = self.likeness.distances(self.picks)
        theirs = nearest_other(points, self._pool[:_MOST_TO_SEARCH], groups)
        for excess in self._crowded(ours[:, None], theirs[:, None], ["high"])[:1]:
            yield Unlikeness("further", excess.size)

    def _in_one_feature(self) -> Iterator[Unlikeness]:
        """Gaps, which include unseen levels, are few and so get a test of their own."""
        bundle, held_out = self.likeness.bundle, self.likeness.calibration.drift_features
        theirs = held_out
        if self._training_rows_count and bundle.measured.features.size:
            theirs = bundle.measured.features[self._pool]
        # No training row can have an unseen level, so they count only if no other row has one.
        has_unseen = np.isnan(held_out[:, self.likeness.scorer.categorical]).any()
        found = self._crowded(self.picks.features, held_out if has_unseen else theirs, ["missing"])
        found += self._crowded(self.picks.features, theirs, ["high", "low"])
        yield from named(found, bundle.drift_feature_names)

    def _clustered(self) -> Iterator[Unlikeness]:
        """Half of the picks say where to look, and the others, which had no say, are counted."""
        points, usual = self.likeness.points(self.picks), self.likeness.labeled[0][self._pool]
        if len(points) < 2 or not points.size:
            return
        order = np.argsort(self.picks.draws)
        halves = points[order[::2]], points[order[1::2]]
        for leading, counted in halves, halves[::-1]:
            along = towards_clusters(leading, usual)
            for excess in self._crowded(along(counted), along(usual), ["high"])[:1]:
                yield Unlikeness("family", excess.size)

    def _crowded(
        self, ours: Floats | Matrix, theirs: Floats | Matrix, sides: Sequence[Side]
    ) -> list[Excess]:
        return crowded_tails(
            ours.astype(float),
            theirs.astype(float),
            level=LEVEL / 2,
            material=self.material,
            among=round(self.among * len(ours) / len(self.picks)),
            ratio=_FAR_MORE,
            sides=sides,
        )
