"""A real Dask cluster, on loopback."""

import os
import signal
import threading
import time

import polars as pl
import pytest
from distributed import Client, LocalCluster

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.screening import runners
from tests.support import measured, spawn

LIBRARY = pl.concat([measured(20_000, seed=2), measured(1500)[:50]]).drop("y")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("c.parquet", {"all_rows": True}),
        ("c.csv", {"randomize": True}),
        ("c.csv.gz", {}),
        ("c.csv", {"diverse": 9, "explain": True}),
    ],
)
def test_a_cluster_gives_the_same_result(client, model, name, options):
    if name.endswith("parquet"):
        LIBRARY.write_parquet(name)
    else:
        LIBRARY.write_csv(name, compression="gzip" if name.endswith("gz") else "uncompressed")
    alone = nccs_cli.select(name, bundle=model, **options)
    address = client.scheduler.address
    shared = nccs_cli.select(name, bundle=model, scheduler=address, batch_size=3000, **options)
    assert shared.rows.equals(alone.rows)
    assert shared.summary == alone.summary


def test_a_cluster_raises_the_same_doubts_and_draws_the_same_pilot(client, model, tmp_path):
    family = LIBRARY[:700].with_columns(a=2 + pl.col("a") / 5, b=1.0, c=5.0)
    pl.concat([LIBRARY, family]).write_parquet("c.parquet")
    shared = {"scheduler": client.scheduler.address, "batch_size": 3000}
    one, other = (nccs_cli.select("c.parquet", bundle=model, **how).summary for how in ({}, shared))
    assert one["doubts"] == other["doubts"] != []
    for name, how in ("alone", {}), ("shared", shared):
        nccs_cli.pilot("c.parquet", bundle=model, output=name, **how)
    for file in (tmp_path / "alone").iterdir():
        assert file.read_bytes() == (tmp_path / "shared" / file.name).read_bytes()


def test_a_worker_killed_mid_run_is_retried_and_never_counted_twice(client, model, tmp_path):
    LIBRARY.write_csv("c.csv")
    (tmp_path / "spill").mkdir()
    victim, shards_at_death = min(client.run(os.getpid).values()), []

    def kill():
        deadline = time.monotonic() + 60
        while (
            len(shards := list(tmp_path.glob("spill/*/*.arrow"))) < 10
            and time.monotonic() < deadline
        ):
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        shards_at_death.append(len(shards))

    killer = threading.Thread(target=kill)
    killer.start()
    options = {"scheduler": client.scheduler.address, "batch_size": 100, "temp_dir": "spill"}
    shared = nccs_cli.select("c.csv", bundle=model, all_rows=True, **options)
    killer.join()
    assert 10 <= shards_at_death[0] < 150
    assert shared.summary["candidates"] == 20_000
    assert shared.rows.equals(nccs_cli.select("c.csv", bundle=model, all_rows=True).rows)
    assert not list(tmp_path.glob("spill/*"))


def test_a_workers_complaint_about_the_data_reaches_the_user(client, model, tmp_path):
    (tmp_path / "c.csv").write_text(LIBRARY.write_csv() + "1,2\n")
    with pytest.raises(NccsError, match="line 20,052 has 2 fields"):
        nccs_cli.select("c.csv", bundle=model, scheduler=client.scheduler.address)


def test_a_worker_with_another_version_is_refused(client, model, monkeypatch):
    monkeypatch.setattr(runners, "__version__", "0.0")
    with pytest.raises(NccsError, match=r"this is 0\.0"):
        nccs_cli.select(LIBRARY, bundle=model, scheduler=client.scheduler.address)


def test_a_local_cluster_starts_and_stops_without_a_word(model, select, candidates):
    local = spawn(
        "select", "candidates.csv", "--bundle", model.path, "--scheduler", "local", "--quiet"
    )
    assert (local.code, local.err, local.out) == (0, "", select("candidates.csv").out)
