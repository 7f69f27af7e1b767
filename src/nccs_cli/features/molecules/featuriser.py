"""One molecule to its features, with RDKit. Worker processes import this module and little else.

Bundles name this featuriser, so what it computes must never change. A new one needs a new name.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, Final, NamedTuple

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import Fragments, rdFingerprintGenerator, rdMolDescriptors, rdPartialCharges

from nccs_cli.stats.arrays import Matrix

NAME: Final = "morgan-descriptors-1"
RDKIT_VERSION: str = rdBase.rdkitVersion
LONGEST_SMILES = 10_000

_MORGAN_COUNTS = 2048
_PHARMACOPHORE_COUNTS = 256
_PROPERTIES = [
    *("amw", "NumAtoms", "NumHeavyAtoms", "NumHeteroatoms", "FractionCSP3", "NumRotatableBonds"),
    *("lipinskiHBA", "lipinskiHBD", "NumHBA", "NumHBD", "NumAmideBonds"),
    *("NumRings", "NumAromaticRings", "NumAliphaticRings", "NumSaturatedRings", "NumSpiroAtoms"),
    *("NumHeterocycles", "NumAromaticHeterocycles", "NumSaturatedHeterocycles"),
    *("NumAliphaticHeterocycles", "NumBridgeheadAtoms"),
    *("labuteASA", "tpsa", "CrippenClogP", "CrippenMR", "hallKierAlpha"),
    *("chi0v", "chi1v", "chi0n", "chi1n", "kappa1", "kappa2", "Phi"),
]
_FRAGMENTS = sorted(name for name in vars(Fragments) if name.startswith("fr_"))
_SERIES = {"SlogP_VSA": 12, "SMR_VSA": 10, "PEOE_VSA": 14, "MQN": 42}

FEATURE_NAMES = [
    *_PROPERTIES,
    *(f"{series}{n + 1}" for series, length in _SERIES.items() for n in range(length)),
    *("MinPartialCharge", "MaxPartialCharge"),
    *_FRAGMENTS,
    *(f"pharmacophore_{n}" for n in range(_PHARMACOPHORE_COUNTS)),
    *(f"morgan_{n}" for n in range(_MORGAN_COUNTS)),
]


class Featurised(NamedTuple):
    """For each SMILES: its features, its canonical form if asked for, and any problem."""

    matrix: Matrix
    structures: list[str | None]
    problems: list[str | None]


def featurise(smiles: Sequence[str | None], canonical: bool) -> Featurised:
    """A row with a problem is left at zero."""
    found = Featurised(np.zeros((len(smiles), len(FEATURE_NAMES)), dtype=np.float32), [], [])
    with rdBase.BlockLogs():
        for row, text in zip(found.matrix, smiles, strict=True):
            molecule, problem = _parse(text)
            try:
                if molecule is not None:
                    np.concatenate(_features(molecule), out=row, casting="unsafe")
                structure = Chem.MolToSmiles(molecule) if canonical and not problem else None
            except (RuntimeError, ValueError):
                structure, problem = None, "a molecule that RDKit cannot describe"
            found.structures.append(structure)
            found.problems.append(problem)
    return found


def _parse(text: str | None) -> tuple[Any, str | None]:
    if not text:
        return None, "empty or unreadable"
    if len(text) > LONGEST_SMILES:
        return None, f"longer than the limit of {LONGEST_SMILES:,} characters"
    # RDKit would stop at a space or a foreign letter, and take what came before for the molecule.
    plain, _, rest = text.partition(" ")
    is_whole = text.isascii() and text.isprintable() and (not rest or rest.startswith("|"))
    molecule = Chem.MolFromSmiles(plain) if is_whole else None
    return molecule, "not a valid SMILES" if molecule is None else None


def _features(molecule: Any) -> list[Any]:
    properties, pharmacophores, morgan = _calculators()
    rdPartialCharges.ComputeGasteigerCharges(molecule)
    atoms = map(molecule.GetAtomWithIdx, range(molecule.GetNumAtoms()))
    charges = np.array([atom.GetDoubleProp("_GasteigerCharge") for atom in atoms])
    return [
        list(properties.ComputeProperties(molecule)),
        rdMolDescriptors.SlogP_VSA_(molecule),
        rdMolDescriptors.SMR_VSA_(molecule),
        rdMolDescriptors.PEOE_VSA_(molecule),
        rdMolDescriptors.MQNs_(molecule),
        [charges.min(), charges.max()],
        [getattr(Fragments, name)(molecule) for name in _FRAGMENTS],
        pharmacophores.GetCountFingerprintAsNumPy(molecule),
        morgan.GetCountFingerprintAsNumPy(molecule),
    ]


@cache
def _calculators() -> tuple[Any, Any, Any]:
    by_role = rdFingerprintGenerator.GetMorganFeatureAtomInvGen()
    return (
        rdMolDescriptors.Properties(_PROPERTIES),
        rdFingerprintGenerator.GetMorganGenerator(
            radius=1, fpSize=_PHARMACOPHORE_COUNTS, atomInvariantsGenerator=by_role
        ),
        rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=_MORGAN_COUNTS),
    )
