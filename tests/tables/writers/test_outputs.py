"""SDF, SMILES, workbook and JSON Lines output, as other programs read it."""

import datetime
import decimal
import gzip
import json
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from rdkit import Chem
from rdkit.Chem import rdDepictor

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.tables.writers import workbook
from nccs_cli.tables.writing import Destination
from tests.support import molecules, read, scored

AWKWARD = ["007", "1E10", "=SUM(A1)", "SEPT2", "9" * 45, "µ-1 lot 2", ">5", "<r>x</r>", "_x0041_"]
IDS = [*AWKWARD, *(f"K{n}" for n in range(31))]
LIBRARY = molecules(40).select("smiles", id=pl.Series(IDS), s=pl.int_range(40) % 4 * 100 - 1)
PICKS = LIBRARY.filter(pl.col("s") > 0).sort("s", descending=True, maintain_order=True)


@pytest.fixture
def select(nccs):
    labeled = scored(range(99), [200]).with_row_index("id", 1000)
    nccs_cli.fit(labeled, response="y", target="=1", score_column="s", id="id")
    return lambda *arguments: nccs("select", *arguments)


def canonical(smiles):
    return [Chem.CanonSmiles(text) for text in smiles]


def library_with_coordinates():
    places = {}
    with Chem.SDWriter("library.sdf") as writer:
        for number, (smiles, name, score) in enumerate(LIBRARY.rows()):
            molecule = Chem.MolFromSmiles(smiles)
            rdDepictor.Compute2DCoords(molecule)
            places[name] = np.random.default_rng(number).normal(size=(molecule.GetNumAtoms(), 3))
            molecule.GetConformer().SetPositions(places[name])
            molecule.GetConformer().Set3D(True)
            for key, value in {"_Name": f"pose {number}", "id": name, "s": str(score)}.items():
                molecule.SetProp(key, value)
            writer.SetForceV3000(number % 2 == 1)
            writer.write(molecule)
    return places


@pytest.mark.parametrize("name", ["picks.sdf", "picks.sdf.gz"])
def test_rdkit_reads_every_pick_with_its_id_and_results(select, name):
    LIBRARY.write_csv("library.csv")
    assert select("library.csv", "-o", name, "--keep", "id").code == 0
    expected = select("library.csv").rows
    with (gzip.open if name.endswith("gz") else open)(name, "rb") as file:
        found = list(Chem.ForwardSDMolSupplier(file))
    assert list(map(Chem.MolToSmiles, found)) == canonical(PICKS["smiles"])
    assert [m.GetProp("id") for m in found] == PICKS["id"].to_list()
    assert [m.GetProp("_Name") for m in found] == PICKS["id"].to_list()
    assert [float(m.GetProp("p_value")) for m in found] == expected["p_value"].to_list()
    assert not any(key.startswith("nccs") for key in found[0].GetPropNames())


@pytest.mark.parametrize("through_a_pilot", [False, True])
def test_an_sd_files_own_coordinates_and_titles_are_kept(select, nccs, through_a_pilot):
    places, source = library_with_coordinates(), "library.sdf"
    if through_a_pilot:
        assert nccs("pilot", source, "--size", "15", "-o", "round").code == 0
        plate, source = pl.read_csv("round/measure.csv", infer_schema=False), "round"
        assert plate.columns == ["pilot_id", "title", "smiles", "id", "source_row", "y"]
        plate.with_columns(y=1).write_csv("round/measure.csv")
    assert select(source, "--all", "-o", "out.sdf").code == 0
    assert "nccs_" not in select(source, "--all").out
    found = list(Chem.SDMolSupplier("out.sdf"))
    assert len(found) == (25 if through_a_pilot else 40)
    for molecule in found:
        name = molecule.GetProp("id")
        assert molecule.GetProp("_Name") == f"pose {IDS.index(name)}"
        assert molecule.GetConformer().GetPositions() == pytest.approx(places[name], abs=1e-4)


def test_no_cell_can_break_an_sd_record(select):
    notes = ["a\n\n> <id>\nother", "$$$$", "x\r\n$$$$\ny", "M  END", None]
    rows = LIBRARY[:5].with_columns(note=pl.Series(notes), id=pl.Series(["$$$$", *"bcd", None]))
    rows.with_columns(rows["smiles"].scatter(1, "not one")).write_parquet("library.parquet")
    assert select("library.parquet", "--all", "-o", "out.sdf").code == 0
    found = list(Chem.SDMolSupplier("out.sdf"))
    assert [m.GetProp("_Name") for m in found] == ["'$$$$", "b", "c", "d", "row 5"]
    assert [m.GetProp("source_row") for m in found] == list("12345")
    again, _, said = read("out.sdf")
    assert (again["id"].to_list(), said) == (["'$$$$", "b", "c", "d", None], "")


def test_a_smiles_file_has_each_pick_beside_its_id(select):
    LIBRARY.write_parquet("library.parquet")
    assert select("library.parquet", "-o", "picks.smi", "--keep", "s").code == 0
    supplier = Chem.SmilesMolSupplier("picks.smi", delimiter="\t", titleLine=False)
    found = [supplier[place] for place in range(len(supplier))]
    assert list(map(Chem.MolToSmiles, found)) == canonical(PICKS["smiles"])
    assert [m.GetProp("_Name") for m in found] == PICKS["id"].to_list()
    assert read("picks.smi")[0].rows() == PICKS["smiles", "id"].rows()
    assert "does not show the picks" in select("library.parquet", "-o", "all.smi", "--all").err


@pytest.mark.parametrize("flag", ["-o", "--rejects"])
def test_molecules_cannot_be_written_from_a_table_without_them(select, flag):
    LIBRARY.drop("smiles").write_csv("library.csv")
    select("library.csv", flag, "out.sdf").failed(1, "library.csv has no molecules")


def test_a_workbook_keeps_text_as_text_and_results_as_numbers(select):
    LIBRARY.write_csv("library.csv")
    for name in ("a.xlsx", "b.xlsx"):
        assert select("library.csv", "--all", "-o", name).code == 0
    header, *rows = openpyxl.load_workbook("a.xlsx").active.iter_rows()
    cells = dict(zip((cell.value for cell in header), zip(*rows, strict=True), strict=True))
    expected = select("library.csv", "--all").rows
    assert [cell.value for cell in cells["id"]][:8] == IDS[:8]
    assert read("a.xlsx", ["id"])[0]["id"].to_list() == IDS
    assert {cell.data_type for cell in cells["id"]} == {"s"}
    for name in ("p_value", "selected"):
        assert [cell.value for cell in cells[name]] == pytest.approx(expected[name].to_list())
    assert Path("a.xlsx").read_bytes() == Path("b.xlsx").read_bytes()


TYPED = pl.DataFrame(
    {
        "long": [10**17 + 1],
        "price": [decimal.Decimal("1.25")],
        "single": pl.Series([0.1], dtype=pl.Float32),
        "endless": [float("inf")],
        "day": [datetime.date(2024, 1, 31)],
        "old": [datetime.date(1850, 1, 1)],
        "list": [[1.0, 2.0]],
        "bytes": [b"a"],
        "*": pl.Series(["a"], dtype=pl.Categorical),
    }
)


def test_every_type_has_a_form_in_a_workbook_and_in_json_lines():
    for name in ("o.xlsx", "o.jsonl"):
        Destination.of(Path(name), None, "-o").write([TYPED], TYPED.schema)
    assert list(openpyxl.load_workbook("o.xlsx").active.values)[1] == (
        *("100000000000000001", 1.25, 0.1, "inf", datetime.datetime(2024, 1, 31), "1850-01-01"),
        *("[1.0, 2.0]", "b'a'", "a"),
    )
    row = json.loads(Path("o.jsonl").read_text())
    assert (row["long"], row["day"], row["list"], row["*"]) == (
        10**17 + 1,
        "2024-01-31",
        [1, 2],
        "a",
    )


def test_what_a_worksheet_cannot_hold_is_refused_and_nothing_is_written(select, monkeypatch):
    LIBRARY.with_columns(note=pl.lit("x" * 40_000)).write_csv("library.csv")
    select("library.csv", "-o", "o.xlsx").failed(1, 'column "note"', "32,767")
    monkeypatch.setattr(workbook, "MOST_ROWS", 39)
    done = select("library.csv", "--all", "-o", "o.xlsx", "--rejects", "r.csv")
    done.failed(1, "40 rows", "at most 39", ".parquet")
    assert not list(Path().glob("[or].*")) + list(Path().glob(".nccs*"))


def test_the_row_limit_is_that_of_excel():
    workbook.check_size(1_048_575, 16_384)
    with pytest.raises(NccsError, match="1,048,576 rows"):
        workbook.check_size(1_048_576, 1)


def test_json_lines_hold_the_rows_of_the_csv(select):
    LIBRARY.write_csv("library.csv")
    lines = select("library.csv", "--output-format", "jsonl").out.splitlines()
    rows = [json.loads(line) for line in lines]
    assert [row["id"] for row in rows] == PICKS["id"].to_list()
    assert [row["q_value"] for row in rows] == select("library.csv").rows["q_value"].to_list()
