"""A bundle: everything that `select` needs, in one value and in one file."""

from __future__ import annotations

import shlex
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any

import polars as pl

from nccs_cli.bundle import archive
from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.doubts import Doubt
from nccs_cli.bundle.manifest import FORMAT_VERSION, Manifest
from nccs_cli.bundle.measured import Measured
from nccs_cli.bundle.migration import from_format_1
from nccs_cli.bundle.row_hashes import COLUMNS, contained
from nccs_cli.runtime.files import PathLike, replacing
from nccs_cli.scoring.model import Model
from nccs_cli.stats.metrics import auroc
from nccs_cli.target.parser import parse_target
from nccs_cli.target.region import Target

_TRAINED, _HOLDOUT, _CALIBRATION = "trained.parquet", "holdout.parquet", "calibration.parquet"
_MEASURED = "measured.parquet"
_LEADING_FEATURES = 10


@dataclass(frozen=True, eq=False)
class Bundle:
    """A trained score with its calibration rows.

    The public members are `load`, `save`, `describe`, `target`, `path` and `version`.
    """

    manifest: Manifest = field(repr=False)
    model: Model | None = field(repr=False)
    trained: pl.DataFrame = field(repr=False)
    holdout: Calibration = field(repr=False)
    calibration: Calibration = field(repr=False)
    measured: Measured = field(repr=False)
    path: Path | None = None
    version: int | None = None
    sha256: str | None = field(default=None, repr=False)

    @classmethod
    def load(cls, path: PathLike) -> Bundle:
        """Open a `.nccs` file and verify its checksums."""
        path = Path(path)
        manifest, members, digest = archive.unpack(path)
        try:
            model = Model.load(members)
            trained, holdout, calibration = (
                pl.read_parquet(members[name]) for name in (_TRAINED, _HOLDOUT, _CALIBRATION)
            )
            rows = Calibration(holdout), Calibration(calibration)
            if manifest.format_version == 1:
                manifest, measured = from_format_1(manifest, trained, *rows)
            else:
                measured = Measured(pl.read_parquet(members[_MEASURED]))
        except (KeyError, ValueError, pl.exceptions.PolarsError):
            raise archive.damaged(path, "a member is missing or unreadable") from None
        return cls(manifest, model, trained, *rows, measured, path, version_of(path), digest)

    def save(self, path: PathLike) -> Bundle:
        """Write the bundle, whole or not at all. Returns the bundle as stored there."""
        data = self.pack()
        with replacing(Path(path)) as stream:
            stream.write(data)
        return self.stored_as(Path(path), data)

    @cached_property
    def target(self) -> Target:
        return parse_target(self.manifest.target)

    def describe(self) -> dict[str, Any]:
        """What `nccs inspect --json` prints."""
        manifest, reference = self.manifest, self.calibration.reference
        features, molecules = manifest.features, manifest.features.molecules
        leading = list(zip(self.drift_feature_names, manifest.drift_features.values(), strict=True))
        is_honest = not self.calibration.reused.any()
        return {
            **self.provenance(),
            "target": self.target.short,
            "responses": self.target.responses,
            "roles": manifest.roles.model_dump(),
            "features": [column.model_dump() for column in features.columns],
            "molecules": molecules
            and molecules.model_dump(
                include={"column", "featuriser", "rdkit_version", "keep_salts"}
            ),
            "leading_features": [
                {"name": name, "share": share}
                for name, share in leading[:_LEADING_FEATURES]
                if share
            ],
            "trees": self.model.trees if self.model else 0,
            "fitting": manifest.fitting.model_dump(exclude={"cross_validated_hit_scores"}),
            "doubts": self.doubts(),
            "calibrations": [run.model_dump() for run in manifest.calibrations],
            "calibration_rows": reference.rows,
            "null_calibration_rows": reference.nulls,
            "smallest_p_value": 1 / (reference.nulls + 1),
            "auroc": auroc(reference.scores, reference.hit) if is_honest else None,
            "versions": manifest.versions,
        }

    def provenance(self) -> dict[str, Any]:
        return {
            "path": self.path and str(self.path),
            "version": self.version,
            "format_version": self.manifest.format_version,
            "sha256": self.sha256 or sha256(self.pack()).hexdigest(),
        }

    @property
    def drift_feature_names(self) -> list[str]:
        names = self.manifest.features.names
        return [names[place] for place in self.manifest.drift_features]

    def pack(self) -> bytes:
        members = self.model.members() if self.model else {}
        members[_TRAINED] = _parquet(self.trained)
        members[_HOLDOUT] = _parquet(self.holdout.frame)
        members[_CALIBRATION] = _parquet(self.calibration.frame)
        members[_MEASURED] = _parquet(self.measured.frame)
        return archive.pack(self._as_written, members)

    def stored_as(self, path: Path, data: bytes) -> Bundle:
        version, digest = version_of(path), sha256(data).hexdigest()
        return replace(self, manifest=self._as_written, path=path, version=version, sha256=digest)

    @property
    def _as_written(self) -> Manifest:
        return self.manifest.model_copy(update={"format_version": FORMAT_VERSION})

    def doubts(self) -> list[Doubt]:
        """What `fit` and `calibrate` objected to."""
        found = self.manifest.fit_objections
        if found and not contained(self.holdout.hashes, self.calibration.hashes, COLUMNS).any():
            found = []  # They are about the held-out rows, which no longer calibrate.
        found = found + self.manifest.calibration_objections
        return [Doubt(code=o.code, message=o.message, remedy=self.refit(*o.refit)) for o in found]

    @property
    def place(self) -> list[str]:
        """The arguments by which `fit` or `calibrate` would store the next version of this."""
        if self.path and self.version:
            return ["--store", str(self.path.parent.parent)]
        return ["--bundle", str(self.path)] if self.path else []

    @property
    def labeled_names(self) -> list[str]:
        """For a command to type. Rows from a frame or a pipe have no file to name."""
        files = self.manifest.fitting.inputs
        is_file = [file.sha256 and file.name != "standard input" for file in files]
        return [
            file.name if known else "LABELED" for file, known in zip(files, is_file, strict=True)
        ]

    def refit(self, *more: str) -> str:
        """The command that would fit this model again, with some more arguments."""
        fitting = self.manifest.fitting
        extra = [word for file in fitting.train_only for word in ("--train-only", file.name)]
        return shlex.join(
            ["nccs", "fit", *self.labeled_names, *fitting.arguments, *extra, *self.place, *more]
        )


def version_of(path: Path) -> int | None:
    """A store numbers its versions in their file names: `v0003.nccs`."""
    digits = path.name.removeprefix("v").removesuffix(".nccs")
    return int(digits) if path.name == f"v{digits}.nccs" and digits.isdecimal() else None


def _parquet(frame: pl.DataFrame) -> bytes:
    stream = BytesIO()
    frame.rechunk().write_parquet(stream, row_group_size=2**16)
    return stream.getvalue()
