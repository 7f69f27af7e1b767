"""The stored description of a model's features. It alone decides how a row becomes numbers."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict

Kind = Literal["number", "boolean", "date", "category"]


class Record(BaseModel):
    """A part of the manifest: immutable, and with no fields but its own."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Column(Record):
    """A feature taken from one column. A category's code is its place in `levels`.

    A number was written in `unit`, if the labeled rows named one. A column of lists gives one
    feature for each `element`.
    """

    name: str
    kind: Kind
    levels: list[str] = []
    unit: str | None = None
    element: int | None = None

    @property
    def label(self) -> str:
        return self.name if self.element is None else f"{self.name}[{self.element}]"


class Molecules(Record):
    """Features computed from SMILES, and what shows whether another RDKit computes the same.

    `digests` holds, for a few molecules, a digest of the identity and of the features marked in
    `used` (a mask over `names`, in hexadecimal), as `rdkit_version` gave them. Format 1 has
    `probes` instead: the non-zero features of six molecules. The first featuriser keeps to the
    definitions of the RDKit that it was fitted under, which is `fitted_under` once that differs.
    """

    column: str
    featuriser: Literal["morgan-descriptors-1", "parent-descriptors-2"]
    keep_salts: bool = True
    rdkit_version: str
    fitted_under: str | None = None
    names: list[str]
    probes: dict[str, dict[int, float]] = {}
    used: str = "0"
    digests: dict[str, str] = {}


class Schema(Record):
    """The matrix has one column for each of `columns`, and then the molecule's."""

    columns: list[Column] = []
    molecules: Molecules | None = None

    @property
    def names(self) -> list[str]:
        """One name per column of the matrix."""
        return [c.label for c in self.columns] + (self.molecules.names if self.molecules else [])

    @property
    def inputs(self) -> list[str]:
        """The columns that a file must have."""
        names = list(dict.fromkeys(column.name for column in self.columns))
        return names + ([self.molecules.column] if self.molecules else [])

    @property
    def numeric(self) -> list[str]:
        single = (column for column in self.columns if column.element is None)
        return [column.name for column in single if column.kind in ("number", "boolean")]

    @property
    def categorical(self) -> list[int]:
        return [place for place, column in enumerate(self.columns) if column.kind == "category"]
