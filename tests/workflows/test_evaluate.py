import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.labeled.dataset import read_dataset
from nccs_cli.labeled.splits import series_splits
from nccs_cli.options import METHODS, Reading, Training
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages
from nccs_cli.tables.sources import find_sources
from tests.support import measured


def evaluate(rows, **options):
    return nccs_cli.evaluate(rows, response="y", target=">=1", **options)


def test_every_method_and_level_is_reported():
    found = evaluate(measured(500), q=[0.2, 0.1], repeats=3)
    assert found.rows["q", "method"].rows() == [
        (q, method) for q in (0.1, 0.2) for method in METHODS
    ]
    assert found.rows.filter(q=0.2, method="storey")["power"].item() > 0.7
    assert found.summary["candidates_per_batch"] == 125


def test_a_perfect_score_finds_every_hit_and_a_useless_one_none():
    rows = measured(800).with_columns(perfect=(pl.col("y") >= 1).cast(int), useless=0)
    columns = ("fdp", "power", "power_se", "empty_share")
    for score, expected in ("perfect", (0, 1, 0, 0)), ("useless", (0, 0, 0, 1)):
        assert evaluate(rows, score_column=score, q=0.1).rows[columns].row(0) == expected


@pytest.mark.parametrize(
    "time",
    [pl.col("t"), pl.col("t").cast(pl.Date).cast(pl.String), "E-" + pl.col("t").cast(pl.String)],
)
def test_going_forward_in_time_shows_a_drift_that_random_splits_hide(time):
    t = np.random.default_rng(0).permutation(3000)
    rows = measured(3000).with_columns(t=t).with_columns(s=pl.col("y") + pl.col("t") / 600, t=time)
    forward = evaluate(rows, score_column="s", q=0.1, order_by="T")
    assert (
        forward.rows["fdp"][0] > 0.3 > 0.1 > evaluate(rows, score_column="s", q=0.1).rows["fdp"][0]
    )
    assert "later rows differ" in forward.summary["warnings"][0]


def test_dates_that_could_be_read_two_ways_are_refused():
    with pytest.raises(NccsError, match="cannot place"):
        evaluate(measured(99).with_columns(t=pl.lit("01/02/2024")), order_by="t")


def test_when_time_breaks_every_rule_the_advice_says_so_and_a_pilot_holds():
    rows = measured(3000).with_columns(
        t=pl.int_range(3000), s=pl.col("y") + pl.int_range(3000) / 600
    )
    options = {"score_column": "s", "q": [0.1, 0.2], "order_by": "t", "repeats": 2}
    assert evaluate(rows, **options).summary["advice"].startswith("None held")
    found = evaluate(rows, pilot=60, **options)
    pilot = found.rows.filter(method="pilot", q=0.2).row(0, named=True)
    assert (pilot["fdp"] <= 0.2, pilot["picks"] > 50) == (True, True)
    assert "A pilot holds on any library" in found.summary["advice"]
    with pytest.raises(NccsError, match="Lower --pilot"):
        evaluate(rows, pilot=750, **options)


def test_series_are_hidden_whole():
    cores = [
        "c1ccc2ccccc2c1S(=O)(=O)NC",
        "C1CC2CCN1CC2C(=O)OCBr",
        "c1cnc2[nH]c(I)cc2n1",
        "OP(=O)(O)C1CC(=O)OC1C#CC=S",
    ]
    smiles = ["C" * n + core for core in cores for n in range(3, 18)]
    rows = pl.DataFrame({"smiles": smiles, "y": np.arange(60) % 3})
    with Scratch() as scratch:
        training = Training(response="y", target=">=1", smiles="smiles")
        dataset = read_dataset(find_sources(rows, scratch), training, Reading(), 1, Messages())
    hidden = [mask.reshape(4, 15) for _, mask in series_splits(dataset.labeled, 8, 0)]
    assert {tuple(sorted(mask.sum(axis=1))) for mask in hidden} == {(0, 0, 0, 15)}
    assert len({mask.tobytes() for mask in hidden}) > 1
    assert (
        evaluate(rows, smiles="smiles", split="series", repeats=2).summary["candidates_per_batch"]
        == 15
    )
    with pytest.raises(NccsError, match="--smiles"):
        evaluate(measured(99), split="series")
