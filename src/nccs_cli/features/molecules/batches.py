"""A column of SMILES to features, and the check that RDKit has not changed.

RDKit is optional and slow to load, so the modules that import it are reached through this one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from nccs_cli.errors import NccsError
from nccs_cli.features.molecules import probes
from nccs_cli.features.schema import Molecules
from nccs_cli.runtime.cores import stop_if_abandoned
from nccs_cli.runtime.libraries import require_extra
from nccs_cli.runtime.messages import progress
from nccs_cli.stats.arrays import Mask, Matrix

_FEWEST_FOR_PROCESSES = 500


@dataclass(frozen=True)
class MoleculeRows:
    """Features, each row's identity, its packed Morgan bits, and the rows with each problem."""

    matrix: Matrix
    structures: list[str | None]
    bits: NDArray[np.uint8]
    problems: dict[str, Mask]


def describe_featuriser(column: str, *, keep_salts: bool) -> Molecules:
    """What a new bundle records about its featuriser."""
    version = _installed_rdkit()
    from nccs_cli.features.molecules.pieces import FINGERPRINT_NAMES
    from nccs_cli.features.molecules.second import DESCRIPTORS

    molecules = Molecules(
        column=column,
        featuriser="parent-descriptors-2",
        keep_salts=keep_salts,
        rdkit_version=version,
        names=[name for group in DESCRIPTORS for name in group.names] + FINGERPRINT_NAMES,
    )
    return with_probes(molecules, [], [])


def featurise_all(
    smiles: Sequence[str | None],
    molecules: Molecules,
    processes: int,
    wanted: Sequence[int] | None = None,
    *,
    identities: bool = True,
    out_of: int = 0,
) -> MoleculeRows:
    """Only the `wanted` columns of the matrix need be filled in. The Morgan counts always are.

    A few molecules do not repay starting processes, unless they are `out_of` a batch that did.
    """
    processes = processes if max(len(smiles), out_of) >= _FEWEST_FOR_PROCESSES else 1
    with progress("Describing molecules", "molecules") as advance:
        return _featurise(smiles, molecules, wanted, processes, advance, identities=identities)


def with_probes(molecules: Molecules, smiles: Sequence[str], used: Sequence[int]) -> Molecules:
    """Record how the installed RDKit describes molecules that exercise the `used` features."""
    used = sorted(set(map(int, used)))
    offered = probes.offered(smiles if used else [])
    found = _featurise(offered, molecules, used)
    values = found.matrix[:, used]
    chosen = probes.choose(values, [molecules.names[place] for place in used])
    record = {
        "rdkit_version": _installed_rdkit(),
        "fitted_under": _first_under(molecules),
        "probes": {},
        "used": f"{sum(1 << place for place in used):x}",
        "digests": {offered[i]: probes.digest(values[i], found.structures[i]) for i in chosen},
    }
    return molecules.model_copy(update=record)


def describes_alike(stored: Molecules) -> bool:
    """Whether the installed RDKit gives the features that were recorded."""
    return _describes_alike(stored.model_dump_json())


def check_featuriser(stored: Molecules) -> None:
    """Refuse an RDKit that would describe candidates otherwise than it did the labeled rows."""
    if not describes_alike(stored):
        raise NccsError(
            f"RDKit {_installed_rdkit()} gives other features than RDKit {stored.rdkit_version} "
            "gave this model's calibration rows, which would void the guarantee.\n"
            "Run nccs calibrate FILE with the labeled rows, "
            f'or: pip install "rdkit=={stored.rdkit_version}"'
        )


@lru_cache(maxsize=8)
def _describes_alike(record: str) -> bool:
    stored = Molecules.model_validate_json(record)
    if stored.probes:
        return _reproduces_format_1(stored)
    mask = int(stored.used, 16)
    used = [place for place in range(len(stored.names)) if mask >> place & 1]
    found = _featurise(list(stored.digests), stored, used)
    digests = map(probes.digest, found.matrix[:, used], found.structures)
    return list(digests) == list(stored.digests.values())


def _reproduces_format_1(stored: Molecules) -> bool:
    """Its six probes leave most counts at zero, so under another RDKit more are tried."""
    expected = np.zeros((len(stored.probes), len(stored.names)))
    for row, values in zip(expected, stored.probes.values(), strict=True):
        row[list(values)] = list(values.values())
    if not np.allclose(_featurise(list(stored.probes), stored).matrix, expected, atol=1e-6):
        return False
    if stored.rdkit_version == _installed_rdkit():
        return True
    from nccs_cli.features.molecules.first import known_digest

    found = _featurise(probes.BUILT_IN, stored).matrix
    return probes.digest(found, None) == known_digest(stored.rdkit_version)


def _featurise(
    smiles: Sequence[str | None],
    molecules: Molecules,
    wanted: Sequence[int] | None = None,
    processes: int = 1,
    advance: Callable[[int, float], None] = lambda count, share: None,
    *,
    identities: bool = True,
) -> MoleculeRows:
    require_extra("chem")
    from nccs_cli.features.molecules.pieces import FINGERPRINT_NAMES, MORGAN_COUNTS, Order
    from nccs_cli.features.molecules.workers import in_pieces

    names = molecules.names
    fingerprints = range(len(names) - len(FINGERPRINT_NAMES), len(names))
    asked = set(range(len(names)) if wanted is None else wanted)
    descriptors = [place for place in range(fingerprints.start) if place in asked]
    order = Order(
        _first_under(molecules),
        molecules.keep_salts,
        tuple(names[place] for place in descriptors),
        pharmacophores=not asked.isdisjoint(fingerprints[:-MORGAN_COUNTS]),
        identities=identities,
    )
    places = np.array([*descriptors, *fingerprints])

    matrix = np.zeros((len(smiles), len(names)), dtype=np.float32, order="F")
    bits = np.zeros((len(smiles), MORGAN_COUNTS // 8), dtype=np.uint8)
    structures: list[str | None] = []
    problems: list[str | None] = []
    for piece in in_pieces(order, smiles, processes):
        rows = slice(len(problems), len(problems) + len(piece.problems))
        matrix[rows][piece.rows, places[piece.columns]] = piece.values
        bits[rows] = piece.bits
        structures += piece.structures
        problems += piece.problems
        stop_if_abandoned()
        advance(len(piece.problems), len(problems) / len(smiles))
    kinds = sorted({problem for problem in problems if problem})
    masks = {kind: np.array([problem == kind for problem in problems]) for kind in kinds}
    return MoleculeRows(matrix, structures, bits, masks)


def _first_under(molecules: Molecules) -> str | None:
    is_first = molecules.featuriser == "morgan-descriptors-1"
    return (molecules.fitted_under or molecules.rdkit_version) if is_first else None


def _installed_rdkit() -> str:
    require_extra("chem")
    from nccs_cli.features.molecules.parsing import RDKIT_VERSION

    return RDKIT_VERSION
