"""`manifest.json`. Any change to these models needs a new format version and a migration."""

from __future__ import annotations

from typing import Final, Literal

from pydantic import ConfigDict, Field

from nccs_cli.features.schema import Record, Schema
from nccs_cli.stats.arrays import Floats

FORMAT_VERSION: Final = 2


class InputFile(Record):
    """A labeled input. A frame in memory has no hash."""

    name: str
    sha256: str | None


class Roles(Record):
    """How labeled rows are read: the columns that are not features, and what they mean."""

    id: str | None
    group: str | None
    relation_column: str | None
    blank_is_miss: bool
    score_column: str | None
    lower_is_better: bool
    weight_column: str | None
    units: dict[str, str] = {}

    def higher_is_better(self, scores: Floats) -> Floats:
        """The values of `score_column`, turned round if need be. A zero keeps its plain sign."""
        return 0.0 - scores if self.lower_is_better else scores


class RowCounts(Record):
    """What became of the labeled rows: `rows` is `rejected` + `blank_response` + `usable`.

    Of the usable rows, `censored` have a bound for a response, and `undecided` of those count as
    null because the bound decides nothing.
    """

    rows: int
    rejected: int
    blank_response: int
    usable: int
    censored: int
    undecided: int


class Fitting(Record):
    """How the score was made. With `--score-column` the recipe is "column".

    `arguments` would repeat the fit.
    """

    inputs: list[InputFile]
    labeled: RowCounts
    seed: int
    holdout: float
    recipe: str
    settings: str
    null_cost: float
    hits: int
    nulls: int
    reused_hits: int
    replicates_set_aside: int
    cross_validated_auroc: float | None
    left_out_columns: dict[str, str]
    warnings: list[str]
    arguments: list[str] = []
    train_only: list[InputFile] = []
    cross_validated_hit_scores: list[float] = []


class Calibrating(Record):
    """A `calibrate` run whose rows are in the current calibration."""

    inputs: list[InputFile]
    labeled: RowCounts
    trained_on: int
    already_calibrating: int
    replicates_set_aside: int
    added: int


class Objection(Record):
    """A reason to doubt every selection. `refit` is what to add to `nccs fit` to mend it."""

    code: str
    message: str
    refit: list[str]


class Manifest(Record):
    """`drift_features` are the matrix columns that calibration rows keep, with their gains."""

    model_config = ConfigDict(serialize_by_alias=True)

    format_version: Literal[1, 2] = FORMAT_VERSION
    versions: dict[str, str]
    target: str
    roles: Roles
    features: Schema
    drift_features: dict[int, float] = Field(alias="watched")
    fitting: Fitting
    calibrations: list[Calibrating] = []
    fit_objections: list[Objection] = []
    calibration_objections: list[Objection] = []
    checksums: dict[str, str] = {}
