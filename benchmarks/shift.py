"""The drift check and weighted selection, through the Python API.

python benchmarks/shift.py [--parts drift weights] [--data DATA_FOLDER]
"""

import argparse
import logging
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from common import print_table, replicate

import nccs_cli
from nccs_cli.stats.metrics import fdp_and_power, mean_and_error
from nccs_cli.stats.simulation import FEATURES, SETTINGS
from nccs_cli.target.membership import Measurements

NAMES = [f"x{number + 1}" for number in range(FEATURES)]
CHANGES = {
    "none": None,
    "hits thinned to 30%": 0.3,
    "no hits at all": 0.0,
    "scaled by 1,000": lambda x: x * 1000,
    "moved up by 1 SD": lambda x: x + 1,
    "moved down by 1 SD": lambda x: x - 1,
    "blanked": lambda x: x * None,
}


def draw(setting, rows, rng, centre=0.0, spread=1.0):
    """`centre` and `spread` are those of x2."""
    law = SETTINGS[setting]
    x = rng.standard_normal((rows, FEATURES))
    x[:, 1] = centre + spread * x[:, 1]
    y = law.respond(x, rng)
    hit = Measurements.exact(y).within(nccs_cli.parse_target(law.target).conditions[0].region)
    return pl.DataFrame(x, NAMES, orient="row").with_columns(y=y), hit


def fit(setting, rows, seed, **options):
    target = SETTINGS[setting].target
    return nccs_cli.fit(
        rows, response="y", target=target, seed=seed, save=False, threads=1, **options
    )


def select(rows, bundle, **options):
    logging.disable(logging.WARNING)
    return nccs_cli.select(rows, bundle=bundle, threads=1, **options)


def drift_alarms(setting, seed):
    """For one model: each change, on ten batches of 300 rows and on one of a million."""
    rng = np.random.default_rng(seed)
    bundle = fit(setting, draw(setting, 3000, rng)[0], seed)
    leading = pl.col(bundle.describe()["leading_features"][0]["name"])
    alarms = {}
    for size, batches in (300, 10), (1_000_000, 1):
        for _ in range(batches):
            rows, hit = draw(setting, 2 * size + 200, rng)
            for name, change in CHANGES.items():
                batch = rows.with_columns(change(leading)) if callable(change) else rows
                if isinstance(change, float):
                    batch = rows.filter(~hit | (rng.random(len(hit)) < change))
                found = select(batch.head(size), bundle, q=0.001).summary["drift"]["detected"]
                alarms.setdefault((name, size), []).append(found)
    return alarms


def drift(options):
    runs = [
        run
        for s in ("upper-tail", "interval")
        for run in replicate(partial(drift_alarms, s), range(15))
    ]
    shares = {key: np.concatenate([run[key] for run in runs]) for key in runs[0]}
    rows = [
        [
            name,
            *(f"{shares[name, size].sum()} of {len(shares[name, size])}" for size in (300, 10**6)),
        ]
        for name in CHANGES
    ]
    print_table("Batches with a drift warning", ["Change", "300 rows", "A million rows"], rows)
    if options.data:
        real_drift(pl.read_csv(options.data / "expansionrx_train.csv"))


def real_drift(rows):
    target = "LogD in [1,3] and KSOL >= 100 and 'HLM CLint' <= 20"
    cut, table = 3 * rows.height // 4, []
    orders = {"last": rows} | {
        f"random, seed {s}": rows.sample(fraction=1, shuffle=True, seed=s) for s in range(3)
    }
    for name, ordered in orders.items():
        bundle = nccs_cli.fit(ordered[:cut], target=target, smiles="SMILES", save=False)
        found = select(ordered[cut:], bundle).summary["drift"]
        table.append([name, found["detected"], ", ".join(found["features"][:3])])
    print_table("expansionrx_train.csv", ["Quarter", "Drift", "Moved most"], table)


def shifted_batch(seed):
    """The candidates' x2 is crowded around the value at which the picks begin."""
    rng, centre, spread = np.random.default_rng(seed), -0.75, 0.35
    weight = ((pl.col("x2") ** 2 - ((pl.col("x2") - centre) / spread) ** 2) / 2).exp()
    labeled = draw("interval", 4000, rng)[0].with_columns(w=weight)
    bundle = fit("interval", labeled, seed, weight_column="w", holdout=0.6)
    rows, hit = draw("interval", 2000, rng, centre, spread)
    rows = rows.with_columns(w=weight)
    ways = {"no weights": {}, "true": {"weight_column": "w"}, "estimated": {"shift": "estimate"}}
    found = {
        name: select(rows, bundle, all_rows=True, seed=seed, **how) for name, how in ways.items()
    }
    return {
        name: (
            *fdp_and_power(one.rows["selected"].to_numpy(), hit),
            one.summary["effective_null_calibration_rows"],
        )
        for name, one in found.items()
    }


def weights(_options):
    runs, table = replicate(shifted_batch, range(40)), []
    for name in runs[0]:
        fdp, power, size = np.array([run[name] for run in runs]).T
        cells = ["{:.3f} ± {:.3f}".format(*mean_and_error(values)) for values in (fdp, power)]
        table.append([name, *cells, f"{size.mean():,.0f}"])
    print_table("Covariate shift, q = 0.1", ["Weights", "FDP", "Power", "Effective nulls"], table)

    rng = np.random.default_rng(0)
    labeled, library = (
        draw("upper-tail", n, rng)[0].with_columns(w=rng.random(n) + 0.1) for n in (3000, 10**6)
    )
    bundle, seconds = fit("upper-tail", labeled, 0, score_column="x2", weight_column="w"), []
    for column in (None, "w"):
        start = time.perf_counter()
        select(library, bundle, weight_column=column)
        seconds.append(time.perf_counter() - start)
    print("\nA million candidates: {:.1f} s without weights, {:.1f} s with.".format(*seconds))


def main():
    parts = {"drift": drift, "weights": weights}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, help="a folder with expansionrx_train.csv")
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
