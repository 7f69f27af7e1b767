from pathlib import Path

import polars as pl
import pytest

import nccs_cli
from tests.support import measured, molecules

RELEASED = Path(__file__).parent.parent / "bundle" / "released" / "format-1"


def test_labeled_rows_are_rejected_but_keep_their_score(model):
    library = pl.concat([measured(1500)[:100], measured(200, seed=1)])
    found = nccs_cli.select(library, bundle=model, all_rows=True, rejects="r.csv")
    known, summary = found.rows[:100], found.summary
    assert (summary["already_measured"], summary["rejected"], summary["candidates"]) == (
        100,
        100,
        200,
    )
    assert (known["p_value"].count(), known["selected"].sum()) == (0, 0)
    assert pl.read_csv("r.csv")["reason"].to_list() == ["already measured"] * 100
    kept = nccs_cli.select(library, bundle=model, all_rows=True, include_measured=True)
    assert kept.rows["membership_score"].equals(found.rows["membership_score"])
    assert (kept.summary["already_measured"], kept.summary["candidates"]) == (0, 300)
    alone = nccs_cli.select(library[100:], bundle=model, all_rows=True).rows
    assert found.rows[100:]["q_value"].equals(alone["q_value"])


@pytest.mark.parametrize(
    ("library", "count"),
    [
        (measured(1500).with_columns(pl.col("a", "b", "c").round(2)), 1500),
        (measured(1500, seed=1).with_columns(id=measured(1500)["id"]), 0),
        (measured(1500).with_columns(id="other " + pl.col("id")), 0),
    ],
    ids=["rounded", "same ids alone", "same features alone"],
)
def test_it_takes_both_the_id_and_the_features(model, library, count):
    assert nccs_cli.select(library, bundle=model).summary["already_measured"] == count


def test_a_batch_of_nothing_else_is_an_empty_selection(select):
    measured(1500)[:30].write_csv("c.csv")
    done = select("c.csv")
    assert (done.code, done.rows.height) == (0, 0)
    assert "Every candidate is already measured" in done.err


def test_numeric_ids_match_in_any_type_and_calibrate_adds_to_the_measured_rows():
    rows = measured(900).with_columns(id=pl.int_range(900))
    bundle = nccs_cli.fit(
        rows[:300], response="y", target=">=1", id="id", score_column="a", save=False
    )
    bundle = nccs_cli.calibrate(rows[300:500], bundle=bundle)
    library = rows.with_columns(pl.col("id").cast(pl.Float64))
    assert nccs_cli.select(library, bundle=bundle).summary["already_measured"] == 500


@pytest.mark.parametrize(
    ("kind", "rows"), [("table", "table"), ("score-column", "table"), ("molecules", "molecules")]
)
def test_format_1_knows_its_rows_too(kind, rows):
    summary = nccs_cli.select(
        RELEASED / f"{rows}-labeled.csv", bundle=RELEASED / f"{kind}.nccs"
    ).summary
    assert summary["already_measured"] == summary["rows"] > 100


def test_a_salt_or_stereoisomer_is_its_parent_for_measuring_and_for_repeats():
    rows = pl.concat([molecules(250), pl.DataFrame({"smiles": ["C[C@H](Cl)C(F)CCN"], "y": [2.0]})])
    bundle = nccs_cli.fit(rows, smiles="smiles", response="y", target=">=1.5", save=False)
    forms = [
        "C[C@@H](Cl)C(F)CCN",
        "Cl.CC(Cl)C(F)CCN",
        "NC(F)C(F)C(Cl)C(F)S",
        "NC(F)[C@H](F)C(Cl)C(F)S.Cl",
    ]
    found = nccs_cli.select(pl.DataFrame({"smiles": forms}), bundle=bundle, all_rows=True)
    assert found.rows["selected"].to_list() == [False, False, True, True]
    assert (found.summary["already_measured"], found.summary["repeated_picks"]) == (2, 1)
    assert any("comes again in 1 pick" in text for text in found.summary["warnings"])
