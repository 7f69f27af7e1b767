"""Delimited text, in every dialect."""

import csv
import gzip
import io
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nccs_cli import NccsError
from nccs_cli.tables.packing import zstd
from nccs_cli.tables.text.records import first_wider_than
from tests.support import read

CLEAN = "name,x\nµ-a,1.5\nb,-2\n"


def saved(content, name="t.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.mark.parametrize("rows", [1, 1000])
@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN, ""),
        (CLEAN.encode("utf-8-sig"), ""),
        (CLEAN.encode("utf-16"), ""),
        (CLEAN.encode("utf-16-be"), "utf-16-be"),
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (CLEAN.replace("\n", "\r\n"), ""),
        (CLEAN.replace("\n", "\r"), ""),
        (CLEAN.rstrip(), ""),
        ("name;x\nµ-a;1,5\nb;-2\n", "decimal marks"),
        (CLEAN.replace(",", "\t"), ""),
        (CLEAN.replace(",", "|"), "bars"),
        (CLEAN.replace(",", "   "), "spaces"),
        ("sep=;\n" + CLEAN.replace(",", ";"), ""),
        ('"name","x"\n"µ-a","1,5"\n"b","-2"\n', "decimal marks"),
        ('name, x\n "µ-a" , 1.5 \nb,−2\n', ""),
        ("Plate 7, run 2, by hand\n# x in mm\n\n" + CLEAN, "skipped 2 lines"),
        ("Results,,\n,,\nname,x,\nµ-a,1.5,\n,,\n\n  \nb,-2,\n,,\n", "skipped 1 line"),
        ("name,x\nµ-a,1.5,\nb,-2,\n", ""),
        ('# plate,"A\n' + CLEAN, "skipped 1 line"),
        ("Readout,x\n" + CLEAN, "skipped 1 line"),
        (gzip.compress(CLEAN.encode("utf-16"), mtime=0), ""),
        (zstd.compress(CLEAN.encode()), ""),
    ],
)
def test_an_ordinary_file_reads_as_a_clean_one(content, said, rows):
    frame, values, messages = read(saved(content), ["x"], ["x"], rows)
    assert frame.columns == ["name", "x"]
    assert (frame["name"].to_list(), values["x"]) == (["µ-a", "b"], [1.5, -2])
    assert said in messages if said else not messages


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('x,z\n"1,234.5",1\n"2,000",1\n', [1234.5, 2000]),
        ("x;z\n1.234,5;1\n2.000;1\n", [1234.5, 2000]),
        ("x;z\n1,234;0,5\n", [1.234]),
        ("x\tz\n1,234\t0.5\n", [1234]),
        ("x;z\n1 234,5;1\n0,125;1\n", [1234.5, 0.125]),
        ("x,z\n1'234.5,1\n+1E3,1\n", [1234.5, 1000]),
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ("x,z\n1.234,1\n", [1.234]),
        ("x;z\n" + "1,234;1\n" * 60_000 + "0,5;1\n", [1.234] * 60_000 + [0.5]),
    ],
    ids=range(9),
)
def test_marks_that_the_file_makes_plain_are_understood(content, expected):
    assert read(saved(content), ["x"], ["x"])[1]["x"] == expected


@pytest.mark.parametrize("filler", [0, 60_000])
def test_an_ambiguous_mark_is_an_error_that_the_option_settles(filler):
    path = saved("x;z\n" + "7;1\n" * filler + "1,234;1\n")
    with pytest.raises(NccsError, match=rf'(?s)row {filler + 1:,}, column "x".*1,234.*--decimal'):
        read(path, ["x"], ["x"])
    assert read(path, ["x"], ["x"], decimal=",")[1]["x"][-1] == 1.234
    assert read(path, ["x"], ["x"], decimal=".")[1]["x"][-1] == 1234


@pytest.mark.parametrize("rows", [1, 1000])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,z\n1,2,3\n\n4,5\n6,7,8\n", "line 4 has 2 fields"),
        ('x,y\n"a\nb",2\n1,2\n4,5,6\n', "line 5 has 3 fields"),
        ("title\nx,y,z\n1,2,3\n1,2,3,4\n1,2\n1,2,3\n", "line 4 has 4 fields"),
        ("x,y\n1,2,3\n4,5,6\n", "line 2 has 3 fields"),
        ("x,y,\n" + "1,2,\n" * 400 + "1,2,3\n", "line 402 has 3 fields"),
        ('x,y\n1,2\n3,"open\n5,6\n', "line 3 has a quote that is never closed"),
        ("x,y,x\n1,2,3\n", r'named "x" \(columns 1 and 3\)'),
        ("1.5,2\n3,4\n", "--no-header"),
        ("", "is empty"),
        (b"x,y\n\x81\x8d,1\n", "(?s)line 2.*--encoding"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (gzip.compress(CLEAN.encode() * 99)[:-12], "cut short"),
        (zstd.compress(CLEAN.encode() * 99)[:-5], "cut short"),
    ],
    ids=range(13),
)
def test_a_broken_file_gets_the_place_and_the_cause(content, message, rows):
    with pytest.raises(NccsError, match=message):
        read(saved(content), ["x"], rows=rows)


def test_one_stray_cell_does_not_multiply_a_column_by_a_thousand():
    with pytest.raises(NccsError, match="--decimal"):
        read(saved("x,z\n" + "6.523,1\n" * 99 + '"7,5",1\n'), ["x"], ["x"])
    assert '"1,523": read as thousands' in read(saved("x;v\n1,523;1.2\n"), ["x"], ["x"])[2]


def test_line_breaks_in_cells_are_kept_but_ditto_marks_are_pointed_out():
    frame, _, said = read(saved('x,n\r1,"a\nb\nc"\r2,"d\ne"\r'), ["x"])
    assert (frame.rows(), said) == ([("1", "a\nb\nc"), ("2", "d\ne")], "")
    assert "line 2: a quote joins 2 lines" in read(saved('x\tn\n1\t"\n2\t"\n3\tb\n'), ["x"])[2]


def test_overrides_beat_detection():
    frame = read(
        saved("Titel\n1:ж\n2:b\n".encode("cp1251")),
        separator=":",
        encoding="cp1251",
        no_header=True,
    )[0]
    assert frame.to_dict(as_series=False) == {"column_1": ["1", "2"], "column_2": ["ж", "b"]}


def test_a_header_of_numbers_is_found_by_the_expected_name():
    assert read(saved("400,402,y\n1,2,3\n"), ["y"])[0].columns == ["400", "402", "y"]


@pytest.mark.parametrize("rows", [1, 1000])
def test_a_quote_inside_a_cell_is_part_of_it(rows):
    frame = read(saved('x,y\n5" disk,1\n"a,""b""",2\n3" tape,3\n'), ["x"], rows=rows)[0]
    assert frame["x"].to_list() == ['5" disk', 'a,"b"', '3" tape']


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: ",".join(f"c{i}" for i in range(100_001)) + "\n", "limit is 100,000"),
        (lambda: "title\n" + 'a",' * 100_000 + "b\n", "line 2 has too many columns"),
        (lambda: "a  " * 100_000 + "b\n1 2\n", "line 1 has too many columns"),
        (lambda: "x,y\n1,2\n1," + "9" * 2**24 + "\n", "line 3 is longer than the limit of 16 MB"),
        (lambda: gzip.compress(b"x" * 2**26, 1), "line 1 is longer"),
        (lambda: 'x,y\n1,"' + "many lines\n" * 2**21, "line 2 is longer"),
    ],
    ids=["columns", "stray quotes", "spaces", "line", "packed line", "open quote"],
)
def test_input_past_a_limit_is_refused(content, message):
    with pytest.raises(NccsError, match=message):
        read(saved(content()), ["x"], rows=100_000)


def test_a_cell_full_of_another_separator_is_not_taken_for_columns():
    frame = read(saved("x,spectrum\n1," + "0;" * 100_000 + "\n"), ["x"])[0]
    assert frame.rows() == [("1", "0;" * 100_000)]


@given(st.lists(st.lists(st.text('a," \n', max_size=4), min_size=1, max_size=5), max_size=4))
def test_the_first_record_that_is_too_wide_is_found(table):
    text, expected = io.StringIO(), None
    for row in table:
        if len(row) > 3 and expected is None:
            expected = 1 + text.getvalue().count("\n")
        csv.writer(text).writerow(row)
    assert first_wider_than(3, text.getvalue().encode(), ",") == expected


texts = st.text(" ab,;|\t\"'\né#=", max_size=6).map(lambda text: f"t{text}t")
numbers = st.none() | st.floats(-1e9, 1e9).map(lambda value: round(value, 2))


@settings(max_examples=250)
@given(
    table=st.lists(st.tuples(texts, numbers, texts), max_size=8),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "Results\n", "# run 3; plate 2, day 1\n\n"]),
    blank=st.sampled_from([None, [], ["", "", ""]]),
    rows=st.sampled_from([1, 3, 100]),
)
def test_a_table_written_in_any_dialect_reads_back(
    table, separator, mark, ending, encoding, quoting, title, blank, rows
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerow(["first name", "x", "note"])
    for first, number, last in table:
        writer.writerow([first, "" if number is None else f"{number}".replace(".", mark), last])
        writer.writerows([] if blank is None else [blank])
    frame, values, _ = read(saved((title + text.getvalue()).encode(encoding)), ["x"], ["x"], rows)
    found = [None if math.isnan(value) else value for value in values["x"]]
    assert list(zip(frame["first name"], found, frame["note"], strict=True)) == table


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.text('x1,;." \n\r\t', max_size=40), st.booleans())
def test_any_bytes_are_read_or_get_a_clean_error(content, no_header):
    try:
        outcome = read(saved(content), ["x"], rows=2, no_header=no_header)[0].width > 0
    except NccsError as error:
        outcome = "t.csv" in str(error)
    assert outcome
