"""How the rules, and a pilot, do on batches whose truth is known."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nccs_cli.options import Method
from nccs_cli.stats.arrays import Floats, Mask
from nccs_cli.stats.designs import SHORTLIST_PER_DRAWN_ROW, draw_pilot
from nccs_cli.stats.metrics import fdp_and_power, mean_and_error
from nccs_cli.stats.pvalues import Reference
from nccs_cli.stats.rules import q_values

_PILOT_DRAWS = 200


@dataclass(frozen=True)
class Batch:
    """Candidates whose truth is known, beside the calibration that they are judged against."""

    reference: Reference
    scores: Floats
    hit: Mask
    reused_hits: bool = False

    def selected(self, method: Method, q: float) -> Mask:
        ranks = self.reference.ranks(self.scores)
        return q_values(method, self.reference.histogram(ranks), self.reference, q)[ranks] <= q

    def after_pilots(
        self, size: int, shortlist: int, q: float, draws: int, rng: np.random.Generator
    ) -> Iterator[Mask]:
        """The picks after each of several pilots, which take the place of the calibration."""
        best = np.argsort(-self.scores, kind="stable")[:shortlist]
        for _ in range(draws):
            drawn = best[draw_pilot(len(best), size, rng)]
            rest, selected = np.setdiff1d(best, drawn), np.zeros(len(self.hit), dtype=bool)
            reference = Reference(self.scores[drawn], self.hit[drawn])
            selected[rest] = Batch(reference, self.scores[rest], self.hit[rest]).selected(
                "pooled", q
            )
            yield selected


def performance(batches: Sequence[Batch], method: Method, q: float) -> dict[str, Any]:
    """How one rule did, on average over the batches."""
    return _averaged(
        method, q, [_outcome(batch.selected(method, q), batch.hit) for batch in batches]
    )


def pilot_performance(
    batches: Sequence[Batch], size: int, q: float, rng: np.random.Generator
) -> dict[str, Any]:
    """The same for a pilot with the default shortlist. Hits on the plate do not count as found."""
    each = []
    for batch in batches:
        picks = batch.after_pilots(size, SHORTLIST_PER_DRAWN_ROW * size, q, _PILOT_DRAWS, rng)
        each.append(np.mean([_outcome(selected, batch.hit) for selected in picks], axis=0))
    return _averaged("pilot", q, each)


def _outcome(selected: Mask, hit: Mask) -> Floats:
    return np.array([*fdp_and_power(selected, hit), selected.sum(), not selected.any()])


def _averaged(method: str, q: float, outcomes: Sequence[Floats]) -> dict[str, Any]:
    fdp, power, picks, empty = np.transpose(outcomes)
    return {
        "method": method,
        "q": q,
        **dict(zip(("fdp", "fdp_se"), mean_and_error(fdp), strict=True)),
        **dict(zip(("power", "power_se"), mean_and_error(power), strict=True)),
        "picks": float(picks.mean()),
        "empty_share": float(empty.mean()),
    }
