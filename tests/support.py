"""Small data sets and helpers that many tests share."""

import io
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from nccs_cli.options import Reading
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import Messages
from nccs_cli.tables.cells import Cells, Part
from nccs_cli.tables.sources import find_sources
from nccs_cli.tables.table import Rows
from nccs_cli.tables.text.decimal_mark import decimal_mark

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples" / "data"
NCCS = [sys.executable, "-m", "nccs_cli"]


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return pl.read_csv(io.StringIO(self.out), infer_schema_length=None)

    @property
    def text(self):
        return pl.read_csv(io.StringIO(self.out), infer_schema=False)

    def failed(self, code, *phrases):
        """One clean error, with these phrases, and no output."""
        assert (self.code, self.out) == (code, ""), self.err
        assert self.err.count("error:") == 1
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in self.err


def spawn(*arguments, **options):
    """Run the command as a process of its own."""
    command = [*NCCS, *map(os.fspath, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    return Outcome(done.returncode, done.stdout, done.stderr)


def measured(rows, seed=0, noise=0.3):
    """Rows whose response y is mostly a + b. About a quarter have y >= 1."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.standard_normal((3, rows)).round(4)
    y = (a + b + noise * rng.standard_normal(rows)).round(4)
    return pl.DataFrame(
        {"id": [f"r{seed}-{i}" for i in range(rows)], "a": a, "b": b, "c": c, "y": y}
    )


def scored(nulls, hits=()):
    """Labeled rows for --score-column s and the target =1."""
    return pl.DataFrame({"s": [*map(float, nulls), *hits], "y": [0] * len(nulls) + [1] * len(hits)})


def molecules(count, seed=0):
    """Made-up molecules whose response grows with their halogens."""
    rng = np.random.default_rng(seed)
    links = ["C", "C(C)", "C(F)", "C(Cl)", "C(O)", "C(N)", "C(=O)", "c1ccc(cc1)"]
    smiles = ["".join(rng.choice(links, rng.integers(3, 8))) + "C" for _ in range(count)]
    halogens = np.array([text.count("F") + text.count("Cl") for text in smiles])
    return pl.DataFrame({"smiles": smiles, "y": halogens + 0.2 * rng.standard_normal(count)})


def read(path, expected=(), numbers=(), rows=1000, **reading):
    """A file as the commands read it: its text, the values of `numbers`, and what was said."""
    messages, options = Messages(silent=True), Reading(**reading)
    with Scratch() as scratch:
        table = find_sources(path, scratch)[0].open(options, expected, messages)
        mark = decimal_mark(table, numbers, options.decimal, messages)
        frames = [block.read(table.columns).frame for block in table.blocks(rows)]
    frame = pl.concat([pl.DataFrame(schema=table.schema), *frames])
    names = {name: name for name in table.columns}
    cells = Cells([Part.of(table.name, Rows(frame, np.arange(frame.height)), 0, names, mark)])
    values = {name: cells.numbers(name).values.tolist() for name in numbers}
    return frame, values, " ".join(messages.notes + messages.warnings)


def at_most(values, limit, errors=3):
    """Whether a mean is under a limit, allowing for its standard error."""
    values = np.asarray(values, dtype=float)
    return values.mean() <= limit + errors * values.std(ddof=1) / np.sqrt(len(values))
