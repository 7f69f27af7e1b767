"""A pilot's folder. Any change to what it holds needs a new format version and a migration."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any, Final, Literal

import polars as pl
from pydantic import ValidationError

from nccs_cli.bundle.manifest import Roles
from nccs_cli.errors import NccsError
from nccs_cli.features.schema import Record
from nccs_cli.runtime.files import Scratch, check_destinations, explained, replacing
from nccs_cli.tables.writing import Destination

FORMAT_VERSION: Final = 1
MEASURE, SHORTLIST, MANIFEST = "measure.csv", "shortlist.parquet", "pilot.json"
PILOT_ID, DRAWN = "pilot_id", "drawn"


class PilotManifest(Record):
    """`pilot.json`. `columns` are the input's own in the shortlist, and `model` is any bundle's."""

    format_version: Literal[1] = FORMAT_VERSION
    target: str
    seed: int
    size: int
    shortlist: int
    roles: Roles
    columns: list[str]
    id_column: str | None
    smiles_column: str | None
    model: dict[str, Any] | None
    provenance: dict[str, Any]
    shortlist_sha256: str = ""
    sha256: str = ""


@dataclass(frozen=True)
class PilotFolder:
    path: Path
    manifest: PilotManifest
    shortlist: pl.DataFrame

    @classmethod
    def load(cls, path: Path) -> PilotFolder:
        try:
            content = json.loads((path / MANIFEST).read_bytes())
            version = content.get("format_version") if isinstance(content, dict) else None
            if isinstance(version, int) and version > FORMAT_VERSION:
                raise NccsError(
                    f"the pilot {path} has format {version}, which is newer than this nccs can "
                    f"read ({FORMAT_VERSION}).\nUpgrade nccs."
                )
            manifest, data = PilotManifest.model_validate(content), (path / SHORTLIST).read_bytes()
        except (ValueError, ValidationError):
            raise _altered(path, f"{MANIFEST} is unreadable") from None
        except FileNotFoundError:
            raise _altered(path, f"{SHORTLIST} is missing") from None
        if _checksum(content) != manifest.sha256:
            raise _altered(path, f"{MANIFEST} does not match its checksum")
        if sha256(data).hexdigest() != manifest.shortlist_sha256:
            raise _altered(path, f"{SHORTLIST} does not match its checksum")
        return cls(path, manifest, pl.read_parquet(data))

    def save(self, plate: pl.DataFrame) -> None:
        """The folder appears whole, by one rename, or not at all."""
        data = BytesIO()
        self.shortlist.rechunk().write_parquet(data, row_group_size=2**16)
        content = self.manifest.model_dump() | {
            "shortlist_sha256": sha256(data.getvalue()).hexdigest()
        }
        content["sha256"] = _checksum(content)
        files = {
            SHORTLIST: data.getvalue(),
            MANIFEST: json.dumps(content, indent=1).encode() + b"\n",
        }
        with explained(self.path), Scratch(self.path.absolute().parent) as scratch:
            draft = scratch.folder / "pilot"
            draft.mkdir()
            Destination(draft / MEASURE, "csv").write([plate], plate.schema)
            for name, text in files.items():
                with replacing(draft / name) as stream:
                    stream.write(text)
            require_new(self.path)
            draft.rename(self.path)


def is_pilot(candidates: object) -> bool:
    return isinstance(candidates, str | os.PathLike) and (Path(candidates) / MANIFEST).is_file()


def is_plate(path: object) -> bool:
    return (
        isinstance(path, str | os.PathLike)
        and Path(path).name == MEASURE
        and is_pilot(Path(path).parent)
    )


def smiles_column_beside(plate: object) -> str | None:
    if isinstance(plate, Path) and is_plate(plate):
        return PilotFolder.load(plate.parent).manifest.smiles_column
    return None


def files_of(path: Path) -> list[Path]:
    return [path / name for name in (MEASURE, SHORTLIST, MANIFEST)]


def require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise NccsError(f"{path} exists, and may hold results.\nName a new folder with -o.")
    check_destinations([path], [])


def _checksum(content: dict[str, Any]) -> str:
    """Of the values, so that other line endings or spacing do no harm."""
    return sha256(json.dumps(content | {"sha256": ""}, sort_keys=True).encode()).hexdigest()


def _altered(path: Path, problem: str) -> NccsError:
    return NccsError(
        f"the pilot {path} has been altered: {problem}.\n"
        f"Restore that file from a copy. Only {MEASURE} may change."
    )
