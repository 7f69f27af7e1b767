"""Bundles, pilots and outputs that released versions wrote. These files are never made again."""

from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import nccs_cli
from nccs_cli import Bundle

RELEASED = Path(__file__).parent / "released"
FORMAT_1 = RELEASED / "format-1"
TABLE_OPTIONS = {
    "table": {},
    "stacked": {"score": "stacked"},
    "score-column": {"score_column": "a"},
}


@pytest.mark.parametrize("kind", [*TABLE_OPTIONS, "molecules"])
def test_a_bundle_of_format_1_writes_the_bytes_that_its_release_wrote(nccs, kind):
    candidates = FORMAT_1 / f"{kind if kind == 'molecules' else 'table'}-candidates.csv"
    done = nccs("select", candidates, "--bundle", FORMAT_1 / f"{kind}.nccs", "--all", "--q", "0.2")
    assert done.out == (FORMAT_1 / f"{kind}-selected.csv").read_text()


@pytest.mark.parametrize("kind", TABLE_OPTIONS)
def test_a_seeded_fit_gives_the_scores_of_the_first_release(kind):
    found = nccs_cli.select(
        FORMAT_1 / "table-candidates.csv",
        labeled=FORMAT_1 / "table-labeled.csv",
        response="y",
        target=">=1",
        id="id",
        all_rows=True,
        **TABLE_OPTIONS[kind],
    )
    expected = pl.read_csv(FORMAT_1 / f"{kind}-selected.csv")
    assert found.rows["membership_score"].to_list() == pytest.approx(
        expected["membership_score"].to_list(), abs=1e-9
    )


def test_a_bundle_of_format_1_gives_the_results_that_it_gave_when_stored():
    expected = pl.read_csv(FORMAT_1 / "categories.csv")
    bundle = Bundle.load(FORMAT_1 / "categories.nccs")
    found = nccs_cli.select(expected, bundle=bundle, all_rows=True, include_measured=True).rows
    assert found["membership_score", "p_value"].equals(expected["membership_score", "p_value"])
    again = nccs_cli.calibrate(expected, bundle=bundle)
    assert (
        again.calibration.reference.null_scores.tolist()
        == bundle.calibration.reference.null_scores.tolist()
    )


@pytest.mark.parametrize("kind", ["table", "molecules", "kernel"])
def test_a_bundle_of_format_2_gives_the_results_that_it_gave_when_stored(kind):
    candidates = FORMAT_1 / f"{'table' if kind == 'table' else 'molecules'}-candidates.csv"
    bundle = RELEASED / "format-2" / f"{kind}.nccs"
    nccs_cli.select(candidates, bundle=bundle, q=0.2, all_rows=True, explain=True, output="o.csv")
    expected = pl.read_csv(RELEASED / "format-2" / f"{kind}-selected.csv")
    assert_frame_equal(pl.read_csv("o.csv"), expected)


def test_a_pilot_of_format_1_gives_the_results_that_it_gave_when_stored(nccs):
    options = ["--q", "0.5", "--all", "--explain", "--diverse", "5", "--report", "r.html"]
    done = nccs("select", RELEASED / "pilot-1", *options)
    assert done.out == (RELEASED / "pilot-1-selected.csv").read_text()
    assert "nearest measured hit" in Path("r.html").read_text()
