"""The options of one `select` or `pilot`, checked against each other before any work."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from nccs_cli.errors import UsageError
from nccs_cli.options import Common, Deciding, Reading, Scanning, Training, Writing, changed, pick
from nccs_cli.runtime.cores import thread_count
from nccs_cli.stats.rules import check_guarantee, check_level
from nccs_cli.tables.sources import Inputs
from nccs_cli.tables.writing import Destination

_INERT = {"scheduler", "threads", "batch_size", "temp_dir", "output", "output_format", "rejects"}


@dataclass(frozen=True)
class Request:
    """`inputs` are the candidates as typed. `training` is None for a stored model."""

    inputs: list[str]
    training: Training | None
    reading: Reading
    scanning: Scanning
    deciding: Deciding
    writing: Writing
    output: Destination | None
    rejects: Destination | None

    @classmethod
    def of(cls, candidates: Inputs, options: Mapping[str, Any], *, trains: bool) -> Request:
        training, writing = pick(Training, options), pick(Writing, options)
        own = {field.name for field in fields(Training)} - {field.name for field in fields(Common)}
        if not trains and (flags := changed(training, *own)):
            raise UsageError(
                f"{flags[0]} is a training option, and a stored model is already trained.\n"
                "Give it to nccs fit, or add --labeled FILE."
            )
        output, rejects = writing.output, writing.rejects
        items = candidates if isinstance(candidates, list | tuple) else [candidates]
        return cls(
            [os.fspath(i) if isinstance(i, str | os.PathLike) else "CANDIDATES" for i in items],
            training if trains else None,
            pick(Reading, options),
            pick(Scanning, options),
            pick(Deciding, options),
            writing,
            None if output is None else Destination.of(Path(output), writing.output_format, "-o"),
            None if rejects is None else Destination.of(Path(rejects), None, "--rejects"),
        )

    def __post_init__(self) -> None:
        check_level(self.deciding.q)
        if self.deciding.shift == "estimate" and self.scanning.weight_column:
            raise UsageError("--shift estimate and --weight-column both give weights. Drop one.")
        self.check_guarantee(reused_hits=bool(self.training and self.training.reuse_hits))
        if self.output and self.rejects and self.output.path is self.rejects.path is None:
            raise UsageError("the rows and the rejects cannot both go to standard output.")

    @property
    def weighted(self) -> bool:
        return self.deciding.shift == "estimate" or self.scanning.weight_column is not None

    @property
    def seed(self) -> int:
        return self.scanning.seed

    @property
    def threads(self) -> int:
        return thread_count(self.scanning.threads)

    @property
    def processes(self) -> int:
        """For describing molecules. A cluster has its own workers."""
        return 1 if self.scanning.scheduler else self.threads

    @property
    def destinations(self) -> list[Path | None]:
        return [to.path for to in (self.output, self.rejects) if to]

    def check_guarantee(self, *, reused_hits: bool) -> None:
        method, randomize = self.deciding.method, self.deciding.randomize
        check_guarantee(
            method, randomize=randomize, weighted=self.weighted, reused_hits=reused_hits
        )

    def as_json(self) -> dict[str, Any]:
        """The options that bear on the result."""
        groups: list[Any] = [
            self.deciding,
            self.scanning,
            self.writing,
            self.training,
            self.reading,
        ]
        return {
            name: list(value) if isinstance(value, tuple) else value
            for group in filter(None, groups)
            for name, value in asdict(group).items()
            if name not in _INERT
        }
