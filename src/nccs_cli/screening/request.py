"""The options of one `select`, checked against each other before any work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from nccs_cli.errors import UsageError
from nccs_cli.options import Common, Deciding, Reading, Scanning, Training, Writing, changed, pick
from nccs_cli.stats.rules import check_guarantee, check_level
from nccs_cli.tables.writing import Destination

_INERT = {"scheduler", "threads", "batch_size", "temp_dir", "output", "output_format", "rejects"}


@dataclass(frozen=True)
class Request:
    """`training` is None for a stored model."""

    training: Training | None
    reading: Reading
    scanning: Scanning
    deciding: Deciding
    writing: Writing
    output: Destination | None
    rejects: Destination | None

    @classmethod
    def of(cls, options: Mapping[str, Any], *, trains: bool) -> Request:
        training, writing = pick(Training, options), pick(Writing, options)
        own = {field.name for field in fields(Training)} - {field.name for field in fields(Common)}
        if not trains and (flags := changed(training, *own)):
            raise UsageError(
                f"{flags[0]} is a training option, and a stored model is already trained.\n"
                "Give it to nccs fit, or add --labeled FILE."
            )
        output, rejects = writing.output, writing.rejects
        return cls(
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
        self.check_guarantee(reused_hits=bool(self.training and self.training.reuse_hits))
        if self.output and self.rejects and self.output.path is self.rejects.path is None:
            raise UsageError("the rows and the rejects cannot both go to standard output.")

    @property
    def destinations(self) -> list[Path | None]:
        return [to.path for to in (self.output, self.rejects) if to]

    def check_guarantee(self, *, reused_hits: bool) -> None:
        method, randomize = self.deciding.method, self.deciding.randomize
        check_guarantee(
            method, randomize=randomize, weighted=self.scanning.weighted, reused_hits=reused_hits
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
