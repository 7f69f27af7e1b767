"""What both featurisers share: the rules for a SMILES cell, and the shape of a featuriser."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from rdkit import Chem, rdBase

Mol: TypeAlias = Any

RDKIT_VERSION: str = rdBase.rdkitVersion
LONGEST_SMILES = 10_000
INVALID = "not a valid SMILES"


class UnusableError(Exception):
    """A cell that gives no molecule. The message is the reason for rejecting its row."""


@dataclass
class Parsed:
    """A molecule and its identity. It can be described in part now, and further later."""

    molecule: Mol
    spell: Callable[[], str]

    @cached_property
    def identity(self) -> str:
        """A canonical SMILES, which takes about as long to write as the molecule did to read."""
        return self.spell()

    @cached_property
    def ordered(self) -> Mol:
        """With its atoms in canonical order, on which the last bits of a sum over them depend."""
        ordered = Chem.MolFromSmiles(self.identity, sanitize=False)
        is_sound = ordered is not None and not Chem.SanitizeMol(ordered, catchErrors=True)
        return ordered if is_sound else self.molecule


class Descriptors(NamedTuple):
    """Columns that are computed together."""

    names: Sequence[str]
    compute: Callable[[Parsed], Iterable[float]]


class Featuriser(NamedTuple):
    """`roles` gives each atom its type for the pharmacophore counts."""

    parse: Callable[[str], Parsed]
    descriptors: Sequence[Descriptors]
    roles: Callable[[Mol], list[int]]


def plain_smiles(text: str | None) -> str:
    """A cell's SMILES, without any CXSMILES block."""
    if not text:
        raise UnusableError("empty or unreadable")
    if len(text) > LONGEST_SMILES:
        raise UnusableError(f"longer than the limit of {LONGEST_SMILES:,} characters")
    # RDKit would stop at a space or a foreign letter, and take what came before for the molecule.
    plain, _, rest = text.partition(" ")
    if not (text.isascii() and text.isprintable()) or (rest and not rest.startswith("|")):
        raise UnusableError(INVALID)
    return plain


def single(name: str, function: Callable[[Mol], float]) -> Descriptors:
    """One column, from the molecule as it was parsed."""
    return Descriptors([name], lambda parsed: (function(parsed.molecule),))


def counter(smarts: str) -> Callable[[Mol], int]:
    """A function that counts the distinct matches of a pattern."""
    pattern = Chem.MolFromSmarts(smarts)
    return lambda molecule: len(molecule.GetSubstructMatches(pattern))


def series(prefix: str, length: int) -> list[str]:
    return [f"{prefix}{n + 1}" for n in range(length)]
