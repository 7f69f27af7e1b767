"""Workbooks, Parquet, folders and globs."""

import datetime
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
import xlwt

from nccs_cli import NccsError
from nccs_cli.runtime.files import Scratch
from nccs_cli.tables.sources import find_sources
from tests.support import read

SHEETS = {
    "Notes": [["about this file"]],
    "Data": [
        ["Run 7"],
        [],
        ["id", "x"],
        ["007", 1.25e-12],
        [],
        [7, 0.1234567890123],
        ["b", "n.d."],
    ],
}


def workbook(name, sheets):
    book = xlwt.Workbook() if name.endswith(".xls") else xlsxwriter.Workbook(name)
    for title, rows in sheets.items():
        sheet = book.add_sheet(title) if name.endswith(".xls") else book.add_worksheet(title)
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                sheet.write(r, c, cell)
    book.save(name) if name.endswith(".xls") else book.close()
    return name


@pytest.mark.parametrize("name", ["book.xlsx", "book.xls"])
def test_a_workbook_keeps_its_ids_and_every_digit(name):
    frame, values, said = read(workbook(name, SHEETS), ["x"], ["x"])
    assert frame["id"].to_list() == ["007", "7", "b"]
    assert values["x"] == pytest.approx(
        [1.25e-12, 0.1234567890123, float("nan")], 0, 0, nan_ok=True
    )
    assert 'sheet "Data"' in said


def test_the_sheet_can_be_named_or_numbered():
    path = workbook("book.xlsx", {"One": [["x"], [1]], "Two": [["x"], [2]]})
    assert 'only the sheet "One"' in read(path, ["x"])[2]
    assert (
        read(path, ["x"], ["x"], sheet="two")[1]
        == read(path, ["x"], ["x"], sheet="2")[1]
        == {"x": [2]}
    )
    with pytest.raises(NccsError, match='"One", "Two"'):
        read(path, ["x"], sheet="Three")


def test_typed_decimal_commas_do_not_change_a_workbooks_real_numbers():
    path = workbook("book.xlsx", {"One": [["x"], [1.234], ["2,5"]]})
    assert read(path, ["x"], ["x"])[1] == {"x": [1.234, 2.5]}


def test_hidden_sheets_are_passed_over_and_error_cells_pointed_out():
    with xlsxwriter.Workbook("book.xlsx") as book:
        hidden, shown = book.add_worksheet(), book.add_worksheet()
        hidden.write_column(0, 0, ["x", 1])
        shown.write_column(0, 0, ["x", 2])
        shown.write_formula(2, 0, "=1/0", None, "#DIV/0!")
        shown.activate()
        hidden.hide()
    _, values, said = read("book.xlsx", ["x"], ["x"])
    assert (values, "1 error cell, such as #DIV/0!" in said) == ({"x": [2]}, True)


def test_a_workbooks_dates_read_as_iso_text():
    pl.DataFrame({"day": [datetime.date(2024, 1, 31)], "ok": [True]}).write_excel("book.xlsx")
    assert read("book.xlsx", ["day"])[0].row(0) == ("2024-01-31", "true")


@pytest.mark.parametrize(
    ("name", "content"), [("a.parquet", b"PAR1 cut"), ("a.xlsx", b"PK\x03\x04")]
)
def test_a_damaged_file_gets_a_clean_error(name, content):
    Path(name).write_bytes(content)
    with pytest.raises(NccsError, match=f"could not read {name}"):
        read(name)


def test_a_parquet_folder_brings_its_partition_columns():
    frame = pl.DataFrame({"x": [1.0, 2.0], "site": ["a b", "c"]})
    for (site,), rows in frame.group_by("site"):
        Path(f"set/site={site.replace(' ', '%20')}").mkdir(parents=True)
        rows.drop("site").write_parquet(f"set/site={site.replace(' ', '%20')}/0.parquet")
    Path("set/_SUCCESS").touch()
    assert read("set")[0].rows() == read("set/*/*.parquet")[0].rows() == [(1.0, "a b")]
    assert read("set/site=c/0.parquet")[0].columns == ["x"]
    Path("set/more.csv").touch()
    assert 'not "set/more.csv"' in read("set")[2]


def test_files_come_once_each_and_in_natural_order():
    for name in ("p10.csv", "p2.csv", "odd[1].csv"):
        Path(name).touch()
    with Scratch() as scratch:
        names = [
            source.name for source in find_sources(["p*.csv", "odd[1].csv", "p2.csv"], scratch)
        ]
        assert names == ["p2.csv", "p10.csv", "odd[1].csv"]
        with pytest.raises(NccsError, match="there is no file q"):
            find_sources("q*.csv", scratch)
