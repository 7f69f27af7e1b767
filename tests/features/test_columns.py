"""Which columns become features, and what their cells mean."""

import datetime
import decimal
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from tests.support import measured

ROWS = measured(240)


def fit(labeled, **options):
    return nccs_cli.fit(
        labeled, response="y", target=">=1", save=False, score="regression", **options
    )


def kinds(bundle):
    return {column["name"]: column["kind"] for column in bundle.describe()["features"]}


def scores(candidates, bundle):
    return (
        nccs_cli.select(candidates, bundle=bundle, all_rows=True).rows["membership_score"].to_list()
    )


@pytest.mark.parametrize("start", ["1", ""])
def test_a_long_run_of_whole_numbers_or_blanks_is_still_a_numeric_column(start):
    cells = [start] * 10_000 + ["2.1", "2.2"] * 50
    pl.DataFrame({"x": cells, "y": [0] * 10_000 + [1, 0] * 50}).write_csv("l.csv")
    bundle = fit("l.csv")
    Path("c.csv").write_text("x\n2.1\n2.2\n")
    high, low = scores("c.csv", bundle)
    assert (kinds(bundle), high > low) == ({"x": "number"}, True)


def test_every_word_for_missing_scores_as_missing(model):
    words = ["NA", "N/A", "None", "null", "NaN", "#N/A", "n.d.", "-", "", " na "]
    Path("c.csv").write_text("a,b,c\n" + "".join(f"{word},1,0\n" for word in words))
    missing = pl.DataFrame({"a": [None], "b": [1], "c": [0]})
    assert scores("c.csv", model) == scores(missing, model) * len(words)


@pytest.mark.parametrize("row", range(4))
def test_stray_text_in_a_labeled_number_is_an_error_on_either_side_of_the_split(row):
    rows = ROWS.with_columns(ROWS["b"].cast(pl.String).scatter(row, "1.2 mg"))
    with pytest.raises(NccsError, match=rf'row {row + 1}, column "b" holds "1.2 mg"'):
        fit(rows)


def test_indexes_running_numbers_and_distinct_text_are_features_only_if_asked_for():
    shuffled = np.random.default_rng(0).permutation(240) + 1000
    rows = ROWS.with_columns(n=shuffled, note=None).with_row_index("")
    rows.write_csv("l.csv")
    bundle = fit("l.csv")
    assert list(kinds(bundle)) == ["a", "b", "c"]
    assert bundle.describe()["fitting"]["left_out_columns"] == {
        "column_1": "an unnamed index",
        "id": "text that is nearly all distinct",
        "n": "a running number",
        "note": "empty",
    }
    assert list(kinds(fit("l.csv", feature=["N", "?"], drop="c"))) == ["a", "b", "n"]


def test_dotted_dates_are_text_and_a_numpy_header_matches_by_name():
    days = [f"{n % 28 + 1:02}.{n // 28 + 1:02}.2024" for n in range(240)]
    bundle = fit(ROWS.drop("id").with_columns(day=pl.Series(days)).rename({"a": "# a"}))
    assert list(kinds(bundle)) == ["# a", "b", "c"]
    assert scores(ROWS, bundle) == scores(ROWS.rename({"a": "# a"}), bundle)


def test_stored_levels_are_used_and_unseen_ones_count_as_missing():
    colour = np.random.default_rng(0).choice(["red", "green", "blue"], 240)
    bundle = fit(pl.DataFrame({"colour": colour, "y": (colour == "red") * 2 + ROWS["c"] / 9}))
    batch = pl.DataFrame({"colour": ["blue", "red", "teal", None], "other": 1})
    blue, red, unseen, missing = scores(batch, bundle)
    assert (red > blue, unseen) == (True, missing)
    assert scores(pl.DataFrame({"colour": [" red"]}), bundle) == [red]
    warnings = nccs_cli.select(batch, bundle=bundle).summary["warnings"]
    assert 'such as "teal", in 1 candidate' in warnings[0]


def test_the_type_that_a_column_was_saved_with_does_not_change_a_score():
    rng = np.random.default_rng(0)
    whole, code, day, cents = rng.integers(0, 9, (4, 240))
    typed = pl.DataFrame(
        {
            "whole": whole,
            "code": code,
            "flag": rng.random(240) < 0.5,
            "day": [datetime.date(2024, 1, 1 + int(n)) for n in day],
            "price": [decimal.Decimal(int(n)) / 10 for n in cents],
            "single": ROWS["a"].cast(pl.Float32),
        }
    )
    y = (
        (whole + code % 3 * 3 + day + cents) / 9
        + typed["flag"].to_numpy()
        + ROWS["a"].to_numpy()
        - 1
    )
    bundle = fit(typed.with_columns(y=y), categorical="code")
    numbers = dict.fromkeys(["whole", "price", "single"], "number")
    assert kinds(bundle) == numbers | {"code": "category", "flag": "boolean", "day": "date"}
    assert min(feature["share"] for feature in bundle.describe()["leading_features"]) > 0
    typed.write_csv("c.csv")
    retyped = typed.cast(
        {"whole": float, "code": float, "flag": int, "day": pl.Datetime, "price": float}
    )
    retyped.write_csv("d.csv")
    expected = scores(typed, bundle)
    for other in ("c.csv", "d.csv", retyped, typed.cast(pl.String)):
        assert scores(other, bundle) == expected
    typed.with_columns(y=y).write_csv("l.csv")
    assert fit("l.csv", categorical="code").model == bundle.model


@pytest.mark.parametrize(
    "leak",
    [
        (pl.col("y") + 9).log(),
        pl.when(pl.col("y") > 0).then(pl.lit("up")).otherwise(pl.lit("down")),
    ],
)
def test_a_feature_that_gives_the_response_away_is_named(leak):
    warnings = fit(ROWS.with_columns(tell=leak)).describe()["fitting"]["warnings"]
    assert len(warnings) == 1
    assert '--drop "tell"' in warnings[0]


def test_the_order_of_the_columns_does_not_change_the_model():
    rows = ROWS.rename({"a": "x10", "b": "X2"})
    first, second = fit(rows), fit(rows.select(reversed(rows.columns)))
    assert (list(kinds(first)), first.model) == (["c", "X2", "x10"], second.model)


def test_a_constant_column_is_no_feature_but_a_flag_that_is_often_blank_is():
    rows = ROWS.with_columns(remarks=pl.lit("ok"), lot=7, flag=pl.when(ROWS["c"] > 0).then(1))
    assert list(kinds(fit(rows))) == ["a", "b", "c", "flag"]
    more = measured(9, seed=2).with_columns(flag=1).drop("id")
    assert list(kinds(fit(rows, train_only=more))) == ["a", "b", "c", "flag"]
    with pytest.raises(NccsError, match='no column "flag"'):
        fit(rows, train_only=more.drop("flag"))


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e39"])
def test_an_infinite_feature_is_reported(cell, model):
    rows = ROWS.with_columns(ROWS["b"].cast(pl.String).scatter([3, 200], cell))
    said = f'"b" is infinite, as in "{cell}", in 2'
    assert f"{said} labeled rows" in fit(rows).describe()["fitting"]["warnings"][0]
    warnings = nccs_cli.select(rows, bundle=model, batch_size=99).summary["warnings"]
    assert f"{said} candidates" in " ".join(warnings)


DOSED = ROWS.with_columns(dose=(ROWS["a"] * 3).round().abs() + 1).drop("a")


def reasons(candidates, bundle):
    nccs_cli.select(candidates, bundle=bundle, rejects="r.csv")
    return pl.read_csv("r.csv")["reason"].to_list()


@pytest.mark.parametrize(
    "spelling",
    [{"dose": pl.format("{} mM", "dose")}, {"dose_unit": pl.lit("mM")}, {"Unit": pl.lit("mM")}],
    ids=range(3),
)
def test_a_feature_in_one_unit_is_a_number_and_candidates_are_held_to_that_unit(spelling):
    bundle = fit(DOSED.with_columns(**spelling))
    assert bundle.model == fit(DOSED).model
    batch = pl.DataFrame({"dose": ["5", "5 mM", "5mmol/L", "5 µM"], "b": 0, "c": 0})
    bare, *others = scores(batch, bundle)
    assert others == [bare, bare, None]
    assert reasons(batch, bundle) == ['"dose" is not a number in mM: 5 µM']
    beside = batch[[0, 0, 0]].with_columns(pl.Series("Dose units", ["mM", None, "µM"]))
    assert scores(beside, bundle) == [bare, bare, None]


def test_mixed_units_in_a_feature_are_pointed_out_and_labels_are_left_alone():
    def with_endings(*endings):
        cells = [f"{n % 3 + 1}{endings[n % len(endings)]}" for n in range(240)]
        return ROWS.with_columns(dose=pl.Series(cells))

    with pytest.raises(NccsError, match=r'(?s)"dose" holds "\d µM".*one unit'):
        fit(with_endings(" mM", " mM", " mM", " µM"))
    assert kinds(fit(with_endings(*"abcdg")))["dose"] == "category"
    named = ROWS.with_columns(
        maker=pl.Series(["3M", "3M", "Other"] * 80), age=pl.Series(["1 day", "2 days"] * 120)
    )
    assert kinds(fit(named)).items() >= {"maker": "category", "age": "number"}.items()
    assert kinds(fit(with_endings(" ± 0.1", " ± 0.2")))["dose"] == "number"
    beside = DOSED.with_columns(dose_unit=pl.Series(["mM", "µM"] * 120))
    assert "several units" in fit(beside).describe()["fitting"]["warnings"][0]


def test_a_list_of_one_length_is_that_many_features_however_it_is_saved():
    lists = ROWS.select("y", v=pl.concat_list("a", "b", "c"))
    bundle, plain = fit(lists), fit(ROWS)
    assert bundle.manifest.features.names == ["v[0]", "v[1]", "v[2]"]
    texts = lists.with_columns(v=pl.Series([str(np.array(cell)) for cell in lists["v"].to_list()]))
    lists.write_ndjson("c.jsonl")
    for form in (lists, lists.cast({"v": pl.Array(pl.Float32, 3)}), texts, "c.jsonl"):
        assert scores(form, bundle) == scores(ROWS.drop("id"), plain)
    assert scores(lists, fit(texts)) == scores(lists, bundle)
    odd = pl.DataFrame({"v": [[1.0, 2.0], None, [], [1.0, None, 3.0]], "n": 1})
    assert [score is None for score in scores(odd, bundle)] == [True, False, True, False]
    assert reasons(odd, bundle)[0] == '"v" is not a list of 3 numbers: [1.0, 2.0]'


def test_lists_of_many_lengths_are_no_features_and_one_odd_list_is_an_error():
    uneven = ROWS.with_columns(v=pl.Series([[1.0] * (n % 3 + 1) for n in range(240)]))
    assert "one length" in fit(uneven).describe()["fitting"]["left_out_columns"]["v"]
    with pytest.raises(NccsError, match=r'row 1, column "v".*not a list of 2 numbers'):
        fit(ROWS.with_columns(v=pl.Series([[1.0], *[[1.0, 2.0]] * 239])))


@pytest.mark.parametrize(
    "odd", ["CAFÉ", "café.", "cafe\u0301", "ｃａｆé", "CO", "NULL", "c1ccccc1"]
)
def test_a_level_that_is_typed_in_two_ways_is_pointed_out(odd):
    kind = pl.Series(["café", "Co", "null", "C1CCCCC1"] * 60).scatter(5, odd)
    bundle = fit(ROWS.with_columns(kind=kind), holdout=0.9)
    said = " ".join(bundle.describe()["fitting"]["warnings"])
    assert ("two levels" in said) == (not odd.isascii())


@pytest.mark.parametrize(
    "levels", [["2H", "4H", "3C"], ["2s", "2p", "3s"], ["316L", "304L", "316"]]
)
def test_names_that_end_in_a_units_letter_stay_categories(levels):
    rows = measured(60).with_columns(kind=pl.Series(levels * 20))
    bundle = nccs_cli.fit(rows, target="y >= 0", feature="kind", score="regression", save=False)
    assert bundle.describe()["features"][0]["kind"] == "category"
