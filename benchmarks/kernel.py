"""What the kernel and the first stage cost, each beside a baseline in the same run.

    python benchmarks/kernel.py DATA_FOLDER [--parts similarity select recall memory fit]

The molecules are those of hiv.csv, in a seeded random order. `--folder` keeps files between runs.
"""

import argparse
import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import lightgbm
import numpy as np
import polars as pl
from common import print_table
from plain_molecules import morgan_counts
from rdkit import DataStructs
from speed import HERE, NCCS, measure, select, timed

import nccs_cli
from nccs_cli.features.molecules.batches import describe_featuriser, featurise_all
from nccs_cli.scoring.kernel.similarity import Fingerprints

LABELED = 11_000
TRAINING = {"smiles": "smiles", "response": "HIV_active", "target": "=1"}


def written(rows, path):
    rows.write_csv(path)
    return path


def with_cpu_time(run, *arguments):
    """Seconds, seconds of CPU over all its processes, and peak megabytes of the largest."""
    before = sum(os.times()[2:4])
    seconds, peak = run(*arguments)
    return seconds, sum(os.times()[2:4]) - before, peak


def bundle(rows, folder):
    path = folder / "hiv.nccs"
    if not path.exists():
        nccs_cli.fit(rows[:LABELED], bundle=path, **TRAINING)
    return nccs_cli.Bundle.load(path)


def similarity(rows, _folder):
    """On one thread, with the same 2,048 Morgan bits on both sides."""
    featuriser = describe_featuriser("smiles", keep_salts=False)
    bits = featurise_all(rows["smiles"][:4072].to_list(), featuriser, 1, wanted=()).bits
    bits = bits[bits.any(axis=1)]
    vectors = [DataStructs.CreateFromBinaryText(row.tobytes()) for row in bits]
    queries, landmarks = vectors[:1000], vectors[1000:]

    def theirs():
        return [DataStructs.BulkTanimotoSimilarity(query, landmarks) for query in queries]

    def ours():
        return Fingerprints(bits[1000:]).tanimoto(bits[:1000])

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-6)
    seconds = [timed(theirs, repeats=5), timed(ours, repeats=25)]
    rates = [f"{len(queries) * len(landmarks) / own / 1e6:,.0f}" for own in seconds]
    print_table(
        "Tanimoto similarity, millions of pairs a second",
        ["`BulkTanimotoSimilarity`", "nccs", "Ratio"],
        [[*rates, f"**{seconds[0] / seconds[1]:.0f}**"]],
    )


def end_to_end(rows, folder):
    model, output = folder / "plain.txt", folder / "picks.csv"
    known, fitted = rows[:LABELED], bundle(rows, folder)
    data = lightgbm.Dataset(morgan_counts(known["smiles"]), known["HIV_active"].to_numpy())
    lightgbm.train({"objective": "binary", "verbosity": -1}, data).save_model(model)
    library = written(rows[LABELED:].select("smiles"), folder / "library.csv")
    plain = (sys.executable, HERE / "plain_molecules.py", model, library, output)
    runs = [
        (with_cpu_time(measure, *plain), with_cpu_time(select, library, fitted, output))
        for _ in range(3)
    ]
    theirs, ours = np.median(runs, axis=0)
    table = [
        [name, f"{seconds:.1f} s", f"{busy:.1f} s", f"{peak:,.0f} MB"]
        for name, (seconds, busy, peak) in [("Plain script", theirs), ("`select`", ours)]
    ]
    table.append(["Ratio of rates", *(f"**{ratio:.2f}**" for ratio in (theirs / ours)[:2]), ""])
    title = f"Screening {len(rows) - LABELED:,} molecules, median of {len(runs)} runs"
    print_table(title, ["", "Time", "CPU time", "Peak memory"], table)


def recall(rows, folder):
    """The same model without its first stage, and calibrated again on the same rows."""
    staged = bundle(rows, folder)
    unstaged = replace(staged, model=replace(staged.model, first_stage=None))
    unstaged = nccs_cli.calibrate(rows[:LABELED], bundle=unstaged)
    scored = [
        nccs_cli.select(rows[LABELED:], bundle=own, all_rows=True).rows.filter(HIV_active=1)
        for own in (unstaged, staged)
    ]
    table = []
    for q in (0.1, 0.2, 0.3, 0.5):
        without, within = (set(own.filter(pl.col("q_value") <= q)["smiles"]) for own in scored)
        table.append([q, len(without), len(within), len(without & within)])
    headings = ["q", "Hits without the first stage", "With it", "In both"]
    print_table(staged.manifest.fitting.settings, headings, table)


def memory(rows, folder):
    table = []
    for copies in (1, 10):
        many = pl.concat([rows[LABELED:].select("smiles")] * copies)
        library = written(many, folder / "many.csv")
        seconds, peak = select(library, bundle(rows, folder), folder / "picks.csv")
        table.append([f"{len(many):,}", f"{seconds:.1f} s", f"{peak:,.0f} MB"])
    print_table("Ten times the molecules", ["Molecules", "Time", "Peak memory"], table)


def fitting(rows, folder):
    flags = [text for name, value in TRAINING.items() for text in (f"--{name}", value)]
    table = []
    for count in (3_000, 30_000):
        labeled = written(rows[:count], folder / "labeled.csv")
        for score in ("trees", "auto"):
            path = folder / f"{score}-{count}.nccs"
            seconds, busy, peak = with_cpu_time(
                measure, NCCS, "fit", labeled, *flags, "--score", score, "--bundle", path, "--quiet"
            )
            costs = [f"{seconds:.0f} s", f"{busy:.0f} s", f"{peak:,.0f} MB"]
            table.append([f"{count:,}", score, *costs, f"{path.stat().st_size / 2**20:.0f} MB"])
    headings = ["Molecules", "`--score`", "Time", "CPU time", "Peak memory", "Bundle"]
    print_table("`fit`", headings, table)


def main():
    parts = {"similarity": similarity, "select": end_to_end, "recall": recall}
    parts |= {"memory": memory, "fit": fitting}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="a folder with hiv.csv")
    parser.add_argument("--parts", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--folder", type=Path, help="default: a temporary one")
    options = parser.parse_args()
    rows = pl.read_csv(options.data / "hiv.csv").drop("activity").drop_nulls()
    rows = rows[np.random.default_rng(0).permutation(len(rows))]
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.folder or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        for part in options.parts:
            parts[part](rows, folder)


if __name__ == "__main__":
    main()
