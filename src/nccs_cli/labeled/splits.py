"""Which labeled rows train, which calibrate, and which a backtest hides as its candidates."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nccs_cli.bundle.row_hashes import match
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.labeled.clusters import cluster
from nccs_cli.labeled.dataset import Dataset
from nccs_cli.labeled.rows import Labeled
from nccs_cli.options import RARE_HITS, Training
from nccs_cli.runtime.messages import Messages, counted
from nccs_cli.stats.arrays import Counts, Mask
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.splits import draw_share, number_groups, one_per_group
from nccs_cli.tables.names import Columns

_CANDIDATE_SHARE, _NEARLY_ALL = 0.25, 0.9


@dataclass(frozen=True)
class Split:
    """A row that both trains and calibrates is a reused hit."""

    groups: Counts
    training: Mask
    calibrating: Mask


def _split(labeled: Labeled, training: Training) -> Split:
    rng = generator(training.seed, Purpose.SPLIT)
    groups, hit = number_groups(labeled.groups()), labeled.outcomes.hit
    trains = labeled.roles.score_column is None
    held_out = draw_share(groups, training.holdout if trains else 1, rng)
    calibrating = held_out & one_per_group(groups, rng)
    are_rare = trains and hit.sum() < RARE_HITS * len(hit)
    if are_rare if training.reuse_hits is None else training.reuse_hits:
        held_out &= ~np.isin(groups, groups[calibrating & hit])
    return Split(groups, ~held_out, calibrating)


def split_dataset(
    dataset: Dataset, training: Training, messages: Messages
) -> tuple[Labeled, Split]:
    """All rows, with any that only train at the end, and the part that each plays.

    A labeled row that is given again as one of those no longer calibrates, unless nearly all are,
    as in a file that has grown. But a new result for a held-out row or group is left unused: rows
    are retested for their scores, so the calibration must not lose them.
    """
    split, more = _split(dataset.labeled, training), dataset.train_only
    if more is None:
        return dataset.labeled, split
    both, first = dataset.labeled + more, len(dataset.labeled)
    hashes = both.hashes_of_cells(dataset.offered)
    partner = match(hashes[:first], hashes[first:], is_copy=False).partner
    is_retest, is_copy = (
        (partner >= 0) & (values[first:] == values[partner])
        for values in (hashes["features"].to_numpy(), hashes["content"].to_numpy())
    )
    groups = number_groups(both.groups())
    given_again = np.isin(groups[:first], groups[partner[is_copy]]) & (
        is_copy.sum() < _NEARLY_ALL * first
    )
    trains = split.training | given_again
    held_out = np.isin(groups[first:], groups[:first][~trains])
    is_known = is_copy | (is_retest & ~trains[partner])
    if unused := int((~is_copy & (held_out | is_known)).sum()):
        messages.note(
            f"did not train on {counted(unused, 'row')} of --train-only that repeat held-out ones."
        )
    rows = np.flatnonzero(np.r_[np.ones(first, dtype=bool), ~is_known])
    calibrates = np.pad(split.calibrating & ~given_again, (0, len(more)))
    return both.take(rows), Split(groups[rows], np.r_[trains, ~held_out][rows], calibrates[rows])


def series_splits(labeled: Labeled, repeats: int, seed: int) -> Iterator[tuple[Mask, Mask]]:
    """Whole clusters of similar structures are hidden together: about a quarter of the rows."""
    if labeled.bits is None:
        raise UsageError(
            "--split series clusters the molecules that a model learns from.\n"
            "Name their column with --smiles, and drop any --score-column."
        )
    groups = number_groups(labeled.groups())
    leaders = np.unique(groups, return_index=True)[1]
    for repeat in range(repeats):
        rng = generator(seed, Purpose.BACKTEST, repeat)
        series = cluster(labeled.bits[leaders], rng)[groups]
        sizes, room = np.bincount(series), _CANDIDATE_SHARE * len(series)
        hides = np.zeros(len(sizes), dtype=bool)
        for one in rng.permutation(len(sizes)):
            hides[one] = sizes[one] <= 2 * room
            room -= sizes[one] * hides[one]
        if not hides.any():
            raise NccsError("the molecules are all one series.\nUse random splits or --order-by.")
        hidden = hides[series]
        yield ~hidden, hidden & one_per_group(groups, rng)


def random_splits(labeled: Labeled, repeats: int, seed: int) -> Iterator[tuple[Mask, Mask]]:
    groups = number_groups(labeled.groups())
    for repeat in range(repeats):
        rng = generator(seed, Purpose.BACKTEST, repeat)
        hidden = draw_share(groups, _CANDIDATE_SHARE, rng)
        yield ~hidden, hidden & one_per_group(groups, rng)


def forward_splits(labeled: Labeled, column: str, repeats: int) -> Iterator[tuple[Mask, Mask]]:
    """Rows with the same time stay together, and a group counts as a candidate only while new."""
    times = _times(labeled, Columns("", labeled.cells.parts[0].columns).find(column, "--order-by"))
    groups = number_groups(labeled.groups())
    starts = np.sort(times)[(np.linspace(0.5, 1, repeats + 1)[:-1] * len(times)).astype(int)]
    edges = np.unique(np.append(starts.clip(1), times.max() + 1))
    pasts = [(times < start, times < stop) for start, stop in pairwise(edges)]
    splits = [(past, ~np.isin(groups, groups[past]) & up_to) for past, up_to in pasts]
    splits = [(past, new) for past, new in splits if new.any()]
    if len(splits) < 2:
        raise NccsError(
            f'--order-by "{column}" has too few distinct values to make two later batches.\n'
            "Use a finer column, or random splits."
        )
    yield from splits


def _times(labeled: Labeled, column: str) -> Counts:
    """Each row's place in time, from numbers, ISO dates, or codes such as E-0042."""
    cells = labeled.cells
    if not len(cells):
        raise NccsError("no labeled row is usable.\nCheck the response and the target.")
    for values in (cells.numbers(column).values, cells.days(column).values):
        if not np.isnan(values).any():
            return np.unique(values, return_inverse=True)[1]
    text = cells.labels(column)
    unclear = text.str.contains(r"^\d{1,2}[./ -](\d{1,2}|[[:alpha:]]{3,})[./ -]\d{2}|^[\d.+-]+$")
    if (bad := unclear.fill_null(True)).any():
        row = text.is_null().arg_true().append(bad.arg_true())[0]
        raise NccsError(
            f"{cells.describe(row, column)}, so --order-by cannot place that row.\n"
            "Give every row a number, a date such as 2024-01-31, or a running code."
        )
    keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(30), code) for code in text]
    return np.unique(keys, return_inverse=True)[1]
