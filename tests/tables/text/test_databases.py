"""Tables as PubChem and BindingDB write them."""

from pathlib import Path

import pytest

import nccs_cli
from nccs_cli import NccsError
from tests.support import measured, read

ROWS = measured(120)
OPTIONS = {"response": "y", "target": ">=1", "id": "id", "score": "regression", "save": False}


def saved(text):
    Path("t.txt").write_text(text)
    return "t.txt"


@pytest.mark.parametrize("rows", [1, 1000])
def test_the_descriptions_under_a_pubchem_header_are_skipped(rows):
    notes = [
        "RESULT_TYPE,,FLOAT",
        'RESULT_DESCR,"Two\nlines",IC50',
        "RESULT_UNIT,,MICROMOLAR",
        "RESULT_IS_ACTIVE_CONCENTRATION,,TRUE",
        "RESULT_ATTR_CONC_MICROMOL,,10",
    ]
    text = "\n".join(["PUBCHEM_RESULT_TAG,PUBCHEM_SID,IC50", *notes, "1,77,0.5", "2,78,3"])
    _, values, said = read(saved(text), ["IC50"], ["IC50"], rows)
    assert (values, "skipped 5 RESULT_* rows" in said) == ({"IC50": [0.5, 3]}, True)


def with_chains(titles, counted=""):
    header = "\t".join([*ROWS.columns, *filter(None, [counted]), *titles])
    lines = (
        "\t".join([*map(str, row), *["2"] * bool(counted), *["P1", "Kinase"] * (n % 3)])
        for n, row in enumerate(ROWS.rows())
    )
    return saved("\n".join([header, *lines]))


@pytest.mark.parametrize(
    "layout",
    [
        (["Chain ID", "Chain name"] * 2,),
        (["Chain ID 1", "Chain name 1", "Chain ID 2", "Chain name 2"],),
        (["Chain ID", "Chain name"], "Number of Protein Chains in Target"),
    ],
    ids=["repeated", "numbered", "longer than the header"],
)
def test_rows_of_any_number_of_chains_matter_only_in_needed_columns(layout):
    path, clean = with_chains(*layout), nccs_cli.fit(ROWS, **OPTIONS)
    assert nccs_cli.fit(path, feature="?", **OPTIONS).model == clean.model
    assert nccs_cli.fit(path, drop="*chain*", **OPTIONS).model == clean.model
    rows = nccs_cli.select(path, bundle=clean, all_rows=True, include_measured=True).rows
    assert rows[layout[0][0]].to_list()[:3] == [None, "P1", "P1"]
    with pytest.raises(NccsError, match=r"more than one column named|line 2 has"):
        nccs_cli.fit(path, **OPTIONS)


@pytest.mark.parametrize("header", ["id,x,c,d,c,d", "id,x,p1,p2,p3,p4"])
def test_any_other_short_row_is_an_error_even_in_columns_that_are_not_needed(header, model):
    short = "7" if "c" in header else "7,1,2"
    with pytest.raises(NccsError, match="line 3 has"):
        nccs_cli.fit(
            saved(f"{header}\n1,2,3,4,5,6\n{short}\n"), response="id", target=">1", score_column="x"
        )


def test_two_assays_in_different_units_are_not_mixed():
    for unit in ("MICROMOLAR", "NANOMOLAR"):
        Path(unit).write_text(f"PUBCHEM_RESULT_TAG,s,y\nRESULT_UNIT,,{unit}\n1,1,5\n2,2,0\n")
    options = {"response": "y", "target": ">1", "score_column": "s", "save": False}
    with pytest.raises(NccsError, match="in 2 units"):
        nccs_cli.fit(["MICROMOLAR", "NANOMOLAR"], **options)
    with pytest.raises(NccsError, match="is in MICROMOLAR"):
        nccs_cli.calibrate("NANOMOLAR", bundle=nccs_cli.fit("MICROMOLAR", **options))
