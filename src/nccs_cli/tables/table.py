"""What every kind of input looks like to the rest of the package: a table read in blocks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from nccs_cli.stats.arrays import Counts

# The columns in which a row's molecule travels to an SDF or SMILES writer, whatever the input calls
# them. A table that `has_molblocks` gives the first to whoever asks, though it does not list it.
MOLBLOCK, SMILES, NAME = MOLECULE = ("nccs_molblock", "nccs_smiles", "nccs_name")

_CELLS_PER_BLOCK = 6_500_000
_MOST_ROWS_PER_BLOCK = 2**18


@dataclass(frozen=True)
class Rows:
    """Some columns of a block, and the 0-based place of each row in that block."""

    frame: pl.DataFrame
    offsets: Counts


@dataclass(frozen=True, kw_only=True)
class Block(ABC):
    """Consecutive data rows that can be parsed on their own, on any thread or machine."""

    first_row: int
    length: int
    share_done: float

    @abstractmethod
    def read(self, columns: Sequence[str], numeric: Collection[str] = ()) -> Rows:
        """Every row that is not empty. `numeric` columns may come back already as numbers."""

    @abstractmethod
    def take(
        self, columns: Sequence[str], offsets: Counts, parsed: Rows | None = None
    ) -> pl.DataFrame:
        """The rows at these ascending offsets, as they were saved.

        `parsed` is what `read` gave, in case the block can save work by using it.
        """

    def may_hold_decimal_marks(self) -> bool:
        """False if a glance shows that no cell holds a point or a comma."""
        return True


@dataclass(kw_only=True)
class Table(ABC):
    """One input. `name` is how messages refer to it.

    A row may end before the `ragged` columns, unless those are read. `list_items` is about how many
    values a row holds in lists. `units` are those that the file states for whole columns.
    """

    name: str
    schema: dict[str, pl.DataType]
    unnamed: frozenset[str] = field(default_factory=frozenset)
    separator: str | None = None
    structure_column: str | None = None
    is_workbook: bool = False
    has_molblocks: bool = False
    ragged: frozenset[str] = field(default_factory=frozenset)
    list_items: int = 0
    units: dict[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(self.schema)

    @property
    def block_rows(self) -> int:
        """A number of rows that takes some tens of megabytes."""
        cells = max(len(self.schema) + self.list_items, 1)
        return min(max(_CELLS_PER_BLOCK // cells, 1), _MOST_ROWS_PER_BLOCK)

    @abstractmethod
    def blocks(self, rows: int) -> Iterator[Block]:
        """The table in blocks of about this many rows: the same blocks every time."""
