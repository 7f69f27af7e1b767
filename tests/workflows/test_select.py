import numpy as np
import polars as pl
import pytest
from scipy.stats import false_discovery_control

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.screening import delivery
from nccs_cli.stats.metrics import fdp_and_power
from tests.support import at_most, measured, scored

LIBRARY = measured(6000, seed=2).drop("y")


def by_score(nulls, scores, **options):
    candidates = pl.DataFrame({"s": scores}, schema={"s": pl.Float64}).with_row_index("n")
    labeled = {"labeled": scored(nulls), "response": "y", "target": "=1", "score_column": "s"}
    return nccs_cli.select(candidates, **labeled, **options)


def test_the_columns_hold_what_the_definitions_give(model):
    rows = nccs_cli.select(LIBRARY, bundle=model, all_rows=True, q=0.2).rows
    nulls = model.calibration.reference.null_scores
    p = (1 + (nulls >= rows["membership_score"].to_numpy()[:, None]).sum(axis=1)) / (len(nulls) + 1)
    assert rows["p_value"].to_list() == p.tolist()
    for rule in ("bh", "by"):
        np.testing.assert_allclose(rows[f"q_{rule}"], false_discovery_control(p, method=rule))
        assert rows[f"selected_{rule}"].to_list() == (rows[f"q_{rule}"] <= 0.2).to_list()
    assert rows["q_value", "selected"].rows() == rows["q_bh", "selected_bh"].rows()
    assert rows[LIBRARY.columns].equals(LIBRARY)
    assert rows["source_row"].to_list() == list(range(1, 6001))


def test_by_default_the_picks_come_best_first_even_when_sorted_on_disk(model, monkeypatch):
    everything = nccs_cli.select(LIBRARY, bundle=model, all_rows=True).rows
    expected = everything.filter("selected").sort(
        "membership_score", descending=True, maintain_order=True
    )
    assert nccs_cli.select(LIBRARY, bundle=model).rows.equals(expected)
    monkeypatch.setattr(delivery.descending, "__defaults__", (5000,))
    assert nccs_cli.select(LIBRARY, bundle=model, batch_size=200).rows.equals(expected)


@pytest.mark.parametrize("method", ["bh", "storey"])
def test_picks_are_complete_when_their_own_batch_would_not_have_picked_them(model, method):
    rich = LIBRARY.filter(pl.col("a") + pl.col("b") > 1.5)
    uneven = pl.concat([rich, rich, rich, LIBRARY[:1500]])
    everything = nccs_cli.select(uneven, bundle=model, method=method, all_rows=True).rows
    picks = nccs_cli.select(uneven, bundle=model, method=method, batch_size=100).rows
    assert picks.sort("source_row").equals(everything.filter("selected"))


@pytest.mark.usefixtures("_without_checks")
def test_the_whole_pipeline_keeps_to_q():
    found = []
    for seed in range(12):
        rows = measured(900, seed, noise=0.6)
        bundle = nccs_cli.fit(rows[:500], response="y", target=">=1", save=False, seed=seed)
        picks = nccs_cli.select(
            rows[500:], bundle=bundle, method="storey", q=0.2, all_rows=True
        ).rows
        found.append(fdp_and_power(picks["selected"].to_numpy(), rows["y"].to_numpy()[500:] >= 1))
    assert at_most(np.array(found)[:, 0], 0.2)
    assert np.mean(found, axis=0)[1] > 0.5


@pytest.mark.parametrize(
    "options", [{"method": "storey"}, {"randomize": True}, {"shift": "estimate"}]
)
def test_shards_batches_and_threads_change_nothing(model, options, tmp_path):
    def run(candidates, **more):
        found = nccs_cli.select(candidates, bundle=model, all_rows=True, **options, **more)
        del found.summary["provenance"]
        return found.rows.select("id", pl.selectors.by_index(range(-8, 0))).rows(), found.summary

    (tmp_path / "shards").mkdir()
    for number, shard in enumerate(LIBRARY.iter_slices(120)):
        shard.write_parquet(f"shards/part-{number}.parquet")
    LIBRARY.write_csv("whole.csv")
    expected = run(LIBRARY, threads=1)
    assert expected[1]["selected"] > 1000
    assert run("shards") == expected
    assert run("whole.csv", batch_size=333, threads=4) == expected


def test_the_vectorised_scorer_and_lightgbm_lead_to_the_same_rows(model, monkeypatch):
    expected = nccs_cli.select(LIBRARY, bundle=model, all_rows=True).rows
    monkeypatch.setattr("nccs_cli.scoring.model._WORTH_COMPILING", 0)
    assert nccs_cli.select(LIBRARY, bundle=model, all_rows=True).rows.equals(expected)


def test_randomized_p_values_split_ties_by_seed():
    one, again, other = (
        by_score([1, 1, 1, 2], [1.0] * 50, randomize=True, all_rows=True, seed=seed).rows["p_value"]
        for seed in (0, 0, 1)
    )
    assert (one.n_unique(), one.equals(again), one.equals(other)) == (50, True, False)
    assert 1 / 5 < one.min() < one.max() <= 1


@pytest.mark.parametrize(
    ("nulls", "scores", "reason"),
    [
        (range(8), [99], "it has 8, and 9 would do"),
        (range(49), [99] * 10 + [-1] * 90, "it has 49, and 99 would do"),
        (range(99), [49.5] * 9, "well enough. The smallest q that selects anything is 0.5."),
        (range(99), [], "no candidates"),
    ],
)
def test_an_empty_selection_gives_its_reason(nulls, scores, reason):
    found = by_score(nulls, scores)
    assert (found.rows.height, found.summary["selected"]) == (0, 0)
    assert reason in found.summary["empty_reason"]


@pytest.mark.parametrize("options", [{}, {"randomize": True}])
def test_rejected_rows_stay_in_place_and_do_not_count_in_m(options):
    found = by_score(range(9), [None, 50, None], all_rows=True, **options)
    assert found.rows["selected"].to_list() == [False, True, False]
    assert found.rows["p_value"].is_null().to_list() == [True, False, True]
    assert [found.summary[key] for key in ("rows", "candidates", "rejected")] == [3, 1, 2]
    with pytest.raises(NccsError, match="every one of the 2"):
        by_score(range(9), [None, None], **options)


def test_a_misspelt_keyword_is_refused(model):
    with pytest.raises(TypeError, match="metod"):
        nccs_cli.select(measured(5), bundle=model, metod="by")


def test_an_empty_row_of_a_frame_is_skipped_but_keeps_its_number(model):
    rows = pl.DataFrame({"a": [1, None, 2], "b": [1, None, 2], "c": [1, None, 2]})
    assert nccs_cli.select(rows, bundle=model, all_rows=True).rows["source_row"].to_list() == [1, 3]


def test_a_file_that_changes_between_the_passes_is_an_error(model, monkeypatch, tmp_path):
    LIBRARY.write_parquet("c.parquet")
    deliver = delivery.Delivery.deliver

    def interfere(*arguments):
        LIBRARY.reverse().write_parquet("c.parquet")
        return deliver(*arguments)

    monkeypatch.setattr(delivery.Delivery, "deliver", interfere)
    with pytest.raises(NccsError, match="changed while"):
        nccs_cli.select("c.parquet", bundle=model, output="out.csv", temp_dir=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["c.parquet"]
