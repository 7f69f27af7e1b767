"""URLs, streams that are already open, and what Windows does to a command line."""

import json
import os
import subprocess
import threading
from pathlib import Path

import pytest

import nccs_cli
from nccs_cli.cli.app import run
from nccs_cli.runtime.files import replacing
from nccs_cli.runtime.paths import local_path
from tests.support import NCCS, measured, scored

FIT = ["fit", "l.csv", "--response", "y", "--target", "=1", "--score-column", "s"]
URL = "s3://bucket/key.csv"


@pytest.mark.parametrize(
    "arguments",
    [
        [*FIT, "--store", URL],
        [*FIT, "--bundle", URL],
        [FIT[0], URL, *FIT[2:]],
        ["calibrate", "--store", URL],
        ["calibrate", "--bundle", URL],
        ["inspect", "--bundle", URL],
        ["select", "l.csv", "--store", URL],
        ["select", "l.csv", "--bundle", URL],
        ["select", "l.csv", "--labeled", URL, *FIT[2:]],
        *(
            ["select", "l.csv", "--labeled", *FIT[1:], flag, URL]
            for flag in ("-o", "--rejects", "--summary", "--report", "--temp-dir")
        ),
        ["evaluate", *FIT[1:], "--summary", URL],
        [*FIT, "--train-only", URL],
        ["pilot", *FIT[1:], "-o", URL],
        ["simulate", "interval", "-o", URL],
    ],
    ids=range(18),
)
def test_a_url_is_refused_wherever_a_path_is_taken(nccs, arguments):
    scored(range(30), [40]).write_csv("l.csv")
    nccs(*arguments).failed(1, f"{URL} is a URL")
    assert [path.name for path in Path().iterdir()] == ["l.csv"]


def test_a_url_in_the_environment_is_refused_without_its_secrets(nccs, monkeypatch):
    monkeypatch.setenv("NCCS_STORE", "abfss://me:secret@models/a?token=secret")
    done = nccs("calibrate")
    done.failed(1, "abfss://models/a is a URL")


@pytest.mark.parametrize("name", ["C:/data/a.csv", "C:\\a.csv", "run 12:30.csv", "a:b/c.csv"])
def test_a_drive_or_a_colon_in_a_name_is_no_url(name):
    assert local_path(name) == Path(name)


def test_a_summary_is_added_to_a_log_that_the_shell_opened(model, candidates):
    Path("log").write_text("earlier\n")
    command = ["select", "candidates.csv", "--bundle", model.path, "-o", "o.csv", "--quiet"]
    with Path("log").open("a") as log:
        subprocess.run([*NCCS, *command, "--summary", "/dev/stdout"], stdout=log, check=True)
    earlier, summary = Path("log").read_text().split("\n", 1)
    assert (earlier, json.loads(summary)["candidates"]) == ("earlier", 200)


@pytest.mark.parametrize("form", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_every_name_of_an_open_file_adds_to_it(form):
    Path("log").write_text("earlier\n")
    with Path("log").open("a") as log:
        Path("link").symlink_to(f"/dev/fd/{log.fileno()}")
        with replacing(Path(form.format(log.fileno()))) as stream:
            stream.write(b"later\n")
    assert Path("log").read_text() == "earlier\nlater\n"


def test_a_bundle_can_come_through_a_pipe(nccs, select, model, candidates):
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[model.path.read_bytes()]).start()
    piped = nccs("select", "candidates.csv", "--bundle", "pipe", "--all")
    assert (piped.code, piped.out) == (0, select("candidates.csv", "--all").out)


def test_a_glob_of_columns_is_not_expanded_to_files_on_windows(monkeypatch):
    """Windows is mocked, for the one module that asks for it."""
    import typer.core

    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    measured(120).rename({"c": "x1"}).write_csv("l.csv")
    Path("x-ray.txt").touch()
    options = ["--response", "y", "--target", ">=1", "--score", "regression", "--bundle", "m.nccs"]
    monkeypatch.setattr("sys.argv", ["nccs", "fit", "l.csv", *options, "--drop", "x*"])
    monkeypatch.setattr(typer.core, "os", Windows())
    assert run() == 0
    assert [c["name"] for c in nccs_cli.Bundle.load("m.nccs").describe()["features"]] == ["a", "b"]


def test_a_console_in_a_legacy_code_page_gets_every_message():
    rows = scored(range(30), [40]).rename({"y": "Δ ≥ é"})
    nccs_cli.fit(rows, response="Δ ≥ é", target="=1", score_column="s", bundle="m.nccs")
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*NCCS, "inspect", "--bundle", "m.nccs"], env=legacy, capture_output=True)
    assert (done.returncode, "\\u0394 >= é".encode("cp1252") in done.stdout) == (0, True)
