import json
import shlex
from pathlib import Path

import polars as pl
import pytest

from nccs_cli import __version__
from tests.support import EXAMPLES, measured


def test_version(nccs):
    assert nccs("--version").out == f"nccs {__version__}\n"


def test_the_examples_are_what_simulate_makes(nccs):
    assert nccs("simulate", "interval").code == 0
    for name, load in ("labeled.csv", pl.read_csv), ("candidates.parquet", pl.read_parquet):
        assert load(name).equals(load(EXAMPLES / name))
    truth = pl.read_csv("truth.csv")
    assert truth["hit"].to_list() == (truth["y"].abs() <= 0.35).to_list()
    nccs("simulate", "upper-tail").failed(1, "--force")


def test_fit_says_what_it_did_and_its_next_command_works(nccs, candidates):
    rows = measured(900)
    rows.write_csv("l.csv")
    said = nccs("fit", "l.csv", "--response", "y", "--target", ">=1", "--store", "my store").err
    about = json.loads(nccs("inspect", "--store", "my store", "--target", ">=1", "--json").out)
    nulls, hits = about["null_calibration_rows"], about["fitting"]["hits"]
    assert hits + about["calibration_rows"] - nulls == (rows["y"] >= 1).sum()
    for phrase in f"{hits} hits and", f"{nulls} nulls", f"(1/{nulls + 1})", "AUROC", "leading":
        assert phrase in said
    command = shlex.split(said.splitlines()[-1].replace("CANDIDATES", "candidates.csv"))
    assert nccs(*command[2:]).rows.height > 20


def test_calibrate_stores_the_next_version_and_inspect_lists_the_store(nccs):
    measured(200).write_csv("l.csv")
    assert "No models" in nccs("inspect").out
    for target in (">=1", "<0"):
        nccs("fit", "l.csv", "--response", "y", "--target", target)
    assert (
        "left out 140 rows that the model trained on"
        in nccs("calibrate", "l.csv", "--target", "<0").err
    )
    listing = nccs("inspect").out
    assert "y in (-inf,0): version 2" in listing
    assert "y in [1,inf): version 1" in listing
    assert len(json.loads(nccs("inspect", "--json").out)["models"]) == 2


def test_a_file_with_no_header_works_once_it_is_declared(nccs):
    measured(200).drop("id").write_csv("l.csv", include_header=False)
    training = ["--response", "column_4", "--target", ">=1"]
    nccs("fit", "l.csv", *training).failed(1, "--no-header")
    done = nccs("select", "l.csv", "--labeled", "l.csv", *training, "--no-header", "--all")
    assert done.rows[:, :4].rows() == measured(200).drop("id").rows()


def test_evaluate_prints_the_table_that_it_summarises(nccs):
    measured(600).write_csv("l.csv")
    options = ["--response", "y", "--target", ">=1", "--score-column", "a", "--summary", "s.json"]
    done = nccs("evaluate", "l.csv", *options, "--q", "0.4")
    first = json.loads(Path("s.json").read_text())["results"][0]
    assert f"{first['power']:.3f} ± {first['power_se']:.3f}" in done.out
    assert "The lowest q that dependably selects is 0.4" in done.err


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["--response", "y"], 2, "--target is missing"),
        (["--target", ">=1"], 2, "--response"),
        (["--response", "yy", "--target", ">=1"], 1, 'Closest: "y"'),
        (["--target", "y>=1", "--feature", "y"], 2, "cannot be a feature"),
        (["--target", "y>=1", "--score-column", "y"], 2, "cannot be the response"),
        (["--target", "y>=1", "--drop", "*"], 1, "no column is left"),
        (["--target", "y>=1", "--holdout", "1"], 2, "--holdout"),
        (["--target", "y>=1", "--bundle", "l.csv"], 1, "is an input"),
        (["--target", "y>=1", "--store", "l.csv"], 1, "--store"),
    ],
)
def test_fit_refuses_with_a_remedy(nccs, options, code, message):
    measured(100).write_csv("l.csv")
    nccs("fit", "l.csv", *options).failed(code, message)
