"""Power on public data sets, beside two baselines that a user might write by hand.

    python benchmarks/real.py DATA_FOLDER [--picture docs/power.png]
    python benchmarks/real.py DATA_FOLDER --tasks hiv --seeds 6

For each seed, the rows that have a response are permuted. The first 75% are labeled and the rest
are candidates. The baselines train LightGBM with its defaults on half of the labeled rows and
calibrate on the other half. docs/benchmarks.md names and credits the files.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import lightgbm
import numpy as np
from common import print_table, replicate
from plain_molecules import morgan_counts

from nccs_cli.labeled.dataset import read_dataset
from nccs_cli.options import Reading, Training
from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.sources import find_sources
from nccs_cli.workflows.evaluate import Batch, backtest, performance

SOLUBILITY = "measured log solubility in mols per litre"
STRENGTH = "Concrete compressive strength(MPa, megapascals)"
TASKS = {
    "lipophilicity": ("lipophilicity.csv", "exp", "[1,3]", {"smiles": "smiles"}),
    "esol": ("esol.csv", SOLUBILITY, ">=-2", {"smiles": "smiles"}),
    "biogen": ("biogen_adme.csv", "LOG HLM_CLint (mL/min/kg)", "<=1", {"smiles": "SMILES"}),
    "nomad": ("nomad2018_bandgap.csv", "bandgap_energy_ev", "[1,1.8]", {"drop": ["id", "form*"]}),
    "concrete": ("concrete.xls", STRENGTH, ">=50", {}),
    "wine": ("winequality_white.csv", "quality", ">=7", {}),
    "hiv": ("hiv.csv", "HIV_active", "=1", {"smiles": "smiles"}),
}
# Each column of the tables: the score, and the rule.
COLUMNS = {
    "Plain NCCS": ("classifier", "bh"),
    "cfBH": ("regressor", "pooled"),
    "cfBH, our features": ("regressor on our features", "pooled"),
    "`bh`": ("nccs", "bh"),
    "`storey`": ("nccs", "storey"),
    "`pooled`": ("nccs", "pooled"),
}


def load(folder, task):
    """The labeled rows as nccs reads them, the baselines' features, and ours."""
    file, response, target, options = TASKS[task]
    training = Training(response=response, target=target, **options)
    with Scratch() as scratch:
        sources = find_sources(folder / file, scratch)
        dataset = read_dataset(
            sources, training, Reading(), thread_count(None), Messages(silent=True)
        )
    cells = dataset.labeled.cells
    if not dataset.molecules:
        matrix = np.column_stack([cells.numbers(name).values for name in dataset.offered])
        return dataset, training, matrix, matrix
    return (
        dataset,
        training,
        morgan_counts(cells.text(dataset.molecules.column)),
        dataset.labeled.molecules,
    )


def one_split(loaded, changes, seed):
    dataset, training, plain, rich = loaded
    outcomes = dataset.labeled.outcomes
    order = np.random.default_rng(seed).permutation(len(plain))
    known, hidden = np.split(order, [int(0.75 * len(order))])
    training_rows, calibrating = np.array_split(known, 2)

    def baseline(matrix, objective, labels):
        parameters = {"objective": objective, "verbosity": -1, "num_threads": 1}
        booster = lightgbm.train(
            parameters, lightgbm.Dataset(matrix[training_rows], labels[training_rows])
        )
        reference = Reference(booster.predict(matrix[calibrating]), outcomes.hit[calibrating])
        return Batch(reference, booster.predict(matrix[hidden]), outcomes.hit[hidden])

    is_known = np.isin(np.arange(len(order)), known)
    training = replace(training, seed=seed, **changes)
    return {
        "classifier": baseline(plain, "binary", outcomes.hit),
        "regressor": baseline(plain, "l2", outcomes.distances[:, 0]),
        "regressor on our features": baseline(rich, "l2", outcomes.distances[:, 0]),
        "nccs": backtest(dataset, is_known, ~is_known, training, 1, Messages(silent=True)),
    }


def results(splits, q):
    """For each task and column, how that method did."""
    return {
        task: {
            column: performance([split[score] for split in own], rule, q)
            for column, (score, rule) in COLUMNS.items()
        }
        for task, own in splits.items()
    }


def means(found, measure):
    return {c: np.mean([task[c][measure] for task in found.values()]) for c in COLUMNS}


def print_results(splits, q):
    found = results(splits, q)
    for measure, name in ("power", "Power"), ("fdp", "Mean FDP"):
        rows = [
            [task, *(f"{r[measure]:.3f} ± {r[measure + '_se']:.3f}" for r in own.values())]
            for task, own in found.items()
        ]
        mean = means(found, measure)
        rows.append(["**mean**", *(f"**{value:.3f}**" for value in mean.values())])
        if measure == "power" and mean["cfBH"]:
            rows.append(["× cfBH", *(f"{value / mean['cfBH']:.2f}" for value in mean.values())])
        print_table(f"{name} at q = {q}", ["Task", *COLUMNS], rows)


def draw(splits, path):
    from matplotlib.figure import Figure

    levels = np.arange(2, 32, 2) / 100
    curves = [results(splits, float(q)) for q in levels]
    styles = {"Plain NCCS": ":", "cfBH": "--", "`bh`": "-", "`storey`": "-", "`pooled`": "-"}
    colours = ["#8b95a1", "black", "#1f6fb2", "#2a9d6f", "#c2570c"]
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    grid = figure.subplots(-(-len(splits) // 3), 3, sharex=True, sharey=True, squeeze=False)
    for axes, task in zip(grid.flat, splits, strict=False):
        for (column, style), colour in zip(styles.items(), colours, strict=True):
            power = [curve[task][column]["power"] for curve in curves]
            axes.plot(levels, power, style, color=colour, label=column.replace("`", ""))
        axes.set(title=task, ylim=(0, 1))
        axes.spines[["top", "right"]].set_visible(False)
    grid.flat[len(splits) - 1].legend(frameon=False, loc="upper left")
    figure.supxlabel("q")
    figure.supylabel("power")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS)[:6])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--picture", type=Path, help="write power against q as a PNG")
    for flag, kind in ("--score", str), ("--holdout", float):
        parser.add_argument(flag, type=kind, help="in place of the default of nccs fit")
    parser.add_argument("--reuse-hits", action=argparse.BooleanOptionalAction)
    options = parser.parse_args()
    changes = {name: vars(options)[name] for name in ("score", "holdout", "reuse_hits")}
    changes = {name: value for name, value in changes.items() if value is not None}

    splits = {}
    for task in options.tasks:
        job = partial(one_split, load(options.folder, task), changes)
        splits[task] = replicate(job, range(options.seeds))
    for q in (0.1, 0.2):
        print_results(splits, q)
    if options.picture:
        draw(splits, options.picture)


if __name__ == "__main__":
    main()
