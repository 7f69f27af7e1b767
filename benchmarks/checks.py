"""How often `select` doubts its guarantee when it should, and when it should not.

    python benchmarks/checks.py [--parts voids append bound tasks twins] [--data DATA_FOLDER]

The last two parts need the data. `tasks` runs random splits of the six tasks of real.py, where
every doubt is a false alarm, and `--bundles DIR` keeps those fits. `twins` is about stereoisomers.
"""

import argparse
import logging
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from common import print_table, replicate
from real import TASKS, load

import nccs_cli
from nccs_cli.features.molecules.batches import describe_featuriser, featurise_all
from nccs_cli.stats.backtest import Batch
from nccs_cli.stats.bound import false_picks_bound, most_nulls
from nccs_cli.stats.metrics import mean_and_error
from nccs_cli.stats.pvalues import Reference

EDGE, NAMES = 1.5, [f"x{n}" for n in range(1, 9)]
RARE = 2.0
ODDITIES = {
    "5% hits, a family with a blank column": pl.lit(None, pl.Float64).alias("x7"),
    "5% hits, a family a little off in four columns": pl.col("x5", "x6", "x7", "x8") / 2 + 1.7,
}
SIGNAL = pl.col("x1") + 0.6 * pl.col("x2")


def pool(rng, rows, noise=0.4):
    frame = pl.DataFrame(rng.standard_normal((rows, len(NAMES))), NAMES, orient="row")
    return frame.with_columns(y=SIGNAL + noise * rng.standard_normal(rows))


def decoys(rng, rows):
    """They score well and miss."""
    return pool(rng, rows).with_columns(x1=2.5 + pl.col("x1") / 4, y=0.0)


def lots(rng, name):
    """One row a lot, but for a few lots of decoys, which have eight."""
    odd = decoys(rng, rng.binomial(4000, 0.004))
    parts = pl.concat([odd, pool(rng, 4000 - odd.height)]).with_row_index("lot")
    return pl.concat([parts, *[parts[: odd.height]] * 7]).with_columns(
        lot=name + pl.col("lot").cast(str)
    )


def make_case(name, rng):
    """Labeled rows, candidates, and options for fit."""
    labeled, library = pool(rng, 3000), pool(rng, 4000)
    if name == "filtered by another model":
        return labeled[:1500], pool(rng, 20_000).filter(SIGNAL > EDGE), {}
    if name == "borderline labeled rows removed":
        return labeled.filter(~pl.col("y").is_between(EDGE - 0.6, EDGE)), library, {}
    if "5% hits" in name:
        family = decoys(rng, 60).with_columns(ODDITIES[name]) if name in ODDITIES else library[:0]
        return labeled, pl.concat([library, family]), {"edge": RARE}
    if name.startswith("a new family"):
        family = decoys(rng, 40 * int(name.split()[-1][:-1])).with_columns(x7=5 + pl.col("x7") / 4)
        return labeled, pl.concat([library, family]), {}
    if name == "replicates with no `--group`":
        return pl.concat([pool(rng, 600, noise=1)] * 4), pool(rng, 2000, noise=1), {}
    if name == "a few large groups":
        return lots(rng, "old"), lots(rng, "new"), {"group": "lot"}
    if name == "control: half the hits":
        library = library.filter((pl.col("y") < EDGE) | pl.Series(rng.random(4000) < 0.5))
    if name == "control: a probability as `--score-column`":
        chance = 1 / (1 + (5 - 3 * SIGNAL).exp())
        return labeled.select("y", s=chance), library.select("y", s=chance), {"score_column": "s"}
    return labeled, library, {}


CASES = [
    *("filtered by another model", "a new family of 3%", "a new family of 1%"),
    *ODDITIES,
    *("replicates with no `--group`", "a few large groups", "borderline labeled rows removed"),
    *("control: the same pool", "control: half the hits", "control: 5% hits"),
    "control: a probability as `--score-column`",
]


def fit(rows, target, **options):
    logging.disable(logging.WARNING)
    return nccs_cli.fit(rows, response="y", target=target, save=False, threads=1, **options)


def every_case(seed):
    """Cases that have the same labeled rows share one fit."""
    bundles, results = {}, []
    for name in CASES:
        labeled, library, options = make_case(name, np.random.default_rng(seed))
        edge = options.pop("edge", EDGE)
        if (key := (labeled.hash_rows().sum(), edge)) not in bundles:
            bundles[key] = fit(labeled, f">={edge}", **options)
        found = nccs_cli.select(library, bundle=bundles[key], threads=1)
        results.append((bool(found.summary["doubts"]), (found.rows["y"] < edge).mean() or 0))
    return results


def voids(options):
    table, runs = [], np.array(replicate(every_case, range(options.seeds)))
    for name, (doubted, fdp) in zip(CASES, runs.transpose(1, 2, 0), strict=True):
        claimed = fdp[doubted == 0]
        rest = f"{claimed.mean():.2f}" if len(claimed) else ""
        table.append([name, f"{doubted.sum():.0f} of {len(fdp)}", f"{fdp.mean():.2f}", rest])
    print_table(
        "bh at q = 0.1", ["Case", "In doubt", "Mean FDP", "Mean FDP of the other runs"], table
    )


def one_append(target, seed):
    rng = np.random.default_rng(seed)
    bundle, batch = fit(pool(rng, 3000), target), pool(rng, 2000)
    picked = nccs_cli.select(batch, bundle=bundle, all_rows=True, threads=1).rows["selected"]
    parts = batch.filter(~picked), batch
    doubted = [
        bool(nccs_cli.calibrate(rows, bundle=bundle, append=True).doubts()) for rows in parts
    ]
    return picked.any(), *doubted


def append(options):
    table = []
    for name, target in ("21%", ">=1"), ("5%, reused", ">=2"):
        picks, rest, whole = np.array(
            replicate(partial(one_append, target), range(options.seeds))
        ).T
        table.append(
            [name, f"{rest[picks].sum()} of {picks.sum()}", f"{whole.sum()} of {len(whole)}"]
        )
    print_table(
        "calibrate --append in doubt", ["Hits", "The unpicked rows", "A random sample"], table
    )


def one_bound(hit_rate, seed):
    rng = np.random.default_rng(seed)
    hit = rng.random(3000) < hit_rate
    scores = 2.2 * hit + rng.standard_normal(3000)
    reference = Reference(scores[:2000], hit[:2000])
    selected = Batch(reference, scores[2000:], hit[2000:]).selected("storey", 0.1)
    ranks = reference.ranks(scores[2000:])
    bound = false_picks_bound(
        reference.histogram(ranks[selected]), most_nulls(reference.histogram(ranks)), rng
    )
    return bound, (selected & ~hit[2000:]).sum(), selected.sum()


def bound(_options):
    table = []
    for rate in 0.05, 0.2, 0.5, 0.8, 0.95:
        limit, false, picks = np.array([one_bound(rate, seed) for seed in range(500)]).T
        medians = [f"{np.median(values):.0f}" for values in (picks, false, limit)]
        table.append([f"{rate:.0%}", f"{np.mean(false <= limit):.1%}", *medians])
    print_table("The bound", ["Hits", "Held", "Median picks", "False picks", "Bound"], table)


def one_split(task, dataset, training, bundles, seed):
    """The protocol of real.py, through the public API."""
    logging.disable(logging.WARNING)
    cells = dataset.labeled.cells
    rows = pl.DataFrame({name: cells.text(name) for name in cells.parts[0].columns})
    known = np.isin(
        np.arange(rows.height),
        np.random.default_rng(seed).permutation(rows.height)[: int(0.75 * rows.height)],
    )
    path = bundles and bundles / f"{task}-{seed}.nccs"
    if path and path.exists():
        bundle = nccs_cli.Bundle.load(path)
    else:
        options = {
            name: getattr(training, name) for name in ("response", "target", "smiles", "drop")
        }
        bundle = nccs_cli.fit(
            rows.filter(known), seed=seed, threads=1, bundle=path, save=bool(path), **options
        )
    summaries = [
        nccs_cli.select(
            rows.filter(~known), bundle=bundle, method=method, seed=seed, threads=1
        ).summary
        for method in ("bh", "pooled")
    ]
    codes = [[doubt["code"] for doubt in summary["doubts"]] for summary in summaries]
    return codes, summaries[0]["selected"], any("fragile" in note for note in summaries[0]["notes"])


def false_alarms(options):
    table = []
    for task in options.tasks:
        dataset, training = load(options.data, task)[:2]
        runs = replicate(partial(one_split, task, dataset, training, options.bundles), range(20))
        codes, picks, fragile = zip(*runs, strict=True)
        alarms = [sum(map(bool, own)) for own in zip(*codes, strict=True)]
        seen = Counter(code for run in codes for code in set().union(*run))
        swing = "{:.0f} to {:.0f}".format(*np.quantile(picks, [0.1, 0.9]))
        table.append([task, *alarms, ", ".join(seen), sum(fragile), swing])
    headings = ["Task", "Doubts, `bh`", "`pooled`", "Codes", "Called fragile", "Picks of `bh`"]
    print_table("20 random splits at q = 0.1", headings, table)


def twin_split(rows, seed):
    """A quarter of the parents are the candidates, with all their isomers."""
    logging.disable(logging.WARNING)
    parents = rows["parent"].unique(maintain_order=True).shuffle(seed)
    hidden = rows["parent"].is_in(parents[: len(parents) // 4].implode())
    bundle, found = fit(rows.filter(~hidden), "[1,3]", smiles="SMILES", seed=seed), []
    for method in "bh", "storey", "pooled":
        picks = nccs_cli.select(rows.filter(hidden), bundle=bundle, method=method, threads=1).rows
        found.append([(~picks["y"].is_between(1, 3)).mean() or 0, picks.height])
    return found


def twins(options):
    rows = (
        pl.read_csv(options.data / "expansionrx_train.csv").select("SMILES", y="LogD").drop_nulls()
    )
    featuriser = describe_featuriser("SMILES", keep_salts=False)
    parents = featurise_all(rows["SMILES"].to_list(), featuriser, 1, wanted=()).structures
    rows = rows.with_columns(parent=pl.Series(parents)).filter(pl.col("parent").is_duplicated())
    runs = np.array(replicate(partial(twin_split, rows), range(options.seeds)))
    table = [
        [f"`{method}`", "{:.3f} ± {:.3f}".format(*mean_and_error(fdp)), f"{picks.mean():.0f}"]
        for method, (fdp, picks) in zip(
            ("bh", "storey", "pooled"), runs.transpose(1, 2, 0), strict=True
        )
    ]
    print_table(
        f"The {rows.height} rows of expansionrx with a twin", ["Method", "Mean FDP", "Picks"], table
    )


def main():
    parts = {
        "voids": voids,
        "append": append,
        "bound": bound,
        "tasks": false_alarms,
        "twins": twins,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS)[:6])
    parser.add_argument("--bundles", type=Path)
    options = parser.parse_args()
    for part in options.parts:
        if options.data or part not in ("tasks", "twins"):
            parts[part](options)


if __name__ == "__main__":
    main()
