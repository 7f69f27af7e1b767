import numpy as np
import polars as pl
import pytest
from scipy.stats import chisquare

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.screening import budget
from tests.support import at_most, measured


@pytest.mark.parametrize("budgets", [{"top": 7}, {"diverse": 7}, {"top": 7, "randomize": True}])
def test_a_budget_changes_only_selected_for_any_batching(model, budgets):
    rows, plain = measured(600, seed=1), {"randomize": budgets.get("randomize", False)}
    before = nccs_cli.select(rows, bundle=model, all_rows=True, **plain).rows
    after = nccs_cli.select(rows, bundle=model, all_rows=True, **budgets).rows
    assert after.drop("selected").equals(before.drop("selected"))
    assert (after["selected"].sum(), (after["selected"] & ~before["selected"]).sum()) == (7, 0)
    picks = nccs_cli.select(rows, bundle=model, batch_size=11, **budgets).rows
    assert picks.equals(
        after.filter("selected").sort("membership_score", descending=True, maintain_order=True)
    )


@pytest.mark.parametrize("top", [1, 40, 999])
def test_top_takes_the_best_whatever_the_rule_says_and_the_earlier_of_equals(top):
    bundle = nccs_cli.fit(measured(300), response="y", target=">=1", score_column="a", save=False)
    rows = measured(300, seed=1).with_columns(pl.col("a").round(0))
    found = nccs_cli.select(rows, bundle=bundle, top=top, q=0.001, batch_size=13)
    assert found.rows["id"].equals(
        rows.sort("a", descending=True, maintain_order=True)["id"].head(top)
    )
    assert found.summary["guarantee"] == "none"


@pytest.mark.usefixtures("_without_checks")
def test_the_bound_of_top_holds_and_its_estimate_is_close():
    missed, expected, hits = [], [], []
    for seed in range(60):
        rows = measured(1600, seed=seed)
        options = {"response": "y", "target": ">=1", "score_column": "a"}
        found = nccs_cli.select(rows[800:], labeled=rows[:800], top=96, **options)
        hits.append((found.rows["y"] >= 1).sum())
        missed.append(96 - hits[-1] > found.summary["false_picks_bound"])
        expected.append(found.summary["expected_hits"])
    assert at_most(missed, 0.1)
    assert np.mean(expected) == pytest.approx(np.mean(hits), rel=0.05)
    assert np.mean(hits) < 80


@pytest.mark.parametrize("most_ordered", [2000, 1])
@pytest.mark.usefixtures("_without_checks")
def test_diverse_gives_every_pick_the_same_chance(model, monkeypatch, most_ordered):
    monkeypatch.setattr(budget, "_FEWEST_TO_ORDER", most_ordered)
    rows = measured(90, seed=1)
    picks = nccs_cli.select(rows, bundle=model).rows["id"]
    kept = pl.concat(
        nccs_cli.select(rows, bundle=model, diverse=4, seed=s).rows["id"] for s in range(70)
    )
    counts = [(kept == pick).sum() for pick in picks]
    assert (sum(counts), len(picks) > 12) == (280, True)
    assert chisquare(counts).pvalue > 0.001


def test_diverse_covers_more_series_than_the_best_do():
    cores = [
        "c1ccccc1S(=O)(=O)N",
        "C1CCNCC1C(=O)O",
        "c1cnc2[nH]ccc2n1",
        "N#CC1CCOC1=O",
        "O=P(O)(O)OCC=C",
    ]
    tails = ["C" * n + "C(F)" * f for n in range(1, 13) for f in range(5)]
    rows = pl.DataFrame(
        [
            (tail + core, place, tail.count("F") + 0.2 * place)
            for place, core in enumerate(cores)
            for tail in tails
        ],
        ["smiles", "series", "y"],
        orient="row",
    ).sample(fraction=1, shuffle=True, seed=0)
    bundle = nccs_cli.fit(rows[:170], smiles="smiles", response="y", target=">=1.9", save=False)
    best, spread = (
        nccs_cli.select(rows[170:], bundle=bundle, q=0.3, **{how: 6}).rows
        for how in ("top", "diverse")
    )
    assert spread["series"].n_unique() > best["series"].n_unique()


@pytest.mark.parametrize("options", [{"top": 0}, {"diverse": -1}, {"top": 3, "diverse": 3}])
def test_a_senseless_budget_is_refused(model, candidates, options):
    with pytest.raises(NccsError, match=r"--top|--diverse"):
        nccs_cli.select(candidates, bundle=model, **options)
