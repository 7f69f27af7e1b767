"""SD and SMILES files in every legal spelling, and damaged: no id is beside another molecule."""

import gzip
import re
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rdkit import Chem

from nccs_cli import NccsError
from tests.support import read

SMILES = [
    Chem.CanonSmiles(text)
    for text in ["CCO", "c1ccncc1", "C[C@H](N)C(=O)O", "CC[N+](C)(C)C.[Cl-]", "ClC=O", "[13CH4]"]
]
TRUTH = {f"id-{number}-x": smiles for number, smiles in enumerate(SMILES)}
orders = st.lists(st.sampled_from(list(TRUTH)), min_size=1, max_size=5, unique=True)


@cache
def molblock(name, version="V2000"):
    """From the counts line on."""
    block = Chem.MolToMolBlock(Chem.MolFromSmiles(TRUTH[name]), forceV3000=version == "V3000")
    body = block.split("\n", 3)[3]
    return body.replace(" V2000", "") if version == "untagged" else body


def record(name, version="V2000"):
    fields = f">  <id>\n{name}\n\n>  <stock>\n5 mg\n\n"
    return f"{name}\n  maker\n\n{molblock(name, version)}{fields}$$$$\n"


def saved(text, name="t.sdf"):
    Path(name).write_bytes(text.encode() if isinstance(text, str) else text)
    return name


@st.composite
def spelled_record(draw, name):
    def any_of(*choices):
        return draw(st.sampled_from(choices))

    title, note = any_of(name, "", "µ two words"), any_of(">10000", "> 5", "a\nb", "$5", "")
    gap = any_of("\n", " \n", "\t\n", "\n\n", "")
    fields = [
        f"{any_of('>  <{}>', '> <{}>  (7) ', '> 25 <{}> (MD-1)', '><{}>').format(tag)}\n"
        + (f"{value}{any_of('', '  ')}\n" if value else "")
        + gap
        for tag, value in draw(st.permutations([("id", name), ("IC50 <10>", note)]))
    ]
    header = f"{title}\n{any_of('', '  maker   2D')}\n{any_of('', 'a comment')}\n"
    body = molblock(name, any_of("V2000", "V3000", "untagged"))
    end = any_of("$$$$\n", "$$$$  \n", "$$$$\n\n", "$$$$\n \n\n")
    text = header + body + any_of("", "\n") + "".join(fields) + end
    return text, (title or None, TRUTH[name], name, note or None)


@settings(max_examples=120)
@given(
    records=orders.flatmap(lambda names: st.tuples(*map(spelled_record, names))),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16"]),
    name=st.sampled_from(["t.sdf", "t.SD", "t.sdf.gz", "download"]),
    is_trimmed=st.booleans(),
    rows=st.sampled_from([1, 1000]),
)
def test_an_sd_file_in_any_spelling_reads_back(records, ending, encoding, name, is_trimmed, rows):
    texts, expected = zip(*records, strict=True)
    text = "".join(texts).rstrip() if is_trimmed else "".join(texts)
    data = text.replace("\n", ending).encode(encoding)
    frame, _, said = read(saved(gzip.compress(data) if "gz" in name else data, name), rows=rows)
    assert frame["title", "smiles", "id", "IC50 <10>"].rows() == list(expected)
    assert not said or "Windows-1252" in said


@settings(max_examples=500)
@given(orders, st.sampled_from(["V2000", "V3000"]), st.data())
def test_damage_to_an_sd_file_never_puts_an_id_beside_another_molecule(names, version, data):
    """Lines are lost, doubled or added, or the file is cut short.

    A longer loss, up to the same place in a later record, can leave a record that is well formed.
    """
    lines = "".join(record(name, version) for name in names).splitlines(keepends=True)
    start = data.draw(st.integers(0, len(lines) - 1))
    stop = start + data.draw(st.integers(1, 8))
    before, hit, after = (
        "".join(part) for part in (lines[:start], lines[start:stop], lines[stop:])
    )
    cut = data.draw(st.integers(0, len(hit)))
    ends = [place for place, line in enumerate(lines) if line == "$$$$\n"]
    lost_end = data.draw(st.sampled_from(ends))
    damaged = [
        before + after,
        before + hit + hit + after,
        before + "\n" + hit + after,
        before + "junk\n" + hit + after,
        before + hit[:cut],
        before + record(list(TRUTH)[-1], version) + after,
        "".join(lines[:lost_end] + lines[lost_end + 1 :]),
    ]
    try:
        frame = read(saved(data.draw(st.sampled_from(damaged))), rows=2)[0]
    except NccsError as error:
        frame, problem = None, str(error)
    if frame is None:
        assert re.match(r"t\.sdf, line \d+", problem)
        return
    for row in frame.drop_nulls("smiles").iter_rows(named=True):
        for found in re.findall(r"id-\d-x", f"{row['title']} {row.get('id')}"):
            assert TRUTH[found] == row["smiles"]


A, B, C = map(record, list(TRUTH)[:3])
V3000 = record("id-0-x", "V3000")


@pytest.mark.parametrize(
    "text",
    [
        A.removesuffix("$$$$\n") + B,
        A[: A.index("M  END")] + B,
        A[: A.index(">  <id>")] + B[B.index("  1  2") :],
        A[A.index("M  END") : -5] + B,
        V3000[: V3000.index("M  V30 END CTAB")] + V3000[V3000.index("M  V30 BEGIN ATOM") :],
    ],
    ids=["no end", "no end of molecule", "no start of the next", "no start", "two sets of atoms"],
)
def test_records_that_have_run_together_are_an_error_that_names_the_line(text):
    with pytest.raises(NccsError, match=rf"starts at line {C.count(chr(10)) + 1}\. Two"):
        read(saved(C + text))


def test_a_well_formed_splice_shows_in_a_title_that_differs_from_the_id():
    splice = A[: A.index(">  <id>")] + B[B.index(">  <id>") :]
    frame, _, said = read(saved(splice + C * 10))
    assert "line 1 has a title that differs" in said
    assert frame["smiles"].is_null().to_list() == [True] + [False] * 10
    assert read(saved(splice * 5 + C * 5))[2] == ""


def test_sd_files_joined_without_a_line_feed_keep_their_titles():
    frame = read(saved(A.rstrip() + B.rstrip() + C[C.index("\n") :]))[0]
    assert frame["title"].to_list() == ["id-0-x", "id-1-x", None]
    assert frame["id", "smiles"].rows() == list(TRUTH.items())[:3]


def test_an_sd_file_that_is_cut_short_never_gives_half_an_id():
    with pytest.raises(NccsError, match="ends inside a record"):
        read(saved(A + B[: B.index("-x\n\n>")]))
    assert "may be cut short" in read(saved(A + B.removesuffix("$$$$\n")))[2]
    lone = read(saved(A[: A.index(">  <id>")].rstrip(), "one.mol"))
    assert (lone[0].rows(), lone[2]) == ([("id-0-x", "CCO")], "")


def test_a_field_that_comes_twice_is_kept_and_pointed_out():
    path = saved(A.removesuffix("$$$$\n") + B[B.index(">  <id>") :])
    frame, _, said = read(path)
    assert (frame["id"][0], "twice" in said) == ("id-0-x", True)
    with pytest.raises(NccsError, match='more than one column named "stock"'):
        read(path, ["stock"])


BLOCKS = ["", " |r|", " |&1:1,o2:3|", " |$;R 1;$|", "\t|(0,1,;2,3,)|"]
line_parts = st.tuples(
    st.sampled_from(SMILES),
    st.sampled_from(BLOCKS),
    st.sampled_from(["007", "V 1 lot 2", "2,4-x; y", "CCN", "|lot 2| a", '5" µ', "smiles", None]),
    st.sampled_from([" ", "\t", "   ", " \t"]),
    st.sampled_from(["", " ", "\n", "\n# a comment"]),
)


@settings(max_examples=200)
@given(
    lines=st.lists(line_parts, min_size=1, max_size=6),
    top=st.sampled_from(
        ["", "# SMILES from a vendor of ours, saved in 2024\n", "\n", "smiles name\n"]
    ),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    name=st.sampled_from(["t.smi", "t.cxsmiles", "t.ism"]),
    bad=st.none() | st.integers(0, 5),
    rows=st.sampled_from([1, 1000]),
)
def test_a_smiles_file_in_any_spelling_or_with_a_bad_line_reads_back(
    lines, top, ending, encoding, name, bad, rows
):
    if bad is not None and bad < len(lines):
        lines[bad] = ("x?(", "", "bad one", " ", "")
    text = top + "\n".join(f"{s}{cx}{gap + n if n else ''}{end}" for s, cx, n, gap, end in lines)
    frame = read(saved(text.replace("\n", ending).encode(encoding), name), ["smiles"], rows=rows)[0]
    assert frame.columns == ["smiles", "name"]
    assert frame.rows() == [(smiles + block, name) for smiles, block, name, _, _ in lines]


@pytest.mark.parametrize(
    ("name", "text", "columns"),
    [
        ("t.smi", "CCCO\ta\t1.5\n\tb\t2\nCCCN\t\t3\n", ["smiles", "name", "column_3"]),
        ("t.smi", "CCCO,a,1.5\n,b,2\nCCCN,,3\n", ["smiles", "name", "column_3"]),
        ("t.cxsmiles", "SMILES\tid\tMW\nCCCO\ta\t1.5\n\tb\t2\nCCCN\t\t3\n", ["SMILES", "id", "MW"]),
    ],
    ids=["tabs", "commas", "header"],
)
def test_further_cells_are_columns_and_a_missing_cell_moves_no_other(name, text, columns):
    frame = read(saved(text, name), ["smiles"])[0]
    assert frame.columns == columns
    assert frame.rows() == [("CCCO", "a", "1.5"), (None, "b", "2"), ("CCCN", None, "3")]


def test_a_table_split_at_spaces_keeps_its_blocks_and_checks_its_rows():
    text = "smiles id mw\nCCO |r| a 1\n"
    assert read(saved(text, "t.smi"), ["smiles"])[0].rows() == [("CCO |r|", "a", "1")]
    with pytest.raises(NccsError, match="line 3 has 4 fields"):
        read(saved(text + "CCN b c 2\n", "t.smi"), ["smiles"])


def test_smiles_are_known_without_a_file_name_but_a_csv_needs_its_header():
    assert read(saved("CCCO a\nc1ccccc1 b\n", "piped"), ["smiles"])[0]["name"].to_list() == [
        "a",
        "b",
    ]
    assert read(saved("C N y\n1 2 3\n", "t.txt"), ["y"])[0].columns == ["C", "N", "y"]
    assert read(saved("CCCO a\n", "t.smi"), no_header=True)[0].columns == ["column_1", "column_2"]


@pytest.mark.parametrize("gap", [" ", "\t"])
def test_two_smiles_lines_that_have_run_together_are_pointed_out(gap):
    names = ["2-(dimethylamino)ethyl acetate", "CC-486 lot 2", "CCT245737 HCl", "c1ccccc1"]
    text = "".join(f"CCO{gap}{name}\n" for name in names)
    assert read(saved(text, "t.smi"))[2] == ""
    assert "line 5 seems" in read(saved(f"{text}CCN{gap}V-1CC(=O)c1ccncc1{gap}V-2\n", "t.smi"))[2]
