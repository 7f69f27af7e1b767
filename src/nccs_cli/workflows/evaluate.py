"""A backtest on the user's own labeled rows: what each method and q would have delivered."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypedDict

import numpy as np
import polars as pl

from nccs_cli.bundle.doubts import warn_of
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.labeled.dataset import Dataset, read_dataset, target_of
from nccs_cli.labeled.splits import forward_splits, random_splits, series_splits
from nccs_cli.options import (
    BACKTEST_LEVELS,
    METHODS,
    PILOT_SIZE,
    Reading,
    Splitting,
    Training,
    pick,
    require_choice,
    require_count,
    takes,
)
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages, progress
from nccs_cli.stats.arrays import Mask
from nccs_cli.stats.backtest import Batch, performance, pilot_performance
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.rules import check_level
from nccs_cli.tables.sources import Inputs, find_sources
from nccs_cli.version import __version__
from nccs_cli.workflows.fit import fit_dataset

_RANDOM_REPEATS, _FORWARD_REPEATS = 10, 5
_WORTH_A_STRONGER_ASSUMPTION = 1.05
_USEFUL_POWER, _SELDOM = 0.05, 0.2
Result = dict[str, Any]


class Backtest(TypedDict):
    """The content of `--summary`."""

    target: str
    responses: list[str]
    labeled: dict[str, int]
    repeats: int
    order_by: str | None
    split: Splitting
    pilot: int | None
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


@takes(Training, Reading)
def evaluate(
    labeled: Inputs,
    *,
    q: float | Sequence[float] = BACKTEST_LEVELS,
    repeats: int | None = None,
    order_by: str | None = None,
    split: Splitting = "random",
    pilot: int | None = None,
    threads: int | None = None,
    **options: Any,
) -> Evaluation:
    """Hide some labeled rows, fit on the others, select among the hidden ones, and repeat.

    The keywords are the options of `nccs evaluate`. The hidden rows are a random quarter, or whole
    series, or with `order_by`, each of `repeats` consecutive batches from the later half.
    """
    training, reading = pick(Training, options), pick(Reading, options)
    levels = sorted(set(q)) if isinstance(q, Sequence) else [q]
    if repeats is None:
        repeats = _FORWARD_REPEATS if order_by else _RANDOM_REPEATS
    _check(training, levels, repeats)
    require_choice("--split", split, Splitting)
    require_count("--pilot", pilot)
    if order_by and split == "series":
        raise UsageError("--order-by and --split series are two ways to hide rows. Drop one.")
    threads, messages = thread_count(threads), Messages()
    with Scratch() as scratch:
        sources = find_sources(labeled, scratch)
        dataset = read_dataset(sources, training, reading, threads, messages, order_by)
    if order_by:
        splits = list(forward_splits(dataset.labeled, order_by, repeats))
    else:
        hide = series_splits if split == "series" else random_splits
        splits = list(hide(dataset.labeled, repeats, training.seed))
    if pilot and (fewest := min(hidden.sum() for _, hidden in splits)) <= pilot:
        raise NccsError(
            f"a batch has only {fewest:,} candidates, so a pilot of {pilot:,} would leave none.\n"
            f"Lower --pilot{' or --repeats' * bool(order_by)}."
        )
    batches = []
    with progress("Backtesting", "fits") as advance:
        for number, (known, hidden) in enumerate(splits):
            seeded = replace(training, seed=training.seed + number)
            voice = Messages(silent=True) if number else messages
            batches.append(backtest(dataset, known, hidden, seeded, threads, voice))
            advance(1, len(batches) / repeats)
    reused = any(batch.reused_hits for batch in batches)
    methods = [method for method in METHODS if not (reused and method == "fdp-threshold")]
    results = []
    for level in levels:
        results += [performance(batches, method, level) for method in methods]
        if pilot:
            results.append(
                pilot_performance(batches, pilot, level, generator(training.seed, Purpose.PILOT))
            )
    is_shifted = bool(order_by) or split == "series"
    if is_shifted:
        _warn_of_overshoot(
            results,
            "later rows differ from earlier ones" if order_by else "series differ",
            messages,
        )
    summary: Backtest = {
        "target": dataset.labeled.target.short,
        "responses": dataset.labeled.target.responses,
        "labeled": dataset.labeled.counts.model_dump(),
        "repeats": len(batches),
        "order_by": order_by,
        "split": split,
        "pilot": pilot,
        "candidates_per_batch": float(np.mean([len(batch.hit) for batch in batches])),
        "hit_rate": float(np.mean([batch.hit.mean() for batch in batches])),
        "results": results,
        "advice": _advice(results, is_shifted, min(len(batch.hit) for batch in batches)),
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
    warn_of(bundle.doubts(), messages)
    future = dataset.labeled.take(np.flatnonzero(hidden))
    if bundle.model:
        scores = bundle.model.score(future.encode(bundle.manifest.features).matrix)
    else:
        scores = future.given_scores()
    calibration = bundle.calibration
    return Batch(calibration.reference, scores, future.outcomes.hit, bool(calibration.reused.any()))


def _warn_of_overshoot(results: list[Result], cause: str, messages: Messages) -> None:
    """Under a shift the guarantee can fail. Under random splits, an excess is only chance."""
    over = [r["method"] for r in results if r["fdp"] - 2 * r["fdp_se"] > r["q"]]
    if methods := dict.fromkeys(m for m in over if m not in ("fdp-threshold", "pilot")):
        messages.warn(
            f"mean FDP was clearly above q for {', '.join(methods)}: {cause}. "
            "For a library like that, use nccs pilot."
        )


def _advice(results: list[Result], is_shifted: bool, smallest_batch: int) -> str:
    """The lowest q that dependably finds something, with the best rule that assumes little.

    Under a shift, a rule that overshot at one level held at the others only by luck.
    """
    useful = [r for r in results if r["empty_share"] <= _SELDOM and r["power"] >= _USEFUL_POWER]
    failed = {r["method"] for r in results if is_shifted and r["fdp"] > r["q"]}
    held = [r for r in useful if r["method"] not in failed]
    if best := min(
        (r for r in held if r["method"] in ("bh", "storey")),
        key=lambda r: (r["q"], -r["power"]),
        default=None,
    ):
        advice = (
            f"The lowest q that dependably selects is {best['q']}. There, --method "
            f"{best['method']} found {best['power']:.0%} of the hits with "
            f"{best['picks']:,.0f} picks a batch."
        )
        for pooled in (r for r in held if (r["method"], r["q"]) == ("pooled", best["q"])):
            if pooled["power"] > _WORTH_A_STRONGER_ASSUMPTION * best["power"]:
                advice += (
                    f" pooled found {pooled['power']:.0%}, but is valid only if hits are as "
                    "common among your candidates as in these rows."
                )
    elif failed & {"bh", "storey"}:
        advice = "None held: the methods that select had a mean FDP above q at one level or more."
        if not any(r["method"] == "pilot" for r in results):
            size = min(PILOT_SIZE, max(smallest_batch // 2, 1))
            advice += f" A library like these batches needs nccs pilot. Try it with --pilot {size}."
    else:
        advice = (
            "No q that was tried both selects dependably and keeps to its level. "
            "Try more labeled rows, better features or a higher --q."
        )
    for pilot in [r for r in useful if r["method"] == "pilot"][:1]:
        advice += (
            f" A pilot holds on any library, and dependably selects from q = {pilot['q']}, "
            f"with {pilot['picks']:,.0f} picks a batch."
        )
    return advice
