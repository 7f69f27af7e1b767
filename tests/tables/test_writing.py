import gzip
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nccs_cli.runtime.files import Scratch
from nccs_cli.tables.formulas import defuse
from nccs_cli.tables.sorting import descending
from nccs_cli.tables.writing import Destination

keys = st.sampled_from([-float("inf"), 0.0, 1.0, 2.0, 2.5, float("inf")])


@given(
    st.lists(st.lists(keys, min_size=1, max_size=30), min_size=1, max_size=8), st.integers(1, 600)
)
def test_sorting_on_disk_equals_a_stable_sort(batches, memory):
    numbers = iter(range(1000))
    rows = [[(key, next(numbers)) for key in batch] for batch in batches]
    frames = [pl.DataFrame(batch, ["key", "place"], orient="row") for batch in rows]
    with Scratch() as scratch:
        found = pl.concat(descending(frames, "key", scratch, memory)).rows()
    assert found == sorted((row for batch in rows for row in batch), key=lambda row: -row[0])


def test_only_cells_that_a_spreadsheet_would_run_are_defused():
    risky = ["=SUM(A1)", "@x", "+cmd", "-2+3", " =1"]
    safe = ["-", "+", "-1.5", "+1e-3", "-1,5", "-inf", "a=b", None]
    frame, count = defuse(pl.DataFrame({"*": risky + safe}))
    assert (frame["*"].to_list(), count) == (["'" + cell for cell in risky] + safe, 5)


@pytest.mark.parametrize("rows", [0, 1, 6000, 20_000])
def test_a_formula_is_defused_in_its_own_column(rows):
    def table(mark):
        cells = {"a": "x", "b": mark + "=1", "n": 1, "c": None, "skipped": "=2", "d": mark + "@"}
        return pl.DataFrame([cells]).cast({"c": pl.String})[[0] * rows]

    frame, count = defuse(table(""), {"skipped"})
    assert (frame.to_dicts(), count) == (table("'").to_dicts(), 2 * rows)


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("a.csv", pl.read_csv),
        ("a.tsv", lambda path: pl.read_csv(path, separator="\t")),
        ("a.csv.gz", lambda path: pl.read_csv(gzip.decompress(path.read_bytes()))),
        ("a.csv.zst", pl.read_csv),
        ("a.parquet", pl.read_parquet),
    ],
)
def test_the_extension_picks_the_format_and_a_failure_keeps_the_old_file(name, load):
    frame, path = pl.DataFrame({"x": [1, 2], "t": ["a,b", "c\td"]}), Path(name)
    Destination.of(path, None, "-o").write([frame[:1], frame[1:]], frame.schema)
    assert load(path).equals(frame)

    def failing():
        yield frame[:1]
        raise KeyError

    with pytest.raises(KeyError):
        Destination.of(path, None, "-o").write(failing(), frame.schema)
    assert load(path).equals(frame)
    assert list(Path().iterdir()) == [path]
