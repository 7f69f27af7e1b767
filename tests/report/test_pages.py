import json
from html.parser import HTMLParser
from pathlib import Path

import polars as pl
import pytest

from tests.support import measured, molecules

HOSTILE = '<img src=x onerror="alert(1)">$\\frac$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links = "", set(), []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def is_self_contained(self):
        return "script" not in self.tags and all(link.startswith("data:") for link in self.links)


def test_the_page_states_the_decision_and_shows_html_as_text(nccs):
    cell = "<script>alert(2)</script>"
    measured(400).rename({"a": HOSTILE}).with_columns(id=cell + pl.col("id")).write_csv("l.csv")
    options = ["--response", "y", "--target", ">=1", "--report", "r.html", "--summary", "s.json"]
    measured(400, seed=1).rename({"a": HOSTILE}).with_columns(id=cell + pl.col("id")).write_csv(
        "c.csv"
    )
    assert nccs("select", "c.csv", "--labeled", "l.csv", *options, "--q", "0.3").code == 0
    page, summary = Page("r.html"), json.loads(Path("s.json").read_text())
    assert page.is_self_contained()
    for phrase in (
        f"Test {summary['selected']} of the 400 candidates",
        f"at most {summary['false_picks_bound']} of these",
        summary["provenance"]["bundle"]["sha256"],
        HOSTILE,
        cell,
    ):
        assert phrase in page.text


@pytest.mark.parametrize(
    ("change", "options", "phrase"),
    [
        (lambda rows: rows.clear(), [], "There are no candidates"),
        (lambda rows: rows, ["--q", "0.001"], "None of the 200"),
        (lambda rows: rows, ["--shift", "estimate", "--q", "0.3"], "approximate"),
        (lambda rows: rows.with_columns(b=None), ["--fail-on-drift"], "Drift: detected"),
    ],
)
def test_every_kind_of_outcome_has_its_page(select, candidates, change, options, phrase):
    change(candidates).write_csv("c.csv")
    select("c.csv", "--report", "r.html", *options)
    assert phrase in Page("r.html").text


def test_molecules_are_drawn_beside_their_nearest_hit(nccs):
    molecules(200).write_csv("l.csv")
    options = ["--response", "y", "--target", ">=1.5", "--smiles", "smiles", "--report", "r.html"]
    molecules(200, seed=1).write_csv("c.csv")
    picks = nccs("select", "c.csv", "--labeled", "l.csv", *options).rows.height
    pictures = [link for link in Page("r.html").links if link.startswith("data:image/svg")]
    assert len(pictures) == 3 + 2 * min(picks, 24) > 3
    assert "nearest measured hit" in Page("r.html").text


def test_a_backtest_has_a_page_too(nccs):
    measured(400).rename({"y": HOSTILE}).write_csv("l.csv")
    options = [
        "--response",
        HOSTILE,
        "--target",
        ">=1",
        "--score-column",
        "a",
        "--report",
        "r.html",
    ]
    assert nccs("evaluate", "l.csv", *options).code == 0
    assert Page("r.html").is_self_contained()
    assert HOSTILE in Page("r.html").text
