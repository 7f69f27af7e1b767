"""The options of one `select`, checked before any work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

from nccs_cli.errors import UsageError
from nccs_cli.options import Method, Reading, Shift, Training, require_choice
from nccs_cli.stats.rules import check_guarantee, check_level
from nccs_cli.tables.writing import Destination

# The training options that also mean something for a stored model.
_ALWAYS_ALLOWED = ("target", "response", "seed", "smiles", "weight_column")


@dataclass(frozen=True, kw_only=True)
class Request:
    training: Training
    reading: Reading
    trains: bool
    q: float
    method: Method
    randomize: bool
    shift: Shift
    fail_on_drift: bool
    all_rows: bool
    keep: Sequence[str]
    raw_text: bool
    output: Destination | None
    rejects: Destination | None
    batch_size: int | None

    def __post_init__(self) -> None:
        check_level(self.q)
        require_choice("--method", self.method, Method)
        require_choice("--shift", self.shift, Shift)
        self.check_guarantee(reused_hits=bool(self.training.reuse_hits))
        if self.shift == "estimate" and self.training.weight_column:
            raise UsageError("--shift estimate and --weight-column both give weights. Drop one.")
        if self.batch_size is not None and self.batch_size < 1:
            raise UsageError(f"--batch-size must be 1 or more, not {self.batch_size}.")
        if self.output and self.rejects and self.output.path is self.rejects.path is None:
            raise UsageError("the rows and the rejects cannot both go to standard output.")
        only_for_training = [f.name for f in fields(Training) if f.name not in _ALWAYS_ALLOWED]
        if not self.trains and (flags := self.training.changed(*only_for_training)):
            raise UsageError(
                f"{flags[0]} is a training option, and a stored model is already trained.\n"
                "Give it to nccs fit, or add --labeled FILE."
            )

    @property
    def seed(self) -> int:
        return self.training.seed

    @property
    def weighted(self) -> bool:
        return self.shift == "estimate" or self.training.weight_column is not None

    def check_guarantee(self, *, reused_hits: bool) -> None:
        check_guarantee(
            self.method, randomize=self.randomize, weighted=self.weighted, reused_hits=reused_hits
        )
