"""Pilots of 96 from the best 800, on libraries that are unlike their labeled rows.

    python benchmarks/pilots.py DATA_FOLDER

By time, the earlier half is labeled. By series, a quarter of the rows is hidden in whole clusters,
as by `nccs evaluate --split series`. One default fit serves the old calibration and 200 pilots.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from common import print_table, replicate

from nccs_cli.labeled.clusters import cluster, similar_together
from nccs_cli.labeled.dataset import read_dataset
from nccs_cli.labeled.splits import series_splits
from nccs_cli.options import Reading, Training
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages
from nccs_cli.stats import designs
from nccs_cli.stats.backtest import Batch
from nccs_cli.stats.bound import RISK_OF_MORE_NULLS, false_picks_bound
from nccs_cli.stats.excess import Share
from nccs_cli.stats.metrics import fdp_and_power, mean_and_error
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.sources import find_sources
from nccs_cli.workflows.evaluate import backtest

SIZE, SHORTLIST, DRAWS, LEVELS, BUDGET = 96, 800, 200, (0.1, 0.2, 0.3), 96
TASKS = {
    "expansionrx LogD, by time": ("expansionrx_train.csv", "LogD", "[1,3]", "SMILES"),
    "expansionrx KSOL, by time": ("expansionrx_train.csv", "KSOL", ">=100", "SMILES"),
    "biogen, by series": ("biogen_adme.csv", "LOG HLM_CLint (mL/min/kg)", "<=1", "SMILES"),
    "lipophilicity, by series": ("lipophilicity.csv", "exp", "[1,3]", "smiles"),
}


def shifted_batch(folder, task):
    """The hidden rows with their scores and the old calibration, and their Morgan bits."""
    file, response, target, smiles = TASKS[task]
    training, quiet = (
        Training(response=response, target=target, smiles=smiles),
        Messages(silent=True),
    )
    with Scratch() as scratch:
        dataset = read_dataset(find_sources(folder / file, scratch), training, Reading(), 1, quiet)
    labeled = dataset.labeled
    if task.endswith("series"):
        known, hidden = next(series_splits(labeled, 1, 0))
    else:
        known = np.arange(len(labeled)) < len(labeled) // 2
        hidden = ~np.isin(labeled.structures, labeled.structures[known])
    return backtest(dataset, known, hidden, training, 1, quiet), labeled.bits[hidden]


def one_pilot(batch, rng):
    """At each level the FDP, picks and whether the bound held. Then the same for --top."""
    best = np.argsort(-batch.scores, kind="stable")[:SHORTLIST]
    drawn = best[designs.draw_pilot(len(best), SIZE, rng)]
    rest, reference = best[~np.isin(best, drawn)], Reference(batch.scores[drawn], batch.hit[drawn])
    undrawn = Batch(reference, batch.scores[rest], batch.hit[rest])
    ranks = reference.ranks(undrawn.scores)
    nulls = designs.most_undrawn(Share(reference.nulls, SIZE), len(rest), RISK_OF_MORE_NULLS)
    found = []
    for selected in [
        *(undrawn.selected("pooled", q) for q in LEVELS),
        np.arange(len(rest)) < BUDGET,
    ]:
        bound = false_picks_bound(reference.histogram(ranks[selected]), nulls, rng)
        false = (selected & ~undrawn.hit).sum()
        found.append([false / max(selected.sum(), 1), selected.sum(), false <= bound])
    cut, likely = undrawn.scores[BUDGET - 1], len(rest) * reference.nulls / SIZE
    expected = designs.expected_hits(BUDGET, cut, reference.histogram(ranks), reference, likely)
    return found, expected


def series_covered(batch, bits, rng):
    """By the best BUDGET rows, and on average by as many spread over the shortlist."""
    best = np.argsort(-batch.scores, kind="stable")[:SHORTLIST]
    series, order = cluster(bits, rng), best[similar_together(bits[best])]
    spread = [order[designs.equal_steps(len(best), BUDGET, start)] for start in range(len(best))]
    return len(set(series[best[:BUDGET]])), np.mean([len(set(series[rows])) for rows in spread])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    batches = replicate(partial(shifted_batch, parser.parse_args().folder), TASKS)
    table, budgets, rng = [], [], np.random.default_rng(0)
    for task, (batch, bits) in zip(TASKS, batches, strict=True):
        found, expected = map(
            np.array, zip(*(one_pilot(batch, rng) for _ in range(DRAWS)), strict=True)
        )
        for place, q in enumerate(LEVELS):
            fdp, picks, held = found[:, place].T
            old = batch.selected("storey", q)
            table.append(
                [
                    *(
                        task * (place == 0),
                        q,
                        f"{fdp_and_power(old, batch.hit)[0]:.3f}",
                        f"{old.sum():,}",
                    ),
                    *(
                        "{:.3f} ± {:.3f}".format(*mean_and_error(fdp)),
                        f"{picks.mean():.0f}",
                        f"{held.mean():.1%}",
                    ),
                ]
            )
        fdp, _, held = found[:, -1].T
        best, spread = series_covered(batch, bits, rng)
        hits = f"{expected.mean():.1f}", f"{BUDGET * (1 - fdp.mean()):.1f}"
        budgets.append([task, *hits, f"{held.mean():.1%}", best, f"{spread:.0f}"])
    headings = [
        "Task",
        "q",
        "Old calibration: FDP",
        "picks",
        "Pilot: mean FDP",
        "picks",
        "bound held",
    ]
    print_table("Pilots beside `storey` on the old calibration", headings, table)
    headings = [
        "Task",
        "`--top`: expected hits",
        "true hits",
        "bound held",
        "series",
        "`--diverse`: series",
    ]
    print_table(f"A budget of {BUDGET}", headings, budgets)


if __name__ == "__main__":
    main()
