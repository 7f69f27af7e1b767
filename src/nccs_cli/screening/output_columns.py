"""The columns of an output file, and how each input fills them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.runtime.libraries import require_extra
from nccs_cli.screening.candidates import Candidates, Piece
from nccs_cli.stats.arrays import Counts
from nccs_cli.tables.names import Columns
from nccs_cli.tables.table import MOLECULE, SMILES, Rows, Table
from nccs_cli.tables.writing import Destination, converted, text_dtype
from nccs_cli.target.region import fold


@dataclass(frozen=True)
class OutputColumns:
    """The columns of an output: the inputs' under their output names, and then ours.

    `origins` gives, for each file, the column of that file behind each output name.
    """

    carried: dict[str, pl.DataType]
    origins: list[dict[str, str]]
    added: dict[str, pl.DataType]

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        keep: Sequence[str],
        ours: pl.Schema,
        to: Destination | None,
        reserved: Collection[str] = (),
    ) -> OutputColumns:
        """The columns of `MOLECULE` come too, if `to` needs them or they are `reserved`."""
        tables, is_text = candidates.tables, to is not None and to.is_text
        place: dict[str, pl.DataType] = {"source_file": pl.String()} if len(tables) > 1 else {}
        added = place | {"source_row": pl.Int64()} | dict(ours)
        dtypes, origins = _union(tables)
        names = Columns(tables[0].name, dtypes).matching(keep, "--keep") if keep else list(dtypes)
        renamed = {name: unclaimed(name, [*added, *reserved], dtypes) for name in names}
        carried = {
            new: text_dtype(dtypes[old]) if is_text else dtypes[old] for old, new in renamed.items()
        }
        origins = [{new: own[old] for old, new in renamed.items() if old in own} for own in origins]
        if to and to.draws_molecules:
            _require_molecules(candidates, to)
        if (to and to.draws_molecules) or (SMILES in reserved and _have_molecules(candidates)):
            carried |= dict.fromkeys(MOLECULE, pl.String())
            origins = [
                own | file.molecule for own, file in zip(origins, candidates.files, strict=True)
            ]
        return cls(carried, origins, added)

    @classmethod
    def of_rejects(cls, candidates: Candidates, to: Destination) -> OutputColumns:
        return cls.of(candidates, (), pl.Schema({"reason": pl.String}), to)

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema(self.carried | self.added)

    def carry(self, piece: Piece, offsets: Counts, parsed: Rows | None = None) -> pl.DataFrame:
        """The input's part of some rows of a piece."""
        origins = self.origins[piece.file.number]
        wanted = list(dict.fromkeys(origins.values()))
        theirs = piece.block.take(wanted, offsets, parsed) if wanted else pl.DataFrame()
        carried = [
            converted(theirs.get_column(origins[name]), dtype).alias(name)
            if name in origins
            else pl.repeat(None, len(offsets), dtype=dtype, eager=True).alias(name)
            for name, dtype in self.carried.items()
        ]
        return pl.DataFrame(carried)

    def complete(self, piece: Piece, carried: pl.DataFrame, ours: pl.DataFrame) -> pl.DataFrame:
        """Whole rows of the output. `ours` has the `offset` of each, or else its place."""
        if "source_row" not in ours:
            row = pl.col("offset") + piece.block.first_row + 1
            ours = ours.with_columns(source_file=pl.lit(piece.file.name), source_row=row)
        return pl.DataFrame([*carried, *ours.select(self.added.keys())])


def _have_molecules(candidates: Candidates) -> bool:
    return all(SMILES in file.molecule for file in candidates.files)


def _require_molecules(candidates: Candidates, to: Destination) -> None:
    for file in candidates.files:
        if SMILES not in file.molecule:
            raise NccsError(
                f"{file.name} has no molecules to write as .{to.format}.\n"
                'Call its column of SMILES "smiles", or write another format.'
            )
    if to.format == "sdf":
        require_extra("chem")


def _union(tables: Sequence[Table]) -> tuple[dict[str, pl.DataType], list[dict[str, str]]]:
    """Every column of every file. One that has different types in two files becomes text."""
    dtypes: dict[str, pl.DataType] = {}
    origins = []
    for table in tables:
        earlier = {fold(name): name for name in dtypes if name not in table.schema}
        own = {
            n if n in dtypes else earlier.pop(fold(n), n): n
            for n in table.columns
            if n not in MOLECULE
        }
        for name, column in own.items():
            dtype = table.schema[column]
            dtypes[name] = dtype if dtypes.get(name, dtype) == dtype else pl.String()
        origins.append(own)
    return dtypes, origins


def unclaimed(name: str, ours: Collection[str], others: Collection[str]) -> str:
    new = name
    while new in ours or new == "source_file" or (new != name and new in others):
        new += "_input"
    return new
