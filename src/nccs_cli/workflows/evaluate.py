"""A backtest on the user's own labeled rows: what each method and q would have delivered."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypedDict

import numpy as np
import polars as pl

from nccs_cli.errors import UsageError
from nccs_cli.labeled.dataset import Dataset, read_dataset, target_of
from nccs_cli.labeled.splits import forward_splits, random_splits
from nccs_cli.options import BACKTEST_LEVELS, METHODS, Method, Reading, Training, pick, takes
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages, progress
from nccs_cli.stats.arrays import Floats, Mask
from nccs_cli.stats.metrics import fdp_and_power, mean_and_error
from nccs_cli.stats.pvalues import Reference
from nccs_cli.stats.rules import check_level, q_values
from nccs_cli.tables.sources import Inputs, find_sources
from nccs_cli.version import __version__
from nccs_cli.workflows.fit import fit_dataset

_RANDOM_REPEATS, _FORWARD_REPEATS = 10, 5
_WORTH_A_STRONGER_ASSUMPTION = 1.05
_USEFUL_POWER = 0.05


class Backtest(TypedDict):
    """The content of `--summary`."""

    target: str
    responses: list[str]
    labeled: dict[str, int]
    repeats: int
    order_by: str | None
    candidates_per_batch: float
    hit_rate: float
    results: list[dict[str, Any]]
    advice: str
    warnings: list[str]
    notes: list[str]
    provenance: dict[str, Any]


@dataclass(frozen=True)
class Evaluation:
    """`rows` has one row for each method and q."""

    rows: pl.DataFrame
    summary: Backtest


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


@takes(Training, Reading)
def evaluate(
    labeled: Inputs,
    *,
    q: float | Sequence[float] = BACKTEST_LEVELS,
    repeats: int | None = None,
    order_by: str | None = None,
    threads: int | None = None,
    **options: Any,
) -> Evaluation:
    """Hide some labeled rows, fit on the others, select among the hidden ones, and repeat.

    The keywords are the options of `nccs evaluate`. The hidden rows are a random quarter, or with
    `order_by`, each of `repeats` consecutive batches from the later half.
    """
    training, reading = pick(Training, options), pick(Reading, options)
    levels = sorted(set(q)) if isinstance(q, Sequence) else [q]
    if repeats is None:
        repeats = _FORWARD_REPEATS if order_by else _RANDOM_REPEATS
    _check(training, levels, repeats)
    threads, messages = thread_count(threads), Messages()
    with Scratch() as scratch:
        sources = find_sources(labeled, scratch)
        dataset = read_dataset(sources, training, reading, threads, messages, order_by)
    if order_by:
        splits = forward_splits(dataset.labeled, order_by, repeats)
    else:
        splits = random_splits(dataset.labeled, repeats, training.seed)
    batches = []
    with progress("Backtesting", "fits") as advance:
        for number, (known, hidden) in enumerate(splits):
            seeded = replace(training, seed=training.seed + number)
            voice = Messages(silent=True) if number else messages
            batches.append(backtest(dataset, known, hidden, seeded, threads, voice))
            advance(1, len(batches) / repeats)
    reused = any(batch.reused_hits for batch in batches)
    methods = [method for method in METHODS if not (reused and method == "fdp-threshold")]
    results = [performance(batches, method, level) for level in levels for method in methods]
    sound = _without_overshoot(results, messages) if order_by else results
    summary: Backtest = {
        "target": dataset.labeled.target.short,
        "responses": dataset.labeled.target.responses,
        "labeled": dataset.labeled.counts.model_dump(),
        "repeats": len(batches),
        "order_by": order_by,
        "candidates_per_batch": float(np.mean([len(batch.hit) for batch in batches])),
        "hit_rate": float(np.mean([batch.hit.mean() for batch in batches])),
        "results": results,
        "advice": _advice(sound, levels),
        "warnings": messages.warnings,
        "notes": messages.notes,
        "provenance": {
            "tool_version": __version__,
            "inputs": [file.model_dump() for file in dataset.labeled.inputs],
            "seed": training.seed,
            "options": asdict(training) | asdict(reading),
        },
    }
    return Evaluation(pl.DataFrame(results), summary)


def performance(batches: Sequence[Batch], method: Method, q: float) -> dict[str, Any]:
    """How one rule did, on average over the batches."""
    picks = [batch.selected(method, q) for batch in batches]
    fdp, power = zip(*map(fdp_and_power, picks, [batch.hit for batch in batches]), strict=True)
    sizes = np.array([pick.sum() for pick in picks])
    return {
        "method": method,
        "q": q,
        **dict(zip(("fdp", "fdp_se"), mean_and_error(fdp), strict=True)),
        **dict(zip(("power", "power_se"), mean_and_error(power), strict=True)),
        "picks": float(sizes.mean()),
        "empty_share": float((sizes == 0).mean()),
    }


def _check(training: Training, levels: list[float], repeats: int) -> None:
    target_of(training)
    for level in levels or [0]:
        check_level(level)
    if repeats < 2:
        raise UsageError(f"--repeats must be 2 or more to give standard errors, not {repeats}.")
    if not training.holdout:
        raise UsageError("--holdout 0 leaves no rows to calibrate on. Use the default, 0.3.")
    if training.weight_column:
        raise UsageError(
            "evaluate does not weight rows. Use --drop to keep weights out of the model."
        )


def backtest(
    dataset: Dataset,
    known: Mask,
    hidden: Mask,
    training: Training,
    threads: int,
    messages: Messages,
) -> Batch:
    """Fit on the `known` rows exactly as `fit` would, and score the `hidden` ones."""
    past = replace(dataset, labeled=dataset.labeled.take(np.flatnonzero(known)))
    bundle = fit_dataset(past, training, threads, messages)
    future = dataset.labeled.take(np.flatnonzero(hidden))
    if bundle.model:
        scores = bundle.model.score(future.encode(bundle.manifest.features).matrix)
    else:
        scores = future.given_scores()
    calibration = bundle.calibration
    return Batch(calibration.reference, scores, future.outcomes.hit, bool(calibration.reused.any()))


def _without_overshoot(results: list[dict[str, Any]], messages: Messages) -> list[dict[str, Any]]:
    """Forward in time the guarantee can fail. Under random splits, an excess is only chance."""
    over = [r for r in results if r["fdp"] - 2 * r["fdp_se"] > r["q"]]
    if methods := dict.fromkeys(r["method"] for r in over if r["method"] != "fdp-threshold"):
        messages.warn(
            f"mean FDP was clearly above q for {', '.join(methods)}: later rows differ from "
            "earlier ones. Calibrate on recent rows, or see --shift in nccs select."
        )
    return [result for result in results if result not in over]


def _advice(results: list[dict[str, Any]], levels: list[float]) -> str:
    """The lowest q that dependably finds something, with the best rule that fits any hit rate."""
    for level in levels:
        at_level = {r["method"]: r for r in results if r["q"] == level}
        safe = [at_level[method] for method in ("bh", "storey") if method in at_level]
        best = max(safe, key=lambda result: result["power"], default=None)
        if best and best["empty_share"] <= 0.2 and best["power"] >= _USEFUL_POWER:
            advice = (
                f"The lowest q that dependably selects is {level}. There, --method "
                f"{best['method']} found {best['power']:.0%} of the hits with "
                f"{best['picks']:,.0f} picks a batch."
            )
            pooled = at_level.get("pooled")
            if pooled and pooled["power"] > _WORTH_A_STRONGER_ASSUMPTION * best["power"]:
                advice += (
                    f" pooled found {pooled['power']:.0%}, but is valid only if hits are as "
                    "common among your candidates as in these rows."
                )
            return advice
    return (
        "No q that was tried both selects dependably and keeps to its level. "
        "Try more labeled rows, better features or a higher --q."
    )
