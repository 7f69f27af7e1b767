"""What both featurisers share: the rules for a SMILES cell, and the shape of a featuriser."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import rdPartialCharges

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
    identity: str

    @cached_property
    def ordered(self) -> Mol:
        """With its atoms in canonical order, on which the last bits of a sum over them depend."""
        return Chem.MolFromSmiles(self.identity) or self.molecule


class Descriptors(NamedTuple):
    """Columns that are computed together."""

    names: Sequence[str]
    compute: Callable[[Parsed], Iterable[float]]


class Featuriser(NamedTuple):
    parse: Callable[[str], Parsed]
    descriptors: Sequence[Descriptors]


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


def extreme_charges(molecule: Mol) -> tuple[float, float]:
    """The lowest and highest of Gasteiger's partial charges. An unusual element makes them NaN."""
    rdPartialCharges.ComputeGasteigerCharges(molecule)
    atoms = map(molecule.GetAtomWithIdx, range(molecule.GetNumAtoms()))
    charges = np.array([atom.GetDoubleProp("_GasteigerCharge") for atom in atoms])
    return charges.min(), charges.max()


def series(prefix: str, length: int) -> list[str]:
    return [f"{prefix}{n + 1}" for n in range(length)]
