"""The four tables of Choi's paper, two settings that it does not run, and our default score.

    python benchmarks/paper.py [--tables 1 2 3 4 multimodal multi-condition] [--no-default]

The paper does not give the size of its gradient-boosted models. One size serves for all of them
here: 100 trees of depth 3 at a learning rate of 0.05, a rate chosen to bring the regression
baselines close to the published ones. The classifier learns from the 800 score-learning rows alone.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from common import print_table, replicate, with_error
from scipy.stats import norm

import nccs_cli
from nccs_cli.stats.metrics import fdp_and_power
from nccs_cli.stats.pvalues import Reference
from nccs_cli.stats.simulation import FEATURES, SETTINGS
from nccs_cli.target.membership import Measurements, signed_distance
from nccs_cli.training import losses
from nccs_cli.training.boosting import Booster, Objective, Shape
from nccs_cli.training.training_set import TrainingSet
from nccs_cli.workflows.evaluate import Batch, performance

Q, BASE_ROWS, SCORE_ROWS, CANDIDATES = 0.1, 1000, 800, 300
GBM = Shape("depth 3", {"num_leaves": 8, "max_depth": 3, "learning_rate": 0.05})
UPPER, INTERVAL = SETTINGS["upper-tail"], SETTINGS["interval"]

# Each row of a table: the score, and the rule.
ROWS = {
    "Oracle-BH": ("true", "bh"),
    "cfBH-clip": ("mean", "pooled"),
    "cfBH-central": ("distance", "pooled"),
    "Mean-Null-BH": ("mean", "bh"),
    "Qin-NP": ("paper", "fdp-threshold"),
    "NCCS-BH": ("paper", "bh"),
    "NCCS-BY": ("paper", "by"),
    **{f"true score, `{rule}`": ("true", rule) for rule in ("storey", "pooled")},
    **{
        f"**default, `{rule}`**": ("default", rule)
        for rule in ("bh", "by", "storey", "pooled", "fdp-threshold")
    },
}
# FDP, power and picks, as published.
PUBLISHED = {
    "1": {
        "Oracle-BH": (0.061, 0.583, 68.6),
        "cfBH-clip": (0.099, 0.568, 69.6),
        "Qin-NP": (0.100, 0.546, 66.8),
        "Mean-Null-BH": (0.062, 0.441, 52.1),
        "NCCS-BH": (0.057, 0.404, 47.5),
        "NCCS-BY": (0.002, 0.016, 2.0),
    },
    "2": {
        "Qin-NP": (0.104, 0.457, 70.3),
        "cfBH-central": (0.101, 0.429, 66.4),
        "Oracle-BH": (0.054, 0.354, 51.9),
        "NCCS-BH": (0.052, 0.288, 42.4),
        "NCCS-BY": (0.000, 0.001, 0.2),
        "Mean-Null-BH": (0.000, 0.000, 0.0),
    },
}
# By calibration rows: FDP and power of NCCS-BH, then of Qin-NP.
PUBLISHED_SIZES = {
    50: (0.004, 0.016, 0.109, 0.422),
    100: (0.027, 0.141, 0.110, 0.460),
    200: (0.033, 0.187, 0.103, 0.450),
    400: (0.042, 0.240, 0.103, 0.459),
    800: (0.049, 0.277, 0.104, 0.459),
}
# By hit rate: FDP, share of batches above q, and power of NCCS-BH, then of Qin-NP.
PUBLISHED_RATES = {
    0.24: (0.010, 0.02, 0.003, 0.170, 0.38, 0.028),
    0.36: (0.028, 0.14, 0.049, 0.127, 0.60, 0.211),
    0.50: (0.042, 0.06, 0.314, 0.103, 0.50, 0.516),
    0.61: (0.034, 0.02, 0.447, 0.101, 0.51, 0.625),
    0.74: (0.024, 0.00, 0.492, 0.104, 0.54, 0.699),
}


@dataclass(frozen=True)
class Scenario:
    """`respond` gives one column per condition of the target, and `truth` the chance of a hit."""

    target: str
    respond: Callable
    truth: Callable


def respond(law, x, rng):
    return law.respond(x, rng)[:, None]


def chance(law, low, high, x):
    mean, deviation = law.mean(x), law.deviation(x)
    return norm.cdf(high, mean, deviation) - norm.cdf(low, mean, deviation)


def between(law, low, high):
    target = f"y in [{low},{high}]"
    return Scenario(target, partial(respond, law), partial(chance, law, low, high))


def mode(x):
    return 2 / (1 + np.exp(-1.5 * x[:, 0] - np.sin(2 * x[:, 1])))


def respond_multimodal(x, rng):
    """Two modes at ±mode(x), so the mean is 0 everywhere."""
    return (rng.choice([-1, 1], len(x)) * mode(x) + 0.4 * rng.standard_normal(len(x)))[:, None]


def chance_multimodal(x):
    return norm.sf(1.3, mode(x), 0.4) + norm.cdf(-1.3, mode(x), 0.4)


def respond_twice(x, rng):
    """The two settings of the paper at once, the second on other features."""
    return np.c_[UPPER.respond(x, rng), INTERVAL.respond(x[:, ::-1], rng)]


def chance_twice(x):
    return chance(UPPER, -0.5, np.inf, x) * chance(INTERVAL, -0.6, 0.6, x[:, ::-1])


SCENARIOS = {
    "1": between(UPPER, 0.5, np.inf),
    "2": between(INTERVAL, -0.35, 0.35),
    "multimodal": Scenario("y < -1.3 or > 1.3", respond_multimodal, chance_multimodal),
    "multi-condition": Scenario("y >= -0.5 and z in [-0.6,0.6]", respond_twice, chance_twice),
}


def judge(target, responses):
    """For each condition: which rows meet it, and their signed distance."""
    pairs = list(zip(target.conditions, responses.T, strict=True))
    meets = [Measurements.exact(y).within(condition.region) for condition, y in pairs]
    distances = [signed_distance(y, c.region, m) for (c, y), m in zip(pairs, meets, strict=True)]
    return np.column_stack(meets), np.column_stack(distances)


def one_replication(scenario, calibration_rows, with_default, seed):
    """A batch for each score, all on the same draw."""
    rng = np.random.default_rng(seed)
    labeled = BASE_ROWS + SCORE_ROWS + calibration_rows
    exact = rng.standard_normal((labeled + CANDIDATES, FEATURES))
    x, responses = exact.astype(np.float32), scenario.respond(exact, rng)
    target = nccs_cli.parse_target(scenario.target)
    meets, distances = judge(target, responses)
    hit, place = meets.all(axis=1), np.arange(len(x))
    base, scoring = place < BASE_ROWS, (place >= BASE_ROWS) & (place < BASE_ROWS + SCORE_ROWS)

    def boost(matrix, rows, loss):
        return Booster(matrix[rows], [], loss, GBM, seed).grow_to(100).predict(matrix)

    def learn(loss, matrix, rows):
        examples = TrainingSet(matrix, [], place, meets, distances, responses)[rows]
        return boost(matrix, rows, loss.objective(examples, rng))

    means = np.column_stack([boost(x, base, Objective("l2", y[base])) for y in responses.T])
    scores = {
        "true": scenario.truth(exact),
        "mean": judge(target, means)[1].min(axis=1),
        "distance": learn(losses.regression(), x, base),
        "paper": learn(losses.classifier(1), x, scoring),
    }
    calibrating = slice(BASE_ROWS + SCORE_ROWS, labeled)
    batches = {
        name: Batch(Reference(score[calibrating], hit[calibrating]), score[labeled:], hit[labeled:])
        for name, score in scores.items()
    }
    if with_default:
        frame = pl.DataFrame(x).with_columns(pl.DataFrame(responses, target.responses))
        share = calibration_rows / labeled
        options = {"target": scenario.target, "holdout": share, "seed": seed}
        bundle = nccs_cli.fit(frame[:labeled], save=False, threads=1, **options)
        scored = bundle.model.score(x[labeled:])
        batches["default"] = Batch(bundle.calibration.reference, scored, hit[labeled:])
    return batches


def run(scenario, calibration_rows, replications, with_default=False):
    job = partial(one_replication, scenario, calibration_rows, with_default)
    found = replicate(job, range(replications))
    return {name: [batches[name] for batches in found] for name in found[0]}


def main_table(name, replications, with_default):
    scenario, published = SCENARIOS[name], PUBLISHED.get(name, {})
    batches = run(scenario, 800, replications, with_default)
    usual = ["Oracle-BH", "cfBH-central", "Mean-Null-BH", "Qin-NP", "NCCS-BH"]
    rows = []
    for row in [*(published or usual), *(row for row in ROWS if "`" in row)]:
        score, rule = ROWS[row]
        if score in batches:
            result = performance(batches[score], rule, Q)
            ours = [
                with_error(result, "fdp"),
                with_error(result, "power"),
                f"{result['picks']:.1f}",
            ]
            theirs = "{:.3f} / {:.3f} / {:.1f}".format(*published[row]) if row in published else ""
            rows.append([row, *ours, theirs])
    title = f"{name}: `{scenario.target}`, {replications} replications"
    print_table(title, ["Method", "FDP", "Power", "Picks", "Published"], rows)


def beside(batches, published, with_exceedance):
    """NCCS-BH and Qin-NP, each figure with the published one in brackets."""
    ours = []
    for rule in ("bh", "fdp-threshold"):
        fdp, power = np.array([fdp_and_power(b.selected(rule, Q), b.hit) for b in batches]).T
        ours += [fdp.mean(), *[(fdp > Q).mean()] * with_exceedance, power.mean()]
    return [f"{a:.3f} ({b:.3f})" for a, b in zip(ours, published, strict=True)]


def size_table(replications):
    rows = [
        [size, *beside(run(SCENARIOS["2"], size, replications)["paper"], published, False)]
        for size, published in PUBLISHED_SIZES.items()
    ]
    headings = ["Calibration rows", "NCCS-BH FDP", "power", "Qin-NP FDP", "power"]
    print_table(f"3: calibration size, {replications} replications", headings, rows)


def rate_table(replications):
    sizes = np.abs(INTERVAL.draw(1_000_000, np.random.default_rng(0))[1])
    rows = []
    for rate, published in PUBLISHED_RATES.items():
        edge = round(float(np.quantile(sizes, rate)), 3)
        batches = run(between(INTERVAL, -edge, edge), 300, replications)["paper"]
        rows.append([f"{rate:.2f}", *beside(batches, published, True)])
    headings = ["Hit rate", "NCCS-BH FDP", "above q", "power", "Qin-NP FDP", "above q", "power"]
    print_table(f"4: hit rate, {replications} replications", headings, rows)


def main():
    names = ["1", "2", "3", "4", "multimodal", "multi-condition"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", nargs="+", choices=names, default=names)
    parser.add_argument("--replications", type=int, help="default: as in the paper")
    parser.add_argument("--no-default", action="store_true", help="skip our own, slower score")
    options = parser.parse_args()
    for name in options.tables:
        if name == "3":
            size_table(options.replications or 200)
        elif name == "4":
            rate_table(options.replications or 300)
        else:
            usual = 300 if name in PUBLISHED else 100
            main_table(name, options.replications or usual, not options.no_default)


if __name__ == "__main__":
    main()
