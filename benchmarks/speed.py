"""Time and memory of whole processes, each as a ratio against a baseline in the same run.

    python benchmarks/speed.py [--parts scoring select scaling startup] [--folder DIR] [--data DIR]

`scaling` needs about 25 GB of free disk. A folder that is named keeps its data for the next run.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import lightgbm
import numpy as np
import polars as pl
from common import print_table

import nccs_cli
from nccs_cli.runtime.cores import thread_count
from nccs_cli.scoring.forest import Forest, blend
from nccs_cli.scoring.model import Model, vectorised_scores
from nccs_cli.tables.writing import Destination

HERE = Path(__file__).parent
NCCS = Path(sys.executable).with_name("nccs")
FEATURES, MILLION = 50, 1_000_000
# A process's peak memory starts from that of the one it was forked from, so a small one measures.
METER = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def draw(rows, seed):
    """About a tenth of the rows have y >= 3."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((FEATURES, rows), dtype=np.float32).round(4)
    y = 1.5 * x[0] + x[1] * x[2] + np.sin(2 * x[3]) + 0.3 * x[4:14].sum(axis=0)
    frame = pl.DataFrame({f"x{i}": column for i, column in enumerate(x)})
    ids = pl.int_range(seed * rows, (seed + 1) * rows).cast(pl.String)
    return frame.select(("c" + ids).alias("id"), pl.all()), y + 0.5 * rng.standard_normal(rows)


def library(folder, millions, kind):
    path = folder / f"library-{millions}.{kind}"
    if not path.exists():
        frames = (draw(MILLION // 4, seed)[0] for seed in range(1, 4 * millions + 1))
        Destination(path, kind).write(frames, draw(1, 0)[0].schema)
    return path


def bundles(folder):
    """The model of a default `fit`, and one with exactly 400 trees of 31 leaves in its place."""
    paths = {"400 trees of 31 leaves": folder / "400.nccs", "default fit": folder / "auto.nccs"}
    if not all(path.exists() for path in paths.values()):
        rows, y = draw(10_000, 0)
        labeled = rows.with_columns(y=y)
        fitted = nccs_cli.fit(
            labeled, response="y", target=">=3", id="id", bundle=paths["default fit"]
        )
        others, y = draw(7_000, 1000)
        data = lightgbm.Dataset(others.drop("id").to_numpy(), y)
        text = lightgbm.train({"verbosity": -1, "num_leaves": 31}, data, 400).model_to_string()
        # The cross-validated scores are those of the model that goes.
        fitting = fitted.manifest.fitting.model_copy(update={"cross_validated_hit_scores": []})
        swapped = replace(
            fitted,
            manifest=fitted.manifest.model_copy(update={"fitting": fitting}),
            model=Model((blend([(Forest(text), 1.0)]),)),
        )
        nccs_cli.calibrate(labeled, bundle=swapped).save(paths["400 trees of 31 leaves"])
    return {name: nccs_cli.Bundle.load(path) for name, path in paths.items()}


def measure(*command):
    """Seconds, and peak megabytes."""
    arguments = [sys.executable, "-c", METER, *map(os.fspath, command)]
    seconds, peak = subprocess.run(arguments, check=True, stdout=subprocess.PIPE).stdout.split()
    return float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def select(candidates, bundle, output, *more):
    return measure(
        NCCS, "select", candidates, "--bundle", bundle.path, "-o", output, "--quiet", *more
    )


def timed(function, *arguments, repeats=3, **options):
    """The median time of a call in this process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def scoring(folder):
    threads, rows, table = thread_count(None), MILLION // 2, []
    matrix = draw(rows, 1)[0].drop("id").to_numpy()
    by_row = np.ascontiguousarray(matrix)
    for name, bundle in bundles(folder).items():
        forest = bundle.model.stages[0]
        assert (vectorised_scores(forest, matrix[:9999]) == forest.predict(matrix[:9999])).all()
        theirs = timed(forest.predict, by_row, threads)
        ours = timed(vectorised_scores, forest, matrix, threads, repeats=7)
        rates = [f"{rows / seconds:,.0f}" for seconds in (theirs, ours)]
        table.append([name, forest.size, *rates, f"**{theirs / ours:.1f}**"])
    print_table(
        "Scoring alone", ["Model", "Trees", "LightGBM, rows/s", "nccs, rows/s", "Ratio"], table
    )


def end_to_end(folder):
    table, outputs = [], (folder / "theirs.parquet", folder / "ours.parquet")
    for name, bundle in bundles(folder).items():
        model, nulls = folder / "model.txt", folder / "nulls.npy"
        model.write_text(bundle.model.stages[0].text)
        np.save(nulls, bundle.calibration.reference.null_scores)
        for kind in ("parquet",) if name == "default fit" else ("parquet", "csv"):
            path = library(folder, 5, kind)
            theirs = measure(
                sys.executable, HERE / "plain_script.py", model, nulls, path, outputs[0]
            )
            ours = np.median([select(path, bundle, outputs[1]) for _ in range(3)], axis=0)
            picks = [set(pl.read_parquet(output)["id"]) for output in outputs]
            assert picks[0] == picks[1]
            costs = [f"{seconds:.1f} s, {peak:,.0f} MB" for seconds, peak in (theirs, ours)]
            table.append(
                [name, kind, f"{len(picks[0]):,}", *costs, f"**{theirs[0] / ours[0]:.1f}**"]
            )
    print_table(
        "5 million rows", ["Model", "Input", "Picks", "Plain script", "nccs", "Ratio"], table
    )


def scaling_row(name, runs):
    costs = [f"{seconds:.1f} s, {peak:,.0f} MB" for seconds, peak in runs]
    time_ratio, memory_ratio = np.divide(runs[1], runs[0])
    return [name, *costs, f"{time_ratio:.1f}", f"{memory_ratio:.2f}"]


def scaling(folder):
    bundle, table = bundles(folder)["400 trees of 31 leaves"], []
    for kind in ("parquet", "csv"):
        for more in ([], ["--all"]):
            runs = []
            for millions in (2, 20):
                path, output = library(folder, millions, kind), folder / f"out.{kind}"
                os.sync()
                runs.append(select(path, bundle, output, "--temp-dir", folder, *more))
                output.unlink()
            table.append(scaling_row(" ".join([kind, *more]), runs))
    runs = []
    for millions in (2, 20):
        with tempfile.TemporaryDirectory(dir=folder) as parent:
            arguments = library(folder, millions, "parquet"), "--bundle", bundle.path, "--quiet"
            runs.append(
                measure(NCCS, "pilot", *arguments, "-o", Path(parent, "p"), "--temp-dir", folder)
            )
    table.append(scaling_row("parquet, `pilot`", runs))
    print_table(
        "Scaling", ["Run", "2 million rows", "20 million", "Time ratio", "Memory ratio"], table
    )


def startup(folder):
    data, path = HERE.parent / "examples" / "data", folder / "example.nccs"
    training = ["--response", "y", "--target", "[-0.35,0.35]", "--bundle", path, "--quiet"]
    fitting = measure(NCCS, "fit", data / "labeled.csv", *training)[0]
    runs = [
        (
            measure(sys.executable, "-c", "import polars, lightgbm, typer, pydantic")[0],
            select(data / "candidates.parquet", nccs_cli.Bundle.load(path), "-")[0],
        )
        for _ in range(15)
    ]
    imports, ours = np.median(runs, axis=0)
    row = [f"{imports:.2f} s", f"{ours:.2f} s", f"**{ours / imports:.2f}**", f"{fitting:.1f} s"]
    print_table("The example", ["Imports alone", "`select`", "Ratio", "`fit`"], [row])


def molecules(folder, data):
    """Fit on one public set, and screen the 41,127 molecules of another."""
    path = folder / "molecules.nccs"
    training = ["--smiles", "smiles", "--response", "exp", "--target", "[1,3]", "--bundle", path]
    fitting = measure(NCCS, "fit", data / "lipophilicity.csv", *training, "--quiet")[0]
    seconds = select(data / "hiv.csv", nccs_cli.Bundle.load(path), folder / "ours.parquet")[0]
    rate = 41_127 / seconds / thread_count(None)
    headings = ["`fit`", "`select`", "Molecules per second and core", "Core-hours for a billion"]
    row = [f"{fitting:.0f} s", f"{seconds:.0f} s", f"{rate:,.0f}", f"{1e9 / rate / 3600:,.0f}"]
    print_table("Molecules", headings, [row])


def main():
    parts = {"scoring": scoring, "select": end_to_end, "scaling": scaling}
    parts |= {"startup": startup}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--folder", type=Path, help="default: a temporary one")
    parser.add_argument("--data", type=Path, help="a folder with lipophilicity.csv and hiv.csv")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.folder or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        for part in options.parts:
            parts[part](folder)
        if options.data:
            molecules(folder, options.data)


if __name__ == "__main__":
    main()
