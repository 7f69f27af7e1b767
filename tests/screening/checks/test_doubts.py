"""Ordinary ways of working that break the guarantee, each beside one that does not."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import nccs_cli
from nccs_cli import Bundle
from nccs_cli.bundle.migration import from_format_1
from tests.support import measured, scored

LIBRARY = measured(4000, seed=7)


def fit(rows, target=">=1", **options):
    """One forest is enough here, and far quicker than choosing among several."""
    recipe = {} if "score_column" in options else {"score": "smoothed"}
    return nccs_cli.fit(rows, response="y", target=target, save=False, **recipe, **options)


def codes(candidates, bundle, **options):
    summary = nccs_cli.select(candidates, bundle=bundle, **options).summary
    assert (summary["guarantee"] == "in doubt") == bool(summary["doubts"])
    return [doubt["code"] for doubt in summary["doubts"]]


def as_format_1(bundle):
    """With only what the first format kept."""
    manifest = bundle.manifest.model_copy(
        update={"fit_objections": [], "calibration_objections": []}
    )
    manifest, known = from_format_1(manifest, bundle.trained, bundle.holdout, bundle.calibration)
    return replace(bundle, manifest=manifest, measured=known)


def with_family(rows, share=0.04):
    family = measured(int(share * rows.height), seed=8).with_columns(
        a=2 + pl.col("a") / 5, b=1.0, c=5 + pl.col("c") / 5
    )
    return pl.concat([rows, family])


@pytest.fixture(params=[2, 1], ids=["format 2", "format 1"])
def kept(request):
    return (lambda bundle: bundle) if request.param == 2 else as_format_1


def test_sound_libraries_raise_no_doubt(model, kept):
    pools = [measured(1500, seed=seed) for seed in range(20, 30)]
    poorer = [pool.filter((pl.col("y") < 1) | (pl.int_range(1500) % 3 == 0)) for pool in pools]
    assert sum(bool(codes(rows, kept(model))) for rows in pools + poorer) <= 1


def test_a_small_strange_family_is_seen_among_the_picks(model, kept):
    summary = nccs_cli.select(with_family(LIBRARY), bundle=kept(model)).summary
    assert [doubt["code"] for doubt in summary["doubts"]] == ["unfamiliar_picks"]
    assert (summary["drift"]["detected"], summary["drift"]["features"]) == (True, [])


def test_it_is_seen_in_a_large_library_with_few_hits_however_that_is_batched(model):
    rows = measured(300_000, seed=9)
    rows = with_family(rows.filter((pl.col("y") < 0) | (pl.int_range(300_000) % 100 == 0)), 0.003)
    one, other = (
        nccs_cli.select(rows, bundle=model, q=0.3, batch_size=n).summary for n in (9000, 10**6)
    )
    assert one["doubts"] == other["doubts"] != []


def test_picks_with_an_unseen_level_are_doubted():
    def with_kind(rows, kinds="pq"):
        return rows.with_columns(
            kind=pl.Series(np.random.default_rng(0).choice(list(kinds), rows.height))
        )

    bundle = fit(with_kind(measured(1500)))
    new = with_kind(measured(3000, seed=3).filter(pl.col("y") > 1.2).head(200), "z")
    assert codes(with_kind(LIBRARY), bundle) == []
    assert codes(pl.concat([with_kind(LIBRARY), new]), bundle) == ["unfamiliar_picks"]


def wide(rows, seed):
    """With twelve more columns that say nothing, and a category."""
    rng = np.random.default_rng([seed, 1])
    noise = {f"n{place}": rng.standard_normal(rows) for place in range(12)}
    return measured(rows, seed).with_columns(**noise, kind=rng.choice(list("pqr"), rows))


@pytest.fixture(scope="module")
def rare_hits():
    """Its hits are reused, and very few calibration nulls score as high as the picks."""
    return fit(wide(3000, 0), ">=2.2")


@pytest.mark.parametrize(
    "oddity",
    [
        pl.lit("new").alias("kind"),
        pl.lit(None, pl.Float64).alias("n0"),
        pl.col("n0") / 4 + 4,
        pl.col("n0", "n1") / 3 + 2.4,
        pl.col("n0", "n1", "n2", "n3", "n4", "n5") / 2 - 1.5,
    ],
    ids=["an unseen level", "a gap", "one feature", "two features", "a little of six"],
)
def test_a_family_is_seen_among_the_picks_when_hits_are_rare(rare_hits, oddity):
    family = wide(50, 2).with_columns(pl.col("a", "b") / 4 + 1.8).with_columns(oddity)
    assert rare_hits.calibration.reused.any()
    assert codes(pl.concat([wide(4000, 1), family]), rare_hits) == ["unfamiliar_picks"]


def test_sound_libraries_with_rare_hits_have_no_such_family(rare_hits):
    assert sum(bool(codes(wide(3000, seed), rare_hits)) for seed in range(10, 22)) <= 1


def test_levels_that_are_often_new_are_no_family():
    """Training rows never have an unseen level, but calibration rows have as many as candidates."""
    rows = measured(4500)
    rows = rows.with_columns(
        kind=pl.when(pl.col("y") > 1.3).then("id").otherwise(pl.lit("common")), id=None
    ).drop("id")
    bundle = fit(rows[:1500], feature=["a", "b", "kind"])
    assert codes(rows[1500:], bundle) == []


def test_rows_that_only_train_do_not_stand_for_the_pool():
    elsewhere = measured(6000, seed=5).filter(pl.col("a") + pl.col("b") < 0).drop("id")
    bundle = fit(measured(800).drop("id"), train_only=elsewhere)
    assert codes(LIBRARY, bundle) == []


@pytest.mark.parametrize("options", [{}, {"reuse_hits": True}, {"score_column": "a"}])
@pytest.mark.parametrize("cut", [-0.7, 1.5])
def test_a_filtered_library_is_doubted(options, cut):
    bundle = fit(measured(1500), **options)
    assert codes(LIBRARY, bundle) == []
    assert codes(LIBRARY.filter(pl.col("a") + pl.col("b") > cut), bundle) in (
        ["filtered"],
        ["drift"],
    )


@pytest.mark.parametrize("options", [{}, {"reuse_hits": True}])
def test_labeled_rows_without_their_borderline_ones_are_doubted(options):
    clear = measured(3000).filter(~pl.col("y").is_between(0.4, 1))
    bundle = fit(clear, **options)
    (doubt,) = nccs_cli.select(LIBRARY, bundle=bundle).summary["doubts"]
    assert "borderline" in doubt["message"]
    assert codes(LIBRARY.filter(~pl.col("y").is_between(0.4, 1)), bundle) == []


@pytest.mark.parametrize(("options", "jitter"), [({}, 0), ({}, 0.003), ({"score_column": "a"}, 0)])
def test_replicates_without_a_group_are_doubted(options, jitter, kept):
    rows = pl.concat([measured(400, noise=0.8)] * 4).rename({"id": "sample"})
    rows = rows.with_columns(pl.col("a") + jitter * np.random.default_rng(0).standard_normal(1600))
    fresh = measured(1500, seed=1, noise=0.8)
    summary = nccs_cli.select(fresh, bundle=kept(fit(rows, drop="sample", **options))).summary
    assert summary["doubts"][0]["code"] == "replicates"
    assert summary["doubts"][0]["remedy"].endswith("--group COLUMN")
    assert codes(fresh, kept(fit(rows, group="sample", **options))) == []


def test_equal_rates_of_twins_are_fine():
    rows = measured(1000).drop("id").sample(3000, with_replacement=True, seed=0)
    assert codes(rows[2000:], fit(rows[:2000])) == []


def test_they_are_fine_when_only_a_twin_makes_a_rare_hit_score_high():
    luck = np.random.default_rng(5).standard_normal(4000)
    rows = wide(4000, 0).drop("id").with_columns(y=luck - 0.4)
    rows = rows.sample(4000, with_replacement=True, seed=0)
    bundle = fit(rows[:2500])
    summary = nccs_cli.select(rows[2500:], bundle=bundle, top=40).summary
    assert bundle.calibration.reused.any()
    assert summary["doubts"] == []


def test_a_random_sample_with_chance_twins_and_no_ids_may_be_appended():
    rows = measured(4000).drop("id").sample(3000, with_replacement=True, seed=0)
    bundle = fit(rows[:2000])
    assert nccs_cli.calibrate(rows[2000:], bundle=bundle, append=True).doubts() == []


def test_what_fit_objects_to_reaches_select_and_its_remedy_works_as_typed(nccs, candidates):
    rows = measured(300)
    pl.concat([rows, rows.with_columns(pl.col("a", "b") + 0.2)]).write_csv("l.csv")
    fitted = nccs("fit", "l.csv", "--response", "y", "--target", ">=1", "--id", "id", "--drop", "c")
    assert "repeat the id" in fitted.err
    assert nccs("select", "candidates.csv", "--fail-on-drift", "--summary", "s.json").code == 0
    (doubt,) = json.loads(Path("s.json").read_text())["doubts"]
    assert doubt["remedy"] in nccs("inspect").out
    assert nccs(*shlex.split(doubt["remedy"])[1:]).code == 0
    assert nccs_cli.select("candidates.csv").summary["guarantee"] == "finite-sample"
    assert [
        f["name"] for f in json.loads(nccs("inspect", "--json").out)["models"][0]["features"]
    ] == ["a", "b"]


@pytest.mark.parametrize("has_column", [True, False])
def test_a_few_large_groups_among_the_picks_are_doubted(has_column):
    bundle = fit(measured(1500), group="id")
    rows = LIBRARY if has_column else LIBRARY.drop("id")
    repeated = rows.filter(pl.col("y") > 1.5).head(6)
    assert codes(rows, bundle) == []
    assert codes(pl.concat([rows, *[repeated] * 9]), bundle) == ["repeated_groups"]


def test_labeled_rows_that_no_id_gives_away_are_doubted():
    bundle = fit(LIBRARY[:1000].drop("id"))
    assert "already_measured" in codes(LIBRARY, bundle)
    assert codes(LIBRARY, bundle, include_measured=True) == []


@pytest.mark.parametrize("picked", [False, True])
def test_appending_rows_chosen_by_their_score_is_doubted_until_they_go(model, kept, picked):
    batch = measured(1000, seed=11)
    selected = nccs_cli.select(batch, bundle=model, all_rows=True).rows["selected"]
    biased = nccs_cli.calibrate(batch.filter(selected == picked), bundle=model, append=True)
    biased = Bundle.load(
        nccs_cli.calibrate(measured(99, seed=12), bundle=biased, append=True).save("b.nccs").path
    )
    assert "biased_calibration" in codes(LIBRARY, kept(biased))
    assert "--train-only" in kept(biased).doubts()[0]["remedy"]
    assert codes(LIBRARY, nccs_cli.calibrate(bundle=biased)) == []


def test_it_is_doubted_when_hits_were_reused_too():
    bundle = fit(measured(2500), ">=2", id="id")
    selected = nccs_cli.select(LIBRARY, bundle=bundle, all_rows=True).rows["selected"]
    assert bundle.calibration.reused.any()
    assert nccs_cli.calibrate(LIBRARY.filter(~selected), bundle=bundle, append=True).doubts()
    assert not nccs_cli.calibrate(LIBRARY, bundle=bundle, append=True).doubts()


def test_appending_a_random_sample_is_fine_even_if_it_is_poorer_in_hits(model):
    batch = measured(1500, seed=13)
    for rows in batch, batch.filter((pl.col("y") < 1) | (pl.int_range(1500) % 4 == 0)):
        assert nccs_cli.calibrate(rows, bundle=model, append=True).doubts() == []


def test_replacing_the_calibration_by_unpicked_rows_is_doubted_by_select(model):
    batch = measured(1000, seed=11)
    selected = nccs_cli.select(batch, bundle=model, all_rows=True).rows["selected"]
    assert codes(LIBRARY, nccs_cli.calibrate(batch.filter(~selected), bundle=model)) != []


def test_in_doubt_there_is_no_confidence_statement_no_advice_and_a_remedy_that_runs(select, nccs):
    LIBRARY.write_csv("sound.csv")
    with_family(LIBRARY).write_csv("odd library.csv")
    sound, odd = select("sound.csv"), select("odd library.csv", "--report", "r.html")
    for phrase in "90% confidence", "--method storey":
        assert phrase in sound.err
        assert phrase not in odd.err + Path("r.html").read_text()
    LIBRARY.with_columns(pl.col("c") * 100).write_csv("moved.csv")
    assert "smallest q" in select("sound.csv", "--q", "1e-4").err
    assert "smallest q" not in select("moved.csv", "--q", "1e-4").err
    remedy = odd.err.partition("Remedy: ")[2].splitlines()[0]
    assert nccs(*shlex.split(remedy)[1:]).code == 0
    assert Path("round1/measure.csv").exists()
    select("odd library.csv", "--fail-on-drift").failed(3)


@pytest.mark.parametrize(("on_top", "is_fragile"), [(25, True), (150, False)])
def test_a_selection_that_hangs_on_a_few_nulls_is_called_fragile(on_top, is_fragile):
    labeled = scored(range(199), hits=np.linspace(300, 400, on_top // 2))
    candidates = pl.DataFrame(
        {"s": np.r_[np.arange(400) / 2 + 0.1, np.linspace(300, 400, on_top) + 0.01]}
    )
    summary = nccs_cli.select(
        candidates, labeled=labeled, response="y", target="=1", score_column="s"
    ).summary
    assert summary["selected"] >= on_top
    assert any("fragile" in note for note in summary["notes"]) == is_fragile


@pytest.mark.parametrize(
    "score",
    [pl.col("a"), 1 / (1 + (5 - 3 * pl.col("a")).exp()), 10 ** pl.col("a")],
    ids=["normal", "probability", "skewed"],
)
def test_crowded_scores_are_neither_twins_nor_already_measured(score):
    def rows(count, seed):
        exact = np.random.default_rng([seed, 0]).normal(0, 1e-4, count)
        frame = measured(count, seed).with_columns(pl.col("a") + exact, id=pl.int_range(count))
        return frame.with_columns(s=score)

    bundle = fit(rows(8000, 0), score_column="s", id="id")
    summary = nccs_cli.select(rows(2000, 1), bundle=bundle).summary
    assert (summary["doubts"], summary["already_measured"] < 10) == ([], True)


def test_large_groups_show_without_their_column_even_if_their_rows_differ_a_little(model):
    copies = [
        LIBRARY.filter(pl.col("y") > 1.5).head(8).with_columns(pl.col("c") + n / 2000)
        for n in range(1, 9)
    ]
    assert codes(pl.concat([LIBRARY, *copies]), model) == ["repeated_groups"]


def test_a_grown_file_is_doubted_with_or_without_append_and_may_only_train(model):
    batch = measured(1000, seed=11)
    selected = nccs_cli.select(batch, bundle=model, all_rows=True).rows["selected"]
    grown = pl.concat([measured(1500), batch.filter(~selected)])
    for before in model, nccs_cli.calibrate(grown, bundle=model, append=True):
        assert {d["code"] for d in nccs_cli.calibrate(grown, bundle=before).doubts()} == {
            "biased_calibration"
        }
    assert nccs_cli.calibrate(pl.concat([measured(1500), batch]), bundle=model).doubts() == []
    mended = fit(measured(1500), train_only=grown, id="id")
    assert mended.calibration.hashes.equals(model.calibration.hashes)
    assert codes(LIBRARY, mended) == []


def test_retested_rows_do_not_thin_the_calibration(model):
    retests = measured(1500).filter(pl.col("a") + pl.col("b") > 1).with_columns(pl.col("y") + 0.01)
    bundle = fit(measured(1500), train_only=retests, id="id")
    assert bundle.calibration.hashes.equals(model.calibration.hashes)
    assert not set(bundle.calibration.hashes["id"]) & set(bundle.trained["id"])
    assert codes(LIBRARY, bundle) == []


def test_a_random_sample_of_an_easier_library_may_replace_the_calibration():
    bundle = fit(measured(1500).drop("id"))
    poorer = LIBRARY.drop("id").with_columns(pl.col("a", "y") - 0.8)
    assert codes(poorer[1500:], nccs_cli.calibrate(poorer[:1500], bundle=bundle)) == []


def test_the_remedy_fits_a_small_weighted_batch(nccs):
    measured(400).with_columns(w=1).write_csv("l.csv")
    measured(60, seed=1).with_columns(pl.col("a") + 3, w=1).write_csv("c.csv")
    done = nccs(
        "select", "c.csv", "--labeled", "l.csv", "--target", "y >= 1", "--weight-column", "w"
    )
    assert nccs(*shlex.split(done.err.partition("Remedy: ")[2].splitlines()[0])[1:]).code == 0
