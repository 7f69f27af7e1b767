"""Are the picks like the calibration rows that score as high, and as close to the labeled rows?

A small, strange family of candidates is lost in a sample of the whole library, but may be a third
of the picks. And replicates leave each calibration row with a twin that no new candidate has.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.row_hashes import places_in
from nccs_cli.labeled.neighbours import Points, Scale, close_twins, nearest, nearest_other
from nccs_cli.screening.sample import Sample
from nccs_cli.screening.scorer import Scorer
from nccs_cli.stats.arrays import Counts, Floats, Hashes
from nccs_cli.stats.excess import Excess, Share, chance_of_excess, crowded_tails

MOST_ROWS = 1_000
LEVEL = 0.005  # for each of the tests here
_LARGE_PART_OF_ALL = 0.1
_TWIN = 0.25  # of the distance that is usual for the others


@dataclass(frozen=True)
class Unlikeness:
    """A share `size` of the rows is unaccounted for. `features` names any columns that show it."""

    kind: str
    size: float
    features: tuple[str, ...] = ()


@dataclass(frozen=True)
class Likeness:
    """`calibration` stands for what the candidates should be like.

    If some feature `has_moved`, any row is far closer to its neighbours than a candidate is.
    """

    bundle: Bundle
    scorer: Scorer
    calibration: Calibration
    includes_measured: bool
    has_moved: bool
    rng: np.random.Generator
    _distances: dict[bytes, Floats] = field(default_factory=dict)

    def of_all(self, sample: Sample) -> Iterator[Unlikeness]:
        """It takes both the nulls and all rows, so that a change of hit rate is no sign."""
        rows = self.calibration[self._some(len(self.calibration), MOST_ROWS)]
        ours, theirs = self.distances(sample.at_most(MOST_ROWS)), self._own_distances(rows)
        found = [
            self._further(ours, known, _LARGE_PART_OF_ALL)
            for known in (theirs, theirs[~rows.reference.hit])
        ]
        if found[0] and found[1]:
            yield found[0]

    def of_picks(
        self, picks: Sample, among: int, worst_rank: int, material: float
    ) -> Iterator[Unlikeness]:
        """The sample of picks stands for `among` candidates."""
        reference = self.calibration.reference
        high = self.calibration[reference.ranks(reference.scores) <= worst_rank]
        high_among = round(len(self.calibration) * min(MOST_ROWS / max(len(high), 1), 1))
        high = high[self._some(len(high), MOST_ROWS)]
        ours, theirs = self.distances(picks), self._own_distances(high)
        if self.includes_measured:
            picks, ours, high, theirs = (
                picks[ours > 0],
                ours[ours > 0],
                high[theirs > 0],
                theirs[theirs > 0],
            )
        if further := self._further(ours, theirs, material):
            yield further
        twins = [Share(int((distances == 0).sum()), len(distances)) for distances in (ours, theirs)]
        size = twins[0].rate - twins[1].rate
        if high.reused.any() and twins[1].count:
            # A reused hit scores high with or without a twin, and a candidate may need one.
            twins = [Share(twins[0].count, among), Share(twins[1].count, high_among)]
        if self._has_labeled_rows and size >= material and chance_of_excess(*twins) <= LEVEL:
            yield Unlikeness("measured", size)
        # Reused hits score high wherever they lie, so they show only what is too far out.
        elif not high.reused.any():
            names = [
                *self.bundle.drift_feature_names,
                self.scorer.roles.score_column or "membership_score",
            ]
            columns = (
                np.c_[picks.features, picks.scores],
                np.c_[high.drift_features, high.reference.scores],
            )
            yield from named(crowded_tails(*columns, level=LEVEL, material=material), names)
            closer = crowded_tails(
                ours[:, None], theirs[:, None], level=LEVEL, material=material, sides=["low"]
            )
            yield from (
                Unlikeness("closer", excess.size) for excess in closer[:1] if self.scorer.model
            )

    def distances(self, sample: Sample) -> Floats:
        """From each candidate to the closest labeled row."""
        if (key := sample.positions.tobytes()) not in self._distances:
            self._distances[key] = nearest(self.points(sample), self.labeled[0])[1]
        return self._distances[key]

    def points(self, sample: Sample) -> Points:
        """Candidates in the same form as the `labeled` rows."""
        if self._by_bits:
            return sample.bits
        return self._scale(self.scorer.table_traits(sample.scores, sample.features))

    def places(self, rows: Calibration) -> Counts:
        """Where calibration rows are among the `labeled` ones."""
        return places_in(self._known, rows.frame)

    def twins_among(self, picks: Sample) -> Counts:
        """For each pick of a table, the earlier ones that have all but the same features."""
        return close_twins(self._scale(picks.features))

    def _further(self, ours: Floats, theirs: Floats, material: float) -> Unlikeness | None:
        """Whether calibration rows are closer to other labeled rows than these candidates are."""
        ours, theirs = ours[:, None], theirs[~np.isnan(theirs), None]
        near = crowded_tails(theirs, ours, level=LEVEL / 2, material=material, sides=["low"])
        # Close molecules are analogues and close scores are chance, so there a twin must be equal.
        is_table = self.scorer.model is not None and not self.scorer.schema.molecules
        limit = _TWIN * np.median(ours) if is_table and not self.has_moved and near else 0
        if twins := [excess for excess in near if excess.cut <= limit]:
            return Unlikeness("replicates", max(excess.size for excess in twins))
        far = near + crowded_tails(ours, theirs, level=LEVEL / 2, material=material, sides=["high"])
        return (
            Unlikeness("further", max(e.size for e in far)) if far and self.scorer.model else None
        )

    @property
    def _has_labeled_rows(self) -> bool:
        """A bundle of format 1 keeps only its calibration rows, which then stand for all."""
        return self.bundle.measured.is_whole

    @property
    def _by_bits(self) -> bool:
        return self._has_labeled_rows and self.scorer.schema.molecules is not None

    @property
    def _known(self) -> pl.DataFrame:
        return (self.bundle.measured if self._has_labeled_rows else self.bundle.calibration).frame

    @cached_property
    def _traits(self) -> Points:
        measured, rows = self.bundle.measured, self.bundle.calibration
        if self._has_labeled_rows:
            return measured.bits if self._by_bits else measured.features
        return self.scorer.table_traits(rows.reference.scores, rows.drift_features)

    @cached_property
    def _scale(self) -> Scale:
        return Scale.of(self._traits, self.scorer.categorical)

    @cached_property
    def labeled(self) -> tuple[Points, Hashes]:
        """Every labeled row, and its group."""
        points = self._traits if self._by_bits else self._scale(self._traits)
        return points, self._known["group"].to_numpy()

    def _own_distances(self, rows: Calibration) -> Floats:
        """From each calibration row to the closest labeled row that is not of its own group."""
        points, groups = self.labeled
        return nearest_other(points, self.places(rows), groups)

    def _some(self, rows: int, most: int) -> Counts:
        return np.sort(self.rng.permutation(rows)[:most])


def named(found: list[Excess], names: list[str]) -> Iterator[Unlikeness]:
    if found:
        columns = tuple(dict.fromkeys(names[excess.column] for excess in found))
        yield Unlikeness("features", found[0].size, columns)
