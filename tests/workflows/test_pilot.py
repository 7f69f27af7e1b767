import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from scipy.stats import chisquare, false_discovery_control

import nccs_cli
from nccs_cli import NccsError
from tests.support import at_most, measured, molecules

LIBRARY = measured(600, seed=5, noise=1)


def fill(folder="p", truth=LIBRARY):
    """The plate with its results."""
    plate = pl.read_csv(f"{folder}/measure.csv")
    return plate.with_columns(y=truth["y"].gather(plate["source_row"] - 1))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def plate(model):
    LIBRARY.drop("y").write_csv("library.csv")
    nccs_cli.pilot("library.csv", bundle=model, size=30, shortlist=150, output="p")
    return fill()


def decided(results, **options):
    return nccs_cli.select("p", results=results, q=0.3, all_rows=True, **options)


def test_the_shortlist_is_the_best_rows_and_the_plate_is_blind(model, plate):
    scores = nccs_cli.select("library.csv", bundle=model, top=150).rows
    shortlist = pl.read_parquet("p/shortlist.parquet")
    assert shortlist["id", "source_row", "membership_score"].equals(
        scores["id", "source_row", "membership_score"]
    )
    assert plate.columns == ["pilot_id", "id", "a", "b", "c", "source_row", "y"]
    assert set(plate["id"]) == set(shortlist.filter("drawn")["id"])
    assert pl.read_csv("p/measure.csv")["y"].null_count() == plate["pilot_id"].n_unique() == 30
    places = [shortlist["id"].index_of(name) for name in plate["id"]]
    assert abs(np.corrcoef(places, range(30))[0, 1]) < 0.6


def test_select_is_pooled_bh_on_the_undrawn_rows(plate):
    plate.write_csv("p/measure.csv")
    found = nccs_cli.select("p", q=0.3, all_rows=True)
    rows, shortlist = found.rows, pl.read_parquet("p/shortlist.parquet")
    nulls = shortlist.join(plate.filter(pl.col("y") < 1), on="pilot_id")[
        "membership_score"
    ].to_numpy()
    p_values = (1 + (nulls >= rows["membership_score"].to_numpy()[:, None]).sum(axis=1)) / 31
    np.testing.assert_allclose(rows["q_value"], false_discovery_control(p_values))
    assert (rows.height, set(rows["id"]) & set(plate["id"])) == (120, set())
    assert LIBRARY["id"].gather(rows["source_row"] - 1).equals(rows["id"])
    assert (
        rows.columns
        == nccs_cli.select(
            "library.csv", labeled=measured(99), response="y", target=">=1"
        ).rows.columns
    )
    summary, hits = found.summary, 30 - len(nulls)
    low, high = summary["pilot"].pop("hit_rate_interval")
    assert summary["pilot"] == {
        "size": 30,
        "shortlist": 150,
        "measured": 30,
        "hits": hits,
        "hit_rate": hits / 30,
    }
    assert low < hits / 30 < high
    assert (summary["method"], summary["guarantee"], summary["selected"] > 0) == (
        "pooled",
        "finite-sample",
        True,
    )


def test_it_keeps_to_q_and_draws_uniformly_with_a_misleading_score_and_no_labeled_rows():
    rows = measured(120, seed=3).with_columns(s=pl.when(pl.col("c") > 0.8).then(9).otherwise("y"))
    options, fdps, drawn = {"score_column": "s", "response": "y", "target": ">=0"}, [], []
    for seed in range(60):
        found = nccs_cli.pilot(rows, size=15, shortlist=70, seed=seed, output=f"p{seed}", **options)
        assert {"s", "y_input"} & set(found.rows.columns) == {"y_input"}
        picks = nccs_cli.select(
            f"p{seed}", results=found.rows.with_columns(y="y_input"), q=0.2
        ).rows
        fdps.append((picks["y"] < 0).sum() / max(picks.height, 1))
        drawn.append(found.rows["source_row"])
    assert at_most(fdps, 0.2)
    assert max(fdps) > 0
    assert chisquare(pl.concat(drawn).unique_counts()).pvalue > 0.001


def as_workbook(rows):
    with xlsxwriter.Workbook("r.xlsx") as book:
        rows.write_excel(book)
    return "r.xlsx"


def as_spreadsheet_text(rows):
    Path("r.csv").write_text(
        rows.write_csv(separator=";", decimal_comma=True), "utf-8-sig", newline="\r\n"
    )
    return "r.csv"


@pytest.mark.parametrize(
    "save",
    [
        as_workbook,
        as_spreadsheet_text,
        lambda rows: rows.select("y", pl.col("pilot_id").str.to_lowercase()).reverse(),
        lambda rows: rows.select("id", Y="y"),
        lambda rows: [rows[:9], rows[9:]["id", "y"]],
        lambda rows: rows.with_columns(
            y=pl.when(pl.col("y") >= 1).then(pl.lit(">5")).otherwise(pl.lit("<0"))
        ),
    ],
    ids=["workbook", "semicolons", "reordered", "by id", "two files", "censored"],
)
def test_results_from_other_software_give_the_same_picks(plate, save):
    found = decided(save(plate))
    assert found.rows.equals(decided(plate).rows)
    assert found.summary["warnings"] == []


def test_a_relation_column_can_be_named_for_the_results(plate):
    bounds = plate.with_columns(sign=pl.lit("<"))
    assert decided(bounds, relation_column="sign").summary["pilot"]["hits"] == 0
    assert '--relation-column "sign"' in decided(bounds).summary["warnings"][0]


def test_blank_absent_and_disagreeing_results_are_nulls_with_a_warning(plate):
    hit = plate["pilot_id"] == plate.filter(pl.col("y") >= 1)["pilot_id"][0]
    as_null = decided(plate.with_columns(y=pl.when(hit).then(0).otherwise("y")))
    for results, phrase, count in [
        (plate.with_columns(y=pl.when(~hit).then("y")), "1 drawn row without a result", 29),
        (plate.filter(~hit), "1 drawn row without a result", 29),
        (pl.concat([plate, plate, plate.filter(hit).with_columns(y=0.0)]), "disagree", 30),
    ]:
        found = decided(results)
        assert found.rows.equals(as_null.rows)
        assert phrase in " ".join(found.summary["warnings"])
        assert found.summary["pilot"]["measured"] == count


def test_rows_that_were_not_drawn_never_calibrate(plate):
    control = pl.DataFrame({"id": ["DMSO"], "y": ["failed"]})
    found = decided(pl.concat([LIBRARY["id", "y"].cast(pl.String), control]))
    assert found.rows.equals(decided(plate).rows)
    assert "571 results of rows that this pilot did not draw" in found.summary["warnings"][0]


def test_when_every_row_hits_or_none_does(nccs, plate):
    for method in "pooled", "bh", "storey":
        assert decided(plate.with_columns(y=5), method=method).summary["selected"] == 120 * (
            method == "pooled"
        )
    plate.with_columns(y=pl.when(pl.int_range(30) < 9).then(5).otherwise(0)).write_csv(
        "p/measure.csv"
    )
    done = nccs("select", "p", "--report", "r.html")
    assert (done.code, done.rows.height) == (0, 0)
    for phrase in "9 of 30 rows hit", "The smallest q that selects anything is":
        assert phrase in done.err
        assert phrase in Path("r.html").read_text()


def test_budgets_and_explanations_need_no_bundle(model, plate):
    best = nccs_cli.select("p", results=plate, top=9, explain=True)
    direct = nccs_cli.select("library.csv", bundle=model, top=150, explain=True).rows
    assert best.rows["id", "nearest_hit"].equals(
        direct.filter(~pl.col("id").is_in(plate["id"].implode()))["id", "nearest_hit"].head(9)
    )
    assert 0 < best.summary["expected_hits"] <= 9
    spread, rule = decided(plate, diverse=9).rows["selected"], decided(plate).rows["selected"]
    assert (spread.sum(), (spread & ~rule).sum()) == (9, 0)


def flip_a_byte(path):
    data = bytearray(Path(path).read_bytes())
    data[len(data) // 2] ^= 1
    Path(path).write_bytes(data)


def edit(**changes):
    Path("p/pilot.json").write_text(
        json.dumps(json.loads(Path("p/pilot.json").read_text()) | changes)
    )


@pytest.mark.parametrize(
    ("harm", "options", "code", "phrase"),
    [
        (
            lambda plate: plate.with_columns(y=None).write_csv("p/measure.csv"),
            [],
            1,
            'Fill in the column "y"',
        ),
        (
            lambda plate: plate.drop("pilot_id", "id").write_csv("p/measure.csv"),
            [],
            1,
            '"pilot_id"',
        ),
        (
            lambda plate: plate.with_columns(pl.col("source_row", "y").reverse()).write_csv(
                "p/measure.csv"
            ),
            [],
            1,
            "sorted",
        ),
        (
            lambda plate: plate.with_columns(pl.col("id", "y").reverse()).write_csv(
                "p/measure.csv"
            ),
            [],
            1,
            "sorted",
        ),
        (lambda _: flip_a_byte("p/shortlist.parquet"), [], 1, "shortlist.parquet does not match"),
        (lambda _: Path("p/shortlist.parquet").unlink(), [], 1, "is missing"),
        (lambda _: edit(target="y in [0,inf)"), [], 1, "pilot.json does not match"),
        (lambda _: edit(format_version=2), [], 1, "Upgrade nccs"),
        (lambda _: None, ["--target", ">=2"], 1, "was frozen for the target"),
        (lambda _: None, ["-o", "p/measure.csv"], 1, "is an input"),
        (lambda _: None, ["--summary", "p/pilot.json"], 1, "is an input"),
        (lambda _: None, ["library.csv"], 2, "alone"),
        (lambda _: None, ["--shift", "estimate", "--method", "bh"], 2, "no weights"),
    ],
)
def test_what_would_void_a_pilot_is_an_error(nccs, plate, harm, options, code, phrase):
    plate.write_csv("p/measure.csv")
    harm(plate)
    nccs("select", "p", *options).failed(code, phrase)


def test_another_pilots_results_are_not_taken_for_these(model, plate):
    nccs_cli.pilot("library.csv", bundle=model, size=30, shortlist=150, seed=1, output="other")
    with pytest.raises(
        NccsError, match=r"no result for any row of this pilot\.\nIts results are for other"
    ):
        decided(fill("other"))


@pytest.mark.parametrize(
    ("options", "code", "phrase"),
    [
        (["-o", "p"], 1, "exists"),
        (["-o", "q", "--size", "600"], 1, "Measure them all"),
        (["-o", "q", "--shortlist", "96"], 2, "above --size"),
    ],
)
def test_a_refused_pilot_changes_nothing(nccs, model, plate, options, code, phrase):
    before = contents("p")
    nccs("pilot", "library.csv", "--bundle", model.path, *options).failed(code, phrase)
    assert (contents("p"), sorted(path.name for path in Path().iterdir())) == (
        before,
        ["library.csv", "p"],
    )


def test_threads_and_batches_give_the_same_folder(model, plate):
    nccs_cli.pilot(
        "library.csv", bundle=model, size=30, shortlist=150, output="q", threads=3, batch_size=17
    )
    assert contents("q") == contents("p")


@pytest.mark.parametrize("renames", [1, 3, 4])
def test_a_kill_while_the_folder_is_written_leaves_none(model, plate, renames):
    script = f"""
import os, sys, nccs_cli
seen = []
def kill(event, details):
    if event == "os.rename" and not str(details[1]).endswith(".arrow"):
        seen.append(details)
        len(seen) == {renames} and os.kill(os.getpid(), 9)
sys.addaudithook(kill)
nccs_cli.pilot("library.csv", bundle={str(model.path)!r}, output="q")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert not Path("q").exists()


def test_rows_that_only_train_never_calibrate_and_count_as_measured(plate):
    plate.write_csv("p/measure.csv")
    labeled, options = measured(400), {"response": "y", "target": ">=1", "id": "id", "save": False}
    plain = nccs_cli.fit(labeled, **options)
    more = nccs_cli.fit(labeled, train_only="p/measure.csv", **options)
    assert more.calibration.hashes.equals(plain.calibration.hashes)
    assert more.trained.height == plain.trained.height + 30
    assert (more.calibration.reference.scores != plain.calibration.reference.scores).all()
    assert nccs_cli.select("library.csv", bundle=more).summary["already_measured"] == 30
    assert nccs_cli.calibrate([labeled, plate], bundle=more).describe()["calibration_rows"] == 120
    grown = nccs_cli.fit(pl.concat([labeled, plate[labeled.columns]]), train_only=plate, **options)
    assert not set(grown.calibration.hashes["id"]) & set(grown.trained["id"])


def test_ids_that_two_files_share_cannot_match_results_and_files_keep_their_order(nccs):
    for name, seed in ("b.csv", 1), ("a.csv", 2):
        measured(50, seed).with_columns(id=pl.int_range(50)).drop("y").write_csv(name)
    drawn = nccs_cli.pilot(
        ["b.csv", "a.csv"], score_column="a", id="id", target="y >= 1", size=20, output="p"
    ).rows
    with pytest.raises(NccsError, match="several rows of the shortlist"):
        decided(drawn.select("id", y=2))
    assert decided(drawn.with_columns(y=2)).rows["source_file"].unique(
        maintain_order=True
    ).to_list() == ["b.csv", "a.csv"]
    nccs("select", "p/measure.csv").failed(2, "nccs select p")


def test_the_results_may_have_their_own_name_for_the_id(plate):
    assert decided(plate.select("y", Sample="id"), id="Sample").rows.equals(decided(plate).rows)


def test_a_plate_trains_whatever_its_library_called_the_smiles():
    options = {"smiles": "smiles", "target": "y >= 1.5", "score": "kernel", "save": False}
    bundle, library = (
        nccs_cli.fit(molecules(80), **options),
        molecules(80, seed=1).rename({"smiles": "structure"}),
    )
    nccs_cli.pilot(library.drop("y"), bundle=bundle, smiles="structure", size=10, output="p")
    fill(truth=library).write_csv("p/measure.csv")
    assert len(nccs_cli.fit(molecules(80), train_only="p/measure.csv", **options).measured) == 90
