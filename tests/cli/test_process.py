"""The command as a process: pipes, terminals, cron, signals and full disks."""

import os
import pty
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import polars as pl
import pytest

import nccs_cli
from tests.support import NCCS, measured, spawn


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("library") / "library.parquet"
    measured(400_000, seed=2).drop("y").write_parquet(path)
    return path


def test_help_imports_no_heavy_library():
    for arguments in (["--help"], ["select", "--help"]):
        command = [sys.executable, "-X", "importtime", *NCCS[1:], *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "typer" in imported
        assert not imported & {"polars", "lightgbm", "numba", "numpy"}


def test_select_on_a_stored_bundle_imports_no_training_code(model, candidates):
    select = ["select", "candidates.csv", "--bundle", model.path, "--report", "r.html"]

    def imports(*more):
        command = [sys.executable, "-X", "importtime", *NCCS[1:], *select, *more]
        return subprocess.run(command, capture_output=True, text=True, check=True).stderr

    assert "nccs_cli.training" not in imports()
    assert "nccs_cli.training" in imports("--shift", "estimate")


@pytest.mark.parametrize("module", ["typer", "numpy", "polars", "pydantic"])
def test_ctrl_c_during_start_up_ends_quietly(model, candidates, module):
    """The signal comes just as a library is being imported."""
    script = f"""
import signal, sys
sys.addaudithook(lambda event, details: event == "import" and details[0].startswith("{module}.")
                 and signal.raise_signal(signal.SIGINT))
signal.signal(signal.SIGINT, signal.default_int_handler)
from nccs_cli.__main__ import main
main()
"""
    command = [sys.executable, "-c", script, "select", "candidates.csv", "--bundle", model.path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, "", "")


def test_the_shell_completes_commands():
    wanted = {"_NCCS_COMPLETE": "complete_bash", "COMP_WORDS": "nccs sel", "COMP_CWORD": "1"}
    assert spawn(env=os.environ | wanted).out.split() == ["select"]


def test_standard_input_in_and_nothing_but_rows_out(nccs, candidates):
    measured(300).write_csv("l.csv")
    options = ["--labeled", "l.csv", "--response", "y", "--target", ">=1"]
    piped = spawn("select", "-", *options, "--threads", "3", input=candidates.write_csv())
    assert piped.out == nccs("select", "candidates.csv", *options).out


@pytest.mark.parametrize("name", ["o.csv", "o.parquet"])
def test_the_number_of_threads_changes_no_byte(model, library, name):
    written = []
    for threads in ("1", "4"):
        options = ["--threads", threads, "-o", name, "--summary", "s.json"]
        assert spawn("select", library, "--bundle", model.path, *options).code == 0
        written.append(Path(name).read_bytes() + Path("s.json").read_bytes())
    assert written[0] == written[1]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_closed_pipe_ends_the_run_quietly(model, library, kind):
    command = [*NCCS, "select", library, "--bundle", model.path, "--all", "--quiet"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--output-format", kind], **pipes) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_terminal_gets_a_preview_as_plain_text_and_a_file(model, candidates):
    candidates.with_columns(id="\x1b]0;[b]" + pl.col("id")).write_parquet("my set.parquet")
    ours, theirs = pty.openpty()
    command = [*NCCS, "select", "my set.parquet", "--bundle", model.path]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env={"COLUMNS": "120"}) as process:
        os.close(theirs)
        screen = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                screen += chunk
    best = pl.read_csv("my set.selected.csv")["id"][0]
    assert (process.returncode, b"\x1b]0;" in screen) == (0, False)
    assert best.replace("\x1b", "\\x1b").encode() in screen
    assert b"Wrote my set.selected.csv" in screen


@pytest.mark.parametrize("more", [[], ["--report", "r.html"]])
def test_under_cron_a_good_run_prints_nothing(model, library, tmp_path, more):
    """Nothing can be made under a file, so the home and the install act read-only even for root."""
    install = shutil.copytree(
        Path(nccs_cli.__file__).parent,
        tmp_path / "site" / "nccs_cli",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (install / "scoring" / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(install.parent)}
    options = ["--bundle", model.path, "--quiet", "-o", "o.csv", *more]
    done = spawn("select", library, *options, env=environment, stdin=subprocess.DEVNULL)
    assert (done.code, done.out, done.err) == (0, "", "")
    assert model.model.repays_compiling(400_000)
    assert pl.read_csv("o.csv").height > 50_000


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_while_writing_leaves_the_old_file_and_in_the_end_nothing_else(
    model, library, tmp_path, number
):
    Path("spill").mkdir()
    Path("o.csv").write_text("old")
    command = [
        "select",
        library,
        "--bundle",
        model.path,
        "--all",
        "-o",
        "o.csv",
        "--temp-dir",
        "spill",
    ]
    with subprocess.Popen(
        [*NCCS, *command, "--batch-size", "2000"], stderr=subprocess.PIPE
    ) as process:
        while process.poll() is None and not any(map(has_content, tmp_path.glob(".nccs-*"))):
            time.sleep(0.002)
        process.send_signal(number)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode in (128 + number, -number)
    assert Path("o.csv").read_text() == "old"

    def litter():
        return [*tmp_path.glob(".nccs-*"), *tmp_path.glob("spill/*")]

    assert bool(litter()) == (number == signal.SIGKILL)
    for path in litter():
        os.utime(path, (0, 0))
    assert (spawn(*command).code, pl.read_csv("o.csv").height, litter()) == (0, 400_000, [])


def has_content(path):
    with suppress(OSError):
        return path.stat().st_size > 0
    return False


def test_sigkill_at_random_moments_leaves_a_store_that_works(nccs, candidates):
    measured(300).write_csv("l.csv")
    fit = ["fit", "l.csv", "--response", "y", "--target", ">=1"]
    started = time.monotonic()
    spawn(*fit)
    duration, expected = time.monotonic() - started, nccs("select", "candidates.csv").out
    moments = random.Random(0)
    Path("o.csv").write_text("old")
    for command in [fit, ["calibrate", "l.csv"], ["select", "candidates.csv", "-o", "o.csv"]] * 2:
        with subprocess.Popen([*NCCS, *command], stderr=subprocess.DEVNULL) as process:
            time.sleep(moments.uniform(0.4, 1.05) * duration)
            process.kill()
        assert nccs("select", "candidates.csv").out == expected != ""
        assert Path("o.csv").read_text() in ("old", expected)


@pytest.mark.parametrize("name", ["o.csv", "o.parquet", "o.nccs"])
def test_a_full_disk_leaves_the_old_file(model, name, tmp_path):
    measured(3000).with_columns(pl.col("a").hash().alias(f"n{i}") + i for i in range(9)).write_csv(
        "l.csv"
    )
    Path(name).write_text("old")
    command = ["select", "l.csv", "--bundle", model.path, "--all", "-o", name]
    if name.endswith("nccs"):
        command = ["fit", "l.csv", "--response", "y", "--target", ">=1", "--bundle", name]
    limit = 20_000 if name.endswith("nccs") else 100_000
    done = spawn(
        *command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    )
    done.failed(1, f"could not write to {name}")
    assert Path(name).read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["l.csv", name]
