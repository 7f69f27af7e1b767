"""pandas and Arrow tables, unusual Parquet, and JSON Lines."""

import datetime
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.options import Reading
from nccs_cli.runtime.messages import Messages
from nccs_cli.tables.formats import columnar
from nccs_cli.tables.sources import find_sources
from tests.support import measured, read

ROWS = measured(50, seed=1).drop("y")


def results(candidates, model):
    return nccs_cli.select(candidates, bundle=model, all_rows=True).rows["id", "p_value"].rows()


@pytest.mark.parametrize(
    "convert",
    [
        ROWS.to_pandas,
        lambda: ROWS.to_pandas().set_index("id"),
        lambda: ROWS.to_pandas().convert_dtypes(dtype_backend="pyarrow"),
        lambda: ROWS.to_pandas().astype(object),
        ROWS.to_arrow,
        lambda: ROWS.to_arrow().to_batches()[0],
        lambda: ROWS.to_arrow().to_reader(),
        lambda: [ROWS[:9].to_pandas(), ROWS[9:].to_arrow()],
    ],
    ids=range(8),
)
def test_pandas_and_arrow_tables_give_the_results_of_a_polars_frame(convert, model):
    assert results(convert(), model) == results(ROWS, model)


def test_the_odd_columns_of_a_pandas_frame_are_read():
    frame = pd.DataFrame(
        {
            0: [1, "n.d."],
            "whole": pd.array([1, None], dtype="Int64"),
            "kind": pd.Categorical(["a", None]),
            "when": pd.to_datetime(["2024-01-31 12:00+05:30", None]),
            "vector": [np.ones(2), None],
        },
        index=["p", "q"],
    )
    noon = datetime.datetime(2024, 1, 31, 6, 30, tzinfo=datetime.UTC)
    assert read(frame)[0].rows() == [("p", "1", 1, "a", noon, [1, 1]), ("q", "n.d.", *[None] * 4)]
    with pytest.raises(NccsError, match='more than one column named "x"'):
        read(pd.DataFrame([[1, 2]], columns=["x", "x"]), ["x"])
    with pytest.raises(NccsError, match="not ndarray"):
        read(np.ones((2, 2)))


def test_pandas_is_read_without_arrow_and_neither_is_imported_otherwise():
    script = """
import sys
from nccs_cli.tables.sources import find_sources
import nccs_cli.workflows.select
assert not {"pandas", "pyarrow", "xlsxwriter"} & set(sys.modules)
sys.modules["pyarrow"] = None
import pandas
frame = pandas.DataFrame({"id": ["a", None], "x": [1.5, None]})
assert find_sources(frame, None)[0].content.rows() == [("a", 1.5), (None, None)]
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("output", ["o.csv", "o.parquet", "o.jsonl", "o.xlsx"])
@pytest.mark.parametrize("zone", ["+05:30", "-03:00"])
def test_json_columns_and_bare_time_zones_are_carried_through(select, zone, output):
    noon = datetime.datetime(2024, 1, 31, 12, tzinfo=datetime.UTC)
    table = ROWS.to_arrow().append_column("meta", pa.array(['{"a": 1}'] * 50, pa.json_()))
    table = table.append_column("when", pa.array([noon] * 50, pa.timestamp("us", zone)))
    for name in ("meta", "when"):
        lists = pa.ListArray.from_arrays(range(51), table[name].combine_chunks())
        table = table.append_column(f"{name}s", lists)
    pq.write_table(table, "c.parquet")
    done = select("c.parquet", "--all", "-o", output)
    assert (done.code, "panic" in done.err) == (0, False)
    for frame in (read(output, ["meta"])[0], read(table)[0]):
        meta, when = frame["meta", "when"].row(0)
        assert (meta, datetime.datetime.fromisoformat(str(when))) == ('{"a": 1}', noon)


def test_a_large_row_group_is_fetched_a_column_at_a_time(monkeypatch):
    rows, collect, widths = measured(20_000, seed=1), pl.LazyFrame.collect, []

    def counting(plan, **options):
        frame = collect(plan, **options)
        widths.append(frame.width)
        return frame

    monkeypatch.setattr(columnar, "_BYTES_PER_READ", 2**16)
    for group, widest in (20_000, 1), (500, rows.width):
        pq.write_table(rows.to_arrow(), "c.parquet", row_group_size=group)
        table = find_sources("c.parquet", None)[0].open(Reading(), (), Messages())
        with monkeypatch.context() as patch:
            patch.setattr(pl.LazyFrame, "collect", counting)
            blocks = [block.read(rows.columns).frame for block in table.blocks(3000)]
        assert (max(widths), pl.concat(blocks).equals(rows)) == (widest, True)


@pytest.mark.parametrize("rows", [1, 1000])
def test_json_lines_may_bring_new_keys_long_numbers_and_pythons_nan(rows):
    lines = [
        '{"id": "007", "x": 1.5}',
        "",
        f'{{"x": NaN, "id": {"9" * 45}}}',
        '{"x": 2, "*": true}',
    ]
    Path("t.jsonl").write_text("\r\n".join(lines))
    frame, values, _ = read("t.jsonl", ["x"], ["x"], rows)
    assert frame["id"].to_list() == ["007", "9" * 45, None]
    assert frame.get_column("*").to_list() == [None, None, "true"]
    assert values["x"] == pytest.approx([1.5, np.nan, 2], nan_ok=True)


@pytest.mark.parametrize("bad", ['{"x": 2', "[1]", '{"x": 2}{"x": 3}'])
def test_a_broken_json_line_is_named(bad):
    Path("t.jsonl").write_text(f'{{"x": 1}}\n\n{bad}\n')
    with pytest.raises(NccsError, match=r"t\.jsonl, line 3"):
        read("t.jsonl")
