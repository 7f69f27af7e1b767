"""The manual says what the product does."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import typer

import nccs_cli
from nccs_cli.cli.app import app
from tests.support import EXAMPLES, ROOT

REFERENCE = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_readmes_commands_work_as_typed(monkeypatch):
    shutil.copytree(EXAMPLES, "examples/data")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    scripts = [b for b in blocks(PAGES[0].read_text(encoding="utf-8"), "sh") if "nccs select" in b]
    done = subprocess.run(["bash", "-ec", "".join(scripts)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    header, *lines = done.stdout.splitlines()
    picks = pl.read_csv("\n".join([header, *(x for x in lines if x.startswith("C0-"))]).encode())
    assert picks.join(pl.read_csv(EXAMPLES / "truth.csv"), on="id")["hit"].sum() > picks.height / 2


def test_the_campaign_of_two_rounds_works_as_typed(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    script = "".join(blocks((ROOT / "docs" / "pilot.md").read_text(encoding="utf-8"), "sh"))
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("is in doubt") == 1
    truth = pl.read_csv("truth.csv")
    first, second = (pl.read_csv(f"picks{n}.csv").join(truth, on="id") for n in (1, 2))
    assert second["hit"].mean() > first["hit"].mean() > 0.8
    assert not set(first["id"]) & set(second["id"])


def test_the_python_example_works(capsys):
    shutil.copytree(EXAMPLES, "examples/data")
    exec(blocks(REFERENCE, "python")[0], {})
    assert "C0-" in capsys.readouterr().out


def test_every_command_option_and_exported_name_is_documented():
    for name, command in typer.main.get_command(app).commands.items():
        assert f"## `nccs {name}" in REFERENCE
        assert f"Example: nccs {name}" in command.help
        for flag in (flag for option in command.params for flag in option.opts if flag[0] == "-"):
            assert re.search(rf"`{flag}\b", REFERENCE), flag
    for name in set(nccs_cli.__all__) - {"__version__"}:
        assert f"`{getattr(nccs_cli, name).__name__}`" in REFERENCE


def test_every_output_column_and_summary_key_is_documented(model, candidates):
    found = nccs_cli.select([candidates, candidates], bundle=model, explain=True)
    names = [*found.rows.columns[candidates.width :], *found.summary, *found.summary["drift"]]
    drawn = nccs_cli.pilot(candidates, bundle=model, output="p")
    names += [
        *drawn.summary,
        *nccs_cli.select("p", results=drawn.rows.with_columns(y=1)).summary["pilot"],
    ]
    assert [name for name in names if f"`{name}`" not in REFERENCE] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]
