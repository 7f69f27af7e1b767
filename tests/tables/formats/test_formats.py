"""Workbooks, Parquet, folders and globs."""

import datetime
import zipfile
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
import xlwt

from nccs_cli import NccsError
from nccs_cli.runtime.files import Scratch
from nccs_cli.tables.sources import find_sources
from nccs_cli.tables.values import as_days
from tests.support import read, spawn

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


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#GETTING_DATA", "Err:502"])
def test_any_error_value_reads_as_blank(error):
    with xlsxwriter.Workbook("made.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "x"])
        sheet.write_column(1, 0, ["a", "b"])
        sheet.write_formula(1, 1, "=A:A", None, "#REF!")
        sheet.write(2, 1, 2)
    with zipfile.ZipFile("made.xlsx") as made, zipfile.ZipFile("book.xlsx", "w") as book:
        for part in made.namelist():
            book.writestr(part, made.read(part).replace(b"#REF!", error.encode()))
    frame, _, said = read("book.xlsx", ["x"])
    assert (frame.rows(), error in said) == ([("a", None), ("b", "2")], True)


def test_a_far_cell_is_named_unless_it_is_only_formatted_or_on_another_sheet():
    with xlsxwriter.Workbook("book.xlsx") as book:
        for name in ("R&D", "Clean"):
            sheet = book.add_worksheet(name)
            sheet.write_column(0, 0, ["x", 1, 2])
            sheet.write("XFD1048576", None, book.add_format({"bold": True}))
        book.get_worksheet_by_name("R&D").write("ABC900000", "x")
    with pytest.raises(NccsError, match='sheet "R&D" has a value in the cell ABC900000'):
        read("book.xlsx", ["x"])
    assert read("book.xlsx", ["x"], ["x"], sheet="Clean")[1] == {"x": [1, 2]}


@pytest.mark.parametrize("from_1904", [False, True])
def test_times_of_day_and_durations_get_no_date(from_1904):
    cells = [(0.6, "hh:mm"), (0, "hh:mm:ss"), (1.5, "[h]:mm"), (90.5 / 86400, "mm:ss.0")]
    with xlsxwriter.Workbook("book.xlsx", {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "t")
        for row, (value, style) in enumerate(cells, 1):
            sheet.write(row, 0, value, book.add_format({"num_format": style}))
    times = read("book.xlsx", ["t"])[0]["t"]
    assert times.to_list() == ["14:24:00", "00:00:00", "36:00:00", "00:01:30.500"]
    # A stored model learned such a time with the date that it then had.
    assert as_days(times[:1]).values == as_days(pl.Series(["1899-12-31 14:24:00"])).values


def test_the_workbook_library_prints_nothing(model):
    rows = [["a", None, "b", "c"], *([n / 9, None, n / 7, 0] for n in range(9))]
    path = workbook("book.xls", {"One": rows})
    done = spawn("select", path, "--bundle", model.path, "--quiet", "--all")
    assert (done.code, done.rows.height) == (0, 9)
    assert "dtype" not in done.err
