"""Every objection to the guarantee of one selection, each with a command that mends it."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import numpy as np

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.doubts import Doubt
from nccs_cli.bundle.model import Bundle
from nccs_cli.options import PILOT_SIZE, as_arguments
from nccs_cli.runtime.messages import listed, quoted
from nccs_cli.screening.checks.drift import Drift, check_drift, unchecked
from nccs_cli.screening.checks.families import Families
from nccs_cli.screening.checks.likeness import MOST_ROWS, Likeness, Unlikeness
from nccs_cli.screening.checks.repeats import Repeats, repeats_among_picks
from nccs_cli.screening.decision import Decision
from nccs_cli.screening.sample import Sample
from nccs_cli.screening.scan import Scan
from nccs_cli.screening.screen import Screen
from nccs_cli.stats.arrays import Floats
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.filtering import crowd_the_border, looks_filtered

# The doubts which say that the candidates differ from the calibration rows.
_DRIFT = {
    "drift",
    "hit_rate",
    "filtered",
    "unfamiliar_candidates",
    "unfamiliar_picks",
    "replicates",
}
_LEAST_MATERIAL, _MOST_MATERIAL = 0.05, 0.1
_UNLIKE = {
    "further": "are further from every labeled row than calibration rows are",
    "closer": "are closer to the labeled rows than calibration rows are",
    "family": "form a family that hardly any labeled row belongs to",
    "features": "are unlike the calibration rows in {}",
}


@dataclass(frozen=True)
class Checks:
    drift: Drift = field(default_factory=unchecked)
    doubts: list[Doubt] = field(default_factory=list)


def check(
    bundle: Bundle, screen: Screen, scan: Scan, decision: Decision, weights: Floats | None
) -> Checks:
    """Those of `fit` and `calibrate` come first. With weights, only what they leave counts."""
    request = screen.request
    drift = check_drift(bundle, scan.overall_sample, weights, request.deciding.method)
    rng = generator(request.seed, Purpose.CHECKS)
    calibration = (
        bundle.calibration if weights is None else _thinned(bundle.calibration, weights, rng)
    )
    has_moved = bool(set(drift["features"]) - {"membership_score"})
    likeness = Likeness(
        bundle, screen.scorer, calibration, request.scanning.include_measured, has_moved, rng
    )
    checker = _Checker(bundle, screen, scan, decision, likeness)
    ours = list(checker.doubts(drift)) if scan.candidates else []
    drift["detected"] = any(doubt["code"] in _DRIFT for doubt in ours)
    stored = bundle.doubts()
    return Checks(drift, stored + [d for d in ours if all(d["code"] != s["code"] for s in stored)])


@dataclass(frozen=True)
class _Checker:
    bundle: Bundle
    screen: Screen
    scan: Scan
    decision: Decision
    likeness: Likeness

    def doubts(self, drift: Drift) -> Iterator[Doubt]:
        """One shift shows in many ways, and only the plainest is told."""
        overall = list(self.likeness.of_all(self.scan.overall_sample))
        picks = self._picks()
        among_picks = list(self._unlike_picks(picks)) if len(picks) else []
        kinds = {found.kind: found for found in reversed(overall + among_picks)}
        if "replicates" in kinds:
            yield self._replicates(kinds["replicates"])
        if "measured" in kinds:
            yield self._measured(kinds["measured"])
        shifts = [*self._drift(drift), *self._filtered()]
        if not kinds.keys() & {"replicates", "measured"}:
            shifts += self._unfamiliar("candidates", overall) + self._unfamiliar(
                "picks", among_picks
            )
        yield from shifts[:1]
        yield from self._repeats(picks)

    @property
    def _material(self) -> float:
        """The share of the picks that could do real harm if all of it missed."""
        return min(max(self.screen.request.deciding.q / 2, _LEAST_MATERIAL), _MOST_MATERIAL)

    @property
    def _worst_rank(self) -> int:
        return int(np.flatnonzero(self.decision.picked).max(initial=-1))

    def _picks(self) -> Sample:
        """A sample of the candidates that rank as well as the picks."""
        if not self.decision.selected:
            return Sample.empty()
        scan = self.scan
        return scan.sample.of_best(self._worst_rank, scan.histogram, scan.positions[-1]).at_most(
            MOST_ROWS
        )

    def _unlike_picks(self, picks: Sample) -> Iterator[Unlikeness]:
        as_good = self.scan.histogram[: self._worst_rank + 1].sum()
        among = round(len(picks) * self.scan.candidates / as_good)
        yield from self.likeness.of_picks(picks, among, self._worst_rank, self._material)
        as_fitted = not self.bundle.manifest.calibrations and not self.screen.request.weighted
        yield from Families(self.likeness, picks, among, self._material, as_fitted).found()

    def _drift(self, drift: Drift) -> Iterator[Doubt]:
        request = self.screen.request
        if drift["features"]:
            yield self._shift(
                "drift",
                f"drift: the candidates differ from the {'weighted ' * request.weighted}"
                f"calibration rows in {listed(drift['features'], 5)}, so the FDR guarantee may "
                "not hold. Check their units and source.",
            )
        elif drift["detected"]:
            yield self._shift(
                "hit_rate",
                f"the hit rate has changed: about {drift['candidate_hit_rate']:.0%} among the "
                f"candidates, against {drift['labeled_hit_rate']:.0%} in calibration. --method "
                f"{request.deciding.method} assumes that they are equal, and bh does not.",
            )

    def _filtered(self) -> Iterator[Doubt]:
        full, rows = self.bundle.calibration.reference, self.likeness.calibration.reference
        known = full.histogram(full.ranks(rows.scores))
        if not full.hit.any():  # Then nothing says how common hits are. Allow for half.
            known[0] += rows.rows
        if looks_filtered(self.scan.histogram, known, self.decision.selected):
            yield self._shift(
                "filtered",
                "the candidates score much higher than the calibration rows. If they were "
                "filtered, their nulls look like hits too, and the guarantee does not hold.",
            )
        elif self._border_is_crowded():
            yield self._shift(
                "filtered",
                "far more candidates than calibration rows score between the hits and the nulls. "
                "If borderline rows were left out of the labeled ones, put them back as nulls.",
            )

    def _border_is_crowded(self) -> bool:
        """Reused hits score too well, so those of the cross-validation stand in for them."""
        full, rows = self.bundle.calibration.reference, self.likeness.calibration
        hits = rows.reference.scores[rows.reference.hit]
        typical = hits
        if rows.reused.any():
            typical = np.array(self.bundle.manifest.fitting.cross_validated_hit_scores)
        if not len(typical):
            return False
        nulls, of_hits = (
            full.histogram(full.ranks(scores)) for scores in (rows.reference.null_scores, typical)
        )
        return crowd_the_border(
            self.scan.histogram, nulls, of_hits * len(hits) / len(typical), self.decision.selected
        )

    def _unfamiliar(self, noun: str, found: list[Unlikeness]) -> list[Doubt]:
        """Named features say more than a distance."""
        return [
            self._shift(
                f"unfamiliar_{noun}",
                f"about {min(one.size, 1):.0%} of the {noun} "
                f"{_UNLIKE[one.kind].format(listed(one.features, 3))}, so the calibration does "
                "not speak for them.",
            )
            for one in sorted(found, key=lambda one: not one.features)
        ]

    def _replicates(self, found: Unlikeness) -> Doubt:
        message = (
            "calibration rows have twins among the labeled rows far more often than candidates do "
            f"({found.size:.0%} more of them). Replicates make the nulls look easier than new ones."
        )
        roles = self.bundle.manifest.roles
        if roles.group or self.screen.scorer.schema.molecules:
            return self._shift("replicates", message)
        message += " Name the column that tells samples apart with --group."
        return Doubt(
            code="replicates", message=message, remedy=self.bundle.refit("--group", "COLUMN")
        )

    def _measured(self, found: Unlikeness) -> Doubt:
        message = (
            f"about {found.size:.0%} of the picks have the very features of a labeled row. Known "
            "hits then pad the list, and the new picks may miss more often than q."
        )
        if self.bundle.manifest.roles.id or self.screen.scorer.schema.molecules:
            return self._shift("already_measured", message)
        message += " With --id, and that column in both files, they are left out."
        return Doubt(
            code="already_measured", message=message, remedy=self.bundle.refit("--id", "COLUMN")
        )

    def _repeats(self, picks: Sample) -> Iterator[Doubt]:
        """One row of each group calibrates, so the guarantee is for one row of each."""
        scorer, counted = self.screen.scorer, (self.scan, self.screen.shards, self.decision)
        found = {}
        if scorer.roles.group:
            found[quoted(scorer.roles.group)] = repeats_among_picks("group", *counted)
        if scorer.schema.molecules:
            found["parent structure"] = repeats_among_picks("structure", *counted)
        # Discrete features repeat by chance, but then some picks also equal labeled rows.
        elif scorer.model and len(picks) and self.likeness.distances(picks).min() > 0:
            twins = self.likeness.twins_among(picks)
            found["features"] = Repeats(len(picks), int(np.count_nonzero(twins)), int(twins.sum()))
        for what, repeats in [pair for pair in found.items() if pair[1].are_material][:1]:
            yield self._shift(
                "repeated_groups",
                f"{repeats.count / repeats.rows:.0%} of the picks repeat the {what} of another. A "
                "group counts once in calibration, so a few misleading ones can fill the list.",
            )

    def _shift(self, code: str, message: str) -> Doubt:
        """A doubt that a pilot mends, since it assumes nothing about the labeled rows."""
        bundle, request = self.bundle, self.screen.request
        model = ["--bundle", str(bundle.path or "BUNDLE"), *as_arguments(request.reading)]
        model += ["--smiles", request.scanning.smiles] if request.scanning.smiles else []
        if request.training:
            model = [word for name in bundle.labeled_names for word in ("--labeled", name)]
            # A pilot takes no weights, but they must still be kept out of the features.
            model += [
                "--drop" if word == "--weight-column" else word
                for word in bundle.manifest.fitting.arguments
            ]
        if self.scan.candidates < 2 * PILOT_SIZE:
            model += ["--size", str(max(self.scan.candidates // 2, 1))]
        folder = next(name for number in count(1) if not Path(name := f"round{number}").exists())
        words = ["nccs", "pilot", *request.inputs, *model, "-o", folder]
        return Doubt(code=code, message=message, remedy=shlex.join(words))


def _thinned(calibration: Calibration, weights: Floats, rng: np.random.Generator) -> Calibration:
    """Rejection sampling, after which the rows need no weights."""
    return calibration[rng.random(len(weights)) * weights.max() <= weights]
