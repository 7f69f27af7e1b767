import json
from pathlib import Path

import polars as pl
import pytest

from tests.support import measured

OURS = [
    *("source_row", "membership_score", "p_value", "q_bh", "q_by"),
    *("selected_bh", "selected_by", "q_value", "selected"),
]


def test_rows_go_to_standard_output_and_words_to_standard_error(select, candidates):
    done = select("candidates.csv", "--summary", "s.json")
    summary = json.loads(Path("s.json").read_text())
    assert (done.code, done.rows.columns) == (0, [*candidates.columns, *OURS])
    assert f"Selected {done.rows.height} of 200 candidates" in done.err
    assert f"at most {summary['false_picks_bound']} of these {done.rows.height} picks" in done.err
    assert "--method storey" in done.err
    assert select("candidates.csv", "--quiet").err == ""


def test_the_summary_has_its_promised_keys(select, candidates, model):
    picks = select("candidates.csv", "--summary", "s.json", "--q", "0.2", "--seed", "4").rows.height
    summary = json.loads(Path("s.json").read_text())
    expected = {"candidates": 200, "rejected": 0, "selected": picks, "method": "bh", "q": 0.2}
    expected |= {"target": "[1,inf)", "warnings": []}
    expected |= {"null_calibration_rows": model.calibration.reference.nulls}
    assert {key: summary[key] for key in expected} == expected
    assert (summary["drift"]["detected"], summary["drift"]["features"]) == (False, [])
    provenance = summary["provenance"]
    assert (provenance["seed"], provenance["bundle"]["sha256"]) == (4, model.sha256)
    assert provenance["inputs"] == [
        {"name": "candidates.csv", "bytes": Path("candidates.csv").stat().st_size}
    ]


def test_columns_match_by_name_in_any_order_and_letter_case(select, candidates):
    candidates.select("c", extra=1, B="b").with_columns(candidates["a"].alias(" A ")).write_csv(
        "o.csv"
    )
    assert select("o.csv").rows[OURS].equals(select("candidates.csv").rows[OURS])


def test_columns_that_collide_or_are_missing_are_named(select, candidates):
    candidates.rename({"b": "b_2"}).write_csv("o.csv")
    select("o.csv").failed(1, 'o.csv has no column "b"', 'Closest: "b_2"', '--drop "b"')
    candidates.drop("b").write_csv("o.csv")
    assert "--no-header" not in select("o.csv").err


def test_two_columns_that_differ_only_in_case_need_exact_names(nccs):
    rows = measured(200).rename({"a": "temp", "b": "TEMP"})
    rows.write_csv("l.csv")
    assert nccs("fit", "l.csv", "--response", "y", "--target", ">=1").code == 0
    assert nccs("select", "l.csv", "--q", "0.3").rows.height > 20
    rows.rename({"temp": "Temp"}).write_csv("c.csv")
    nccs("select", "c.csv").failed(1, '"Temp", "TEMP", which all match "temp"')
    rows.drop("temp").write_csv("c.csv")
    nccs("select", "c.csv").failed(1, 'no column "temp"')


@pytest.mark.parametrize("save", ["write_csv", "write_parquet"])
def test_odd_headers_work_and_print_in_full(nccs, save):
    names = ["[bold]IC50 [nM]", "a:b", "a,b", "mol wt", "mol_wt", "^x$", "*", "{j}\x1b[2J"]
    rows = measured(300)
    odd = pl.DataFrame(
        [
            rows["a"].alias(names[0]),
            *(rows["c"].shuffle(i).alias(n) for i, n in enumerate(names[1:])),
        ]
    )
    getattr(odd.hstack([rows["y"]]), save)("l.data")
    fitted = nccs("fit", "l.data", "--response", "y", "--target", ">=0", "--drop", "a,b")
    assert "leading features  [bold]IC50 [nM] (" in fitted.err
    assert "\x1b" not in fitted.err
    assert nccs("select", "l.data", "--all").rows[:, :8].rows() == odd.rows()
    assert nccs("select", "l.data", "--all", "-o", "o.parquet").code == 0
    assert pl.read_parquet("o.parquet").columns[:8] == names


def test_ids_come_out_as_typed_and_our_names_are_kept_free(select):
    ids = ["007", "7", "1E10", "9" * 45, "1.50"]
    Path("c.csv").write_text("id,a,b,c,p_value\n" + "".join(f"{i},1.10,2,3,x\n" for i in ids))
    rows = select("c.csv", "--all").text
    assert rows["id", "a", "p_value_input"].rows() == [(i, "1.10", "x") for i in ids]
    assert select("c.csv", "--keep", "I*", "--keep", "c").text.columns == ["id", "c", *OURS]


def test_thousands_of_extra_columns_are_carried_through(select, candidates):
    wide = candidates[:9].with_columns(pl.lit(n).alias(f"n{n}") for n in range(1200))
    wide.write_csv("c.csv")
    assert select("c.csv", "--all").rows[wide.columns].rows() == wide.rows()


def test_several_inputs_make_one_table(select, candidates):
    candidates[:120].write_parquet("p1.parquet")
    candidates[120:].rename({"id": "ID"}).with_columns(note=1).write_csv("p2.csv")
    rows, whole = select("p1.parquet", "p2.*", "--all").rows, select("candidates.csv", "--all").rows
    assert rows.columns == [*candidates.columns, "note", "source_file", *OURS]
    assert rows["source_file", "source_row", "note"].row(120) == ("p2.csv", 1, 1)
    assert rows["id", "q_value"].equals(whole["id", "q_value"])


def test_stray_text_rejects_only_its_row(select, candidates):
    candidates.with_columns(candidates["b"].cast(str).scatter([4, 9], "err")).write_csv("c.csv")
    done = select("c.csv", "--all", "--rejects", "r.csv")
    assert 'rejected 2 candidate rows. First: c.csv, row 5: "b" is not a number: err' in done.err
    assert pl.read_csv("r.csv")["source_row", "b"].rows() == [(5, "err"), (10, "err")]
    clean = candidates.filter(~pl.int_range(200).is_in([4, 9]))
    clean.write_csv("clean.csv")
    assert done.rows["q_value"].drop_nulls().equals(select("clean.csv", "--all").rows["q_value"])


@pytest.mark.parametrize("options", [[], ["--all"], ["--randomize"], ["--shift", "estimate"]])
def test_a_header_only_file_gives_a_header_only_output(select, options):
    Path("c.csv").write_text("a,b,c\n")
    done = select("c.csv", *options)
    assert (done.code, done.out) == (0, ",".join(["a", "b", "c", *OURS]) + "\n")


def test_rows_of_units_or_totals_are_pointed_out(select):
    Path("c.csv").write_text("id,a,b,c\n,-,-,-\nr1,１.５,2,3\nTotal,1.5,2,3\n")
    done = select("c.csv", "--all")
    assert "1 candidate with every feature missing" in done.err
    assert 'last row starts with "Total"' in done.err
    assert done.rows["membership_score"][1] == done.rows["membership_score"][2]


def test_formulas_are_defused_in_text_but_not_in_parquet(select):
    Path("c.csv").write_text("@id,a,b,c\n=SUM(A1),-1,2,3\n-,+1,2,3\nok,=1+1,2,3\n")
    done = select("c.csv", "--all")
    assert done.text["'@id", "a"].rows() == [("'=SUM(A1)", "-1"), ("-", "+1"), ("ok", "'=1+1")]
    assert "before 3 cells" in done.err
    select("c.csv", "--all", "-o", "o.parquet")
    for rows in select("c.csv", "--all", "--raw-text").text, pl.read_parquet("o.parquet"):
        assert rows["@id"][0] == "=SUM(A1)"


def test_lists_and_bytes_can_be_carried_into_text(select, candidates):
    candidates[:1].with_columns(tags=["x", "y"], raw=b"z").write_parquet("c.parquet")
    assert select("c.parquet", "--all").rows["tags", "raw"].row(0) == ("['x', 'y']", "b'z'")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "candidates.csv"], "is an input"),
        (["--summary", "./candidates.csv"], "is an input"),
        (["-o", "o.csv", "--rejects", "o.csv"], "already another output"),
        (["-o", "nowhere/o.csv"], "no folder"),
        (["-o", "/proc/o.csv"], "cannot write|could not write"),
    ],
)
def test_a_bad_destination_is_refused_before_any_work(select, options, message):
    Path("candidates.csv").write_text("not even a table")
    done = select("candidates.csv", *options)
    done.failed(1)
    assert any(phrase in done.err for phrase in message.split("|"))
    assert Path("candidates.csv").read_text() == "not even a table"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--q", "10"], "write 0.1"),
        (["--q", "nan"], "between 0 and 1"),
        (["--target", "[1,"], "^"),
        (["--method", "storey", "--randomize"], "no guarantee"),
        (["--method", "pooled", "--shift", "estimate"], "no guarantee"),
        (["--drop", "a"], "training option"),
        (["-o", "o.docx"], ".parquet"),
        (["--separator", "ab"], "one character"),
        (["--threads", "0"], "1 or more"),
    ],
)
def test_bad_usage_exits_2(select, candidates, options, message):
    select("candidates.csv", *options).failed(2, message)


def test_fdp_threshold_always_warns(select, candidates):
    assert (
        "no FDR guarantee" in select("candidates.csv", "--method", "fdp-threshold", "--quiet").err
    )


def test_drift_warns_and_can_stop_the_run(select, candidates):
    candidates.with_columns(pl.col("a") * 1000).write_csv("c.csv")
    warned = select("c.csv", "--quiet")
    assert (warned.code, warned.err[:15]) == (0, "warning: drift:")
    select("c.csv", "--fail-on-drift", "--summary", "s.json", "-o", "o.csv").failed(3)
    drift = json.loads(Path("s.json").read_text())["drift"]
    assert (drift["detected"], drift["features"], Path("o.csv").exists()) == (True, ["a"], False)


def test_one_step_equals_fit_then_select_and_stores_nothing(nccs, candidates):
    measured(300).write_csv("l.csv")
    training = ["--response", "y", "--target", ">=1", "--seed", "3"]
    at_once = nccs("select", "candidates.csv", "--labeled", "l.csv", *training)
    assert not Path("nccs-models").exists()
    nccs("fit", "l.csv", *training)
    assert at_once.out == nccs("select", "candidates.csv").out
    assert at_once.rows.height > 20
