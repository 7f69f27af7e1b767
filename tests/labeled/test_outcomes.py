import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from tests.support import measured


def labels(cells, target, **options):
    """What fit makes of some responses: True, False, or None for a row that is left out."""
    columns = cells if isinstance(cells, dict) else {"y": cells}
    rows = pl.DataFrame(columns).with_row_index("s")
    response = None if len(columns) > 1 and "relation_column" not in options else "y"
    bundle = nccs_cli.fit(
        rows, response=response, target=target, score_column="s", save=False, **options
    )
    reference = bundle.calibration.reference
    hits = dict(zip(reference.scores, reference.hit.tolist(), strict=True))
    return [hits.get(row) for row in range(rows.height)], bundle.describe()["fitting"]


def test_censored_values_decide_what_they_can_and_are_null_otherwise():
    cells = [">10000", "<0.1", "≤ 100", "< 500", ">100", ">=100", "~5", "100"]
    found, fitting = labels(cells, "<=100")
    assert found == [False, True, True, False, False, False, True, True]
    assert (fitting["labeled"]["censored"], fitting["labeled"]["undecided"]) == (6, 2)
    assert "confirmed hit" in fitting["warnings"][0]
    assert labels([">10000", "1"], ">=5000")[0] == [True, False]


def test_a_relation_column_qualifies_the_values():
    columns = {"y": [100, 100, 100, None, 50], "r": ["'>'", "'='", "'<'", None, ""]}
    assert labels(columns, "<=100", relation_column="r")[0] == [False, True, True, None, True]
    with pytest.raises(NccsError, match='row 1, column "r" holds "about"'):
        labels({"y": [1], "r": ["about"]}, "<=100", relation_column="r")


def test_a_blank_or_nan_response_is_left_out_and_counted_unless_it_is_a_miss():
    cells = [9.0, float("nan"), None, 1.0]
    found, fitting = labels(cells, ">5")
    assert (found, fitting["labeled"]["blank_response"]) == ([True, None, None, False], 2)
    assert labels(cells, ">5", blank_is_miss=True)[0] == [True, False, False, False]


def test_only_rows_with_every_response_measured_count():
    columns = {"y": [1, 1, 0, 0], "z": [1, 0, None, 1]}
    assert labels(columns, "y = 1 and z = 1")[0] == [True, False, None, False]


def test_labels_booleans_and_single_precision_responses():
    assert labels(["CA", " cm", "CI", "-", ""], "{CA,CM}")[0] == [True, True, False, False, None]
    assert labels([True, False], "=1")[0] == labels(["TRUE", "false"], "=true")[0] == [True, False]
    assert labels(pl.Series([0.1, 0.2], dtype=pl.Float32), "<=0.1")[0] == [True, False]


def test_stray_text_in_the_response_is_an_error():
    with pytest.raises(NccsError, match='row 2, column "y" holds "high"'):
        labels(["1", "high"], ">0")


@pytest.mark.parametrize(
    ("column", "signs", "warns"),
    [
        ("Standard Relation", ["'='", "'<'"], True),
        ("y modifier", [None, "<"], True),
        ("qualifier", ["=", ">"], False),
        ("qualifier", ["=", "="], False),
        ("c_modifier", ["=", "<"], False),
        ("remark", ["a<b", "<"], False),
    ],
)
def test_a_column_of_signs_that_would_undo_hits_is_pointed_out(column, signs, warns):
    rows = measured(200).with_columns(pl.Series(column, signs * 100))
    options = {"response": "y", "target": ">=1", "score_column": "a", "save": False}
    found = nccs_cli.fit(rows, **options).describe()["fitting"]["warnings"]
    assert any(f'--relation-column "{column}"' in warning for warning in found) == warns
