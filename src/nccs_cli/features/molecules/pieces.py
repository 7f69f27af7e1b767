"""A few SMILES to their features. Worker processes import this module and little else."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rdkit import rdBase
from rdkit.Chem import rdFingerprintGenerator

from nccs_cli.features.molecules import first, second
from nccs_cli.features.molecules.parsing import Featuriser, UnusableError, plain_smiles

PHARMACOPHORE_COUNTS = 256
MORGAN_COUNTS = 2048
FINGERPRINT_NAMES = [
    *(f"pharmacophore_{n}" for n in range(PHARMACOPHORE_COUNTS)),
    *(f"morgan_{n}" for n in range(MORGAN_COUNTS)),
]
_pharmacophores, _morgan = (
    rdFingerprintGenerator.GetMorganGenerator(radius=radius, fpSize=size).GetCountFingerprintAsNumPy
    for radius, size in [(1, PHARMACOPHORE_COUNTS), (2, MORGAN_COUNTS)]
)


class Order(NamedTuple):
    """What to compute. The result has a column for each of `descriptors`, then the fingerprints.

    `first_under` asks for the first featuriser, as it was under that version of RDKit.
    """

    first_under: str | None
    keep_salts: bool
    descriptors: tuple[str, ...]
    pharmacophores: bool
    identities: bool


class Piece(NamedTuple):
    """The non-zero features, and for each SMILES its Morgan bits, identity and any problem."""

    rows: NDArray[np.uint16]
    columns: NDArray[np.uint16]
    values: NDArray[np.float32]
    bits: NDArray[np.uint8]
    structures: list[str | None]
    problems: list[str | None]


def featurise(order: Order, smiles: Sequence[str | None]) -> Piece:
    """A row with a problem is left at zero. A descriptor that this RDKit lacks is NaN."""
    (parse, groups, roles), places = _plan(order)
    width = len(order.descriptors)
    matrix = np.zeros((len(smiles), width + len(FINGERPRINT_NAMES)), dtype=np.float32)
    structures: list[str | None] = [None] * len(smiles)
    problems: list[str | None] = [None] * len(smiles)
    with rdBase.BlockLogs():
        for number, (row, text) in enumerate(zip(matrix, smiles, strict=True)):
            try:
                parsed = parse(plain_smiles(text))
                identity = parsed.identity if order.identities else None
                if width:
                    values = [value for group in groups for value in group.compute(parsed)]
                    row[:width] = np.array([*values, np.nan])[places]
                if order.pharmacophores:
                    row[width:-MORGAN_COUNTS] = _pharmacophores(
                        parsed.molecule, customAtomInvariants=roles(parsed.molecule)
                    )
                row[-MORGAN_COUNTS:] = _morgan(parsed.molecule)
                structures[number] = identity
            except UnusableError as reason:
                problems[number] = str(reason)
            except (RuntimeError, ValueError):
                row[:], problems[number] = 0, "a molecule that RDKit cannot describe"
    is_set = matrix != 0
    cells = np.flatnonzero(is_set)
    rows, columns = np.array(np.divmod(cells, matrix.shape[1]), dtype=np.uint16)
    bits = np.packbits(is_set[:, -MORGAN_COUNTS:], axis=1)
    return Piece(rows, columns, matrix.ravel()[cells], bits, structures, problems)


@lru_cache(maxsize=16)
def _plan(order: Order) -> tuple[Featuriser, NDArray[np.intp]]:
    """The featuriser cut down to the order, and the place of each descriptor among its values."""
    featuriser = (
        second.featuriser(keep_salts=order.keep_salts)
        if order.first_under is None
        else first.featuriser(order.first_under)
    )
    ordered = set(order.descriptors)
    groups = [group for group in featuriser.descriptors if not ordered.isdisjoint(group.names)]
    computed = {name: place for place, name in enumerate(n for g in groups for n in g.names)}
    places = [computed.get(name, len(computed)) for name in order.descriptors]
    return featuriser._replace(descriptors=groups), np.array(places, dtype=np.intp)
