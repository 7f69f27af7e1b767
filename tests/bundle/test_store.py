import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest

import nccs_cli
from nccs_cli import Bundle, NccsError
from nccs_cli.bundle.store import Store
from tests.support import scored

ROWS = scored(range(30), [40.0, 41.0]).with_columns(z=pl.col("y"))


def fit(response="y", target=">=0.5", **options):
    return nccs_cli.fit(ROWS, response=response, target=target, score_column="s", **options)


def found(**options):
    return nccs_cli.select(ROWS, **options).summary["provenance"]["bundle"]["path"]


def test_the_newest_version_is_found_by_any_spelling_of_its_target():
    first, second, _ = fit(), fit(), fit(target="=1")
    assert (first.version, second.version) == (1, 2)
    assert found(target="[0.50, inf)") == found(target="Y >= .5") == str(second.path)


def test_the_store_is_the_option_then_the_variable_then_the_default(monkeypatch):
    assert fit().path.parts[0] == "nccs-models"
    monkeypatch.setenv("NCCS_STORE", "shared")
    assert fit().path.parts[0] == Path(found()).parts[0] == "shared"
    assert fit(store="own").path.parts[0] == "own"


def test_no_match_or_several_lists_what_is_there_and_what_settles_it():
    with pytest.raises(NccsError, match="Run: nccs fit"):
        found()
    _, other = fit(), fit("z")
    with pytest.raises(NccsError, match=r"(?s)2 models.*--response y --target.*--response z"):
        found(target=">=0.5")
    with pytest.raises(NccsError, match=r"(?s)no model for the target \(7,inf\).*'\[0.5,inf\)'"):
        found(target=">7")
    assert found(target=">=0.5", response="Z") == str(other.path)


def test_a_target_that_contradicts_the_bundle_is_an_error():
    with pytest.raises(NccsError, match="--target contradicts"):
        found(bundle=fit().path, target=">0.5")


def test_a_stored_version_is_never_overwritten():
    with pytest.raises(NccsError, match="never change"):
        nccs_cli.calibrate(ROWS, bundle=fit().path)


def test_a_damaged_newest_version_is_an_error_and_not_a_reason_to_use_an_older_one():
    fit()
    fit().path.write_bytes(b"PK")
    with pytest.raises(NccsError, match=r"v0002\.nccs is damaged"):
        found(target=">=0.5")


@pytest.mark.parametrize("has_links", [True, False])
def test_runs_at_once_never_take_the_same_number(has_links, monkeypatch):
    def refuse(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    bundle = fit(save=False)
    with ThreadPoolExecutor(8) as pool:
        stored = list(pool.map(lambda _: Store(Path("s")).add(bundle), range(24)))
    assert sorted(one.version for one in stored) == list(range(1, 25))
    assert {Bundle.load(path).sha256 for path in Path("s").glob("*/*")} == {stored[0].sha256}


def test_appends_at_once_lose_no_rows_and_a_select_sees_whole_versions():
    fit()

    def work(number):
        if number % 2:
            return nccs_cli.calibrate(scored([100 * number, -number]), append=True).version, None
        summary = nccs_cli.select(ROWS).summary
        return summary["provenance"]["bundle"]["version"], summary["null_calibration_rows"]

    with ThreadPoolExecutor(6) as pool:
        seen = list(pool.map(work, range(16)))
    assert all(nulls == 28 + 2 * version for version, nulls in seen[::2])
    assert nccs_cli.select(ROWS).summary["null_calibration_rows"] == 46
