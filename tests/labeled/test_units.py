"""Units and spreads in responses, and --where."""

import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.tables.units import unit_key
from tests.support import read


def fit(columns, response="y", **options):
    rows = pl.DataFrame(columns).with_row_index("s")
    return nccs_cli.fit(
        rows, response=response, target="<=100", score_column="s", save=False, **options
    )


def hits(bundle):
    reference = bundle.calibration.reference
    return sorted(int(score) for score in reference.scores[reference.hit])


def warnings(bundle):
    return " ".join(bundle.describe()["fitting"]["warnings"])


@pytest.mark.parametrize(
    "form",
    [
        *("{} ± 2", "{}±2.5", "{} +/- 2", "{} (±2)", "{} ± 2 (n=3)", "{} nM", "{}nM", "{} %"),
        *("{} ± 2 µM", "({} ± 2) mg/mL", "{} nM ± 5 %", "{} furlongs", "<{} mL/min/kg"),
    ],
)
def test_a_spread_or_one_unit_throughout_leaves_the_number(form):
    cells = [form.format(value) for value in (99.5, 100.5, 5)]
    assert hits(fit({"y": [*cells, "n.d."]})) == [0, 2]


def test_the_decimal_mark_is_seen_before_a_unit_or_a_spread():
    for cells in (["99,5 nM", "1.000 nM"], ["99,5 ± 0,1", "1.000 ± 20"]):
        assert hits(fit({"y": cells})) == [0]
    with pytest.raises(NccsError, match="--decimal"):
        fit({"y": ["1,200 nM", "5 nM"]})
    assert read(pl.DataFrame({"x": ["2,6-lutidine", "1.5"]}), numbers=["x"])[1]["x"][1] == 1.5


def test_spellings_of_one_unit_agree_and_milli_is_not_mega():
    assert len({unit_key(u) for u in ("µM", "μM", "uM", "µmol/L", "MICROMOLAR", "umol l-1")}) == 1
    assert unit_key("ug.mL-1") == unit_key("µg/ml")
    assert len({unit_key(u) for u in ("mM", "M", "nM", "/uM", "uM", "mPa", "MPa", "%")}) == 8


@pytest.mark.parametrize("odd", ["5 µM", "5", ">5 %"])
def test_mixed_units_in_the_cells_are_an_error(odd):
    with pytest.raises(NccsError, match=f'row 2, column "y" holds "{odd}".*in nM'):
        fit({"y": ["1 nM", odd, "500 nM"]})


@pytest.mark.parametrize(
    ("response", "column"),
    [
        ("Standard Value", "Standard Units"),
        ("standard_value", "standard_units"),
        ("value", "unit"),
        ("IC50", "Units"),
        ("IC50 mean", "IC50_UOM"),
        ("Activity", "Unit of activity"),
        ("Ki", "ResultUnit"),
        ("Wert", "Einheit"),
    ],
)
def test_a_column_of_mixed_units_is_an_error_that_where_settles(response, column):
    columns = {response: [5, 50, 500, None, 7], column: ["nM", "%", "nM", "µM", "nmol/L"]}
    columns |= {"Molecular Weight": range(5), "time": range(5)}
    with pytest.raises(NccsError, match=f'(?s)"nM" in 3 rows, "%" in 1 row.*--where "{column}=nM"'):
        fit(columns, response)
    assert hits(fit(columns, response, where=f"{column}=nM")) == [0, 4]


@pytest.mark.parametrize(
    ("response", "others"),
    [
        ("pChEMBL Value", {"Standard Value": [1, 2], "Standard Units": ["nM", "%"]}),
        ("pIC50", {"IC50": [1, 2], "Units": ["nM", "µM"]}),
        ("IC50 (nM)", {"raw": [1, 2], "Units": ["nM", "µM"]}),
        ("y", {"stock": [1, 2], "stock unit": ["mg", "g"]}),
        ("y", {"Unit": ["reactor A", "reactor B"]}),
        ("price", {"unit price": [3, 4]}),
        ("y", {"y unit": ["uM", "µM"]}),
    ],
    ids=range(7),
)
def test_the_units_of_other_columns_raise_no_alarm(response, others):
    assert not warnings(fit({response: [5, 500], **others}, response))


def test_units_that_may_be_the_responses_get_a_warning():
    assert "in 2 units" in warnings(fit({"y": [5, 500], "Amount": [1, 2], "Unit": ["mg", "g"]}))
    assert "blank for 1 value" in warnings(fit({"y": [5, 500], "Units": ["nM", None]}))


def test_files_in_different_units_are_refused_together_and_one_after_the_other(nccs):
    first = pl.DataFrame({"s": range(40), "y": [5, 500] * 20, "Units": "nM"})
    first.write_csv("a.csv")
    first.select(pl.col("s") + 50, "y", units=pl.lit("µM")).write_csv("b.csv")
    first.select(pl.col("s") + 50, y=pl.format("{} µM", "y")).write_csv("c.csv")
    options = ["--response", "y", "--target", "<=100", "--score-column", "s"]
    nccs("fit", "a.csv", "b.csv", *options).failed(1, "b.csv, row 1", "2 units")
    nccs("fit", "a.csv", "c.csv", *options).failed(1, "in µM")
    assert nccs("fit", "a.csv", *options).code == 0
    for later in ("b.csv", "c.csv"):
        nccs("calibrate", later).failed(1, f"{later}, row 1", "is in nM")


KINDS = {"y": [1, 2, 3, 4, 500, 600], "type": ["Ki", "IC50", "ic50", None, "IC50", "Ki"]}


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("Type=IC50", [1, 2]),
        (["type=Ki", "type="], [0, 3]),
        (["type=IC50", "a=b=2.0"], [2]),
        ("rel==", [0, 1, 3]),
    ],
    ids=range(4),
)
def test_where_takes_any_value_of_a_column_and_all_of_the_columns(where, expected):
    more = {"a=b": [1, 1, 2, 2, 2, 1], "rel": ["'='", "=", "'<'", "=", "=", "="]}
    assert hits(fit(KINDS | more, where=where)) == expected


def test_a_where_that_fits_nothing_says_what_there_is(nccs):
    pl.DataFrame(KINDS).with_row_index("s").write_csv("l.csv")
    command = ["fit", "l.csv", "--response", "y", "--target", "<=100", "--score-column", "s"]
    nccs(*command, "--where", "type=EC50").failed(1, '"IC50", "Ki"', "leaves no labeled row")
    nccs(*command, "--where", "typo=Ki").failed(1, 'Closest: "type"')
    nccs(*command, "--where", "type").failed(2, "COLUMN=VALUE")


def test_where_serves_every_command_and_leaves_candidates_alone(nccs):
    rows = pl.DataFrame({"s": range(200), "y": [5, 500] * 100, "type": ["a", "a", "b", "b"] * 50})
    rows.write_csv("l.csv")
    rows.with_columns(pl.col("s") + 0.5).write_csv("new.csv")
    where = ["--where", "type=a"]
    options = ["--response", "y", "--target", "<=100", "--score-column", "s", *where]
    selected = nccs("select", "new.csv", "--labeled", "l.csv", "--all", *options)
    assert selected.rows.height == 200
    others = nccs("fit", "l.csv", *options), nccs("calibrate", "new.csv", *where)
    for done in (selected, *others, nccs("evaluate", "l.csv", "--repeats", "2", *options)):
        assert (done.code, "kept 100 of 200 rows" in done.err) == (0, True)
