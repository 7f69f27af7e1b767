"""The featuriser of the first release, which takes a molecule as it is drawn.

Bundles name it, so what it computes must never change. RDKit has since redefined some of its
descriptors, so under another RDKit than a bundle's own it applies the definitions of that one.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

import numpy as np
from rdkit import Chem
from rdkit.Chem import Fragments, rdMolDescriptors, rdPartialCharges

from nccs_cli.features.molecules.parsing import (
    INVALID,
    RDKIT_VERSION,
    Descriptors,
    Featuriser,
    Mol,
    Parsed,
    UnusableError,
    counter,
    series,
    single,
)

# From this release on, RDKit lists more rings in some cages and macrocycles.
_NEW_RING_FINDING = (2026, 9, 1)
_LAST_EXAMINED = (2026, 9, 3)
# A digest of all features of the built-in probes, from each release that changed them.
_DIGESTS = {
    (2025, 9, 1): "054ac03b1742be79",
    (2025, 9, 4): "a50df91d4247f6a7",
    (2025, 9, 5): "05b3539ecba3eebe",
    (2025, 9, 6): "782f89062e3d3b22",
    _NEW_RING_FINDING: "bb4b2031806cbf96",
}
_ROTATABLE_AMONG_MQN = 18
_ACCEPTOR = (
    "[$([O,S;H1;v2]-[!$(*=[O,N,P,S])]),$([O,S;H0;v2]),$([O,S;-]),"
    "$([N;v3;!$(N-*=!@[O,N,P,S])]),$([{},o,s;+0])]"
)
_ROTOR = "!$(*#*)&!D1&!$(C(F)(F)F)&!$(C(Cl)(Cl)Cl)&!$(C(Br)(Br)Br)&!$(C([CH3])([CH3])[CH3])"
_NO_AMIDE = (
    "!$([CD3](=[N,O,S])-!@[#7,O,S!D1])&!$([#7,O,S!D1]-!@[CD3]=[N,O,S])"
    "&!$([CD3](=[N+])-!@[#7!D1])&!$([#7!D1]-!@[CD3]=[N+])"
)
_ROTATABLE = f"[{_ROTOR}&{_NO_AMIDE}{{0}}]-,:;!@[{_ROTOR}{{0}}]"
_SULFONAMIDE = "[NH2]-S(=,-[OX1;{0}])(=,-[OX1;{0}])-[#6]"
# The release that redefined a count, and RDKit's pattern before it and since.
_REDEFINED = {
    "fr_prisulfonamd": ((2025, 9, 4), _SULFONAMIDE.format("+0;-1"), _SULFONAMIDE.format("+0,-1")),
    "NumHBA": ((2025, 9, 5), _ACCEPTOR.format("nH0"), _ACCEPTOR.format("nH0X2")),
    "NumRotatableBonds": ((2025, 9, 6), _ROTATABLE.format(""), _ROTATABLE.format("&!$([CH3])")),
}


def known_digest(version: str) -> str | None:
    """What the built-in probes give under that RDKit itself, if it is one that was examined."""
    known = [digest for since, digest in _DIGESTS.items() if since <= _release(version)]
    return known[-1] if known and _release(version) <= _LAST_EXAMINED else None


def featuriser(version: str) -> Featuriser:
    """As it was under that version of RDKit, as far as the installed one allows."""
    properties = rdMolDescriptors.Properties
    functions = {name: properties.GetProperty(name) for name in properties.GetAvailableProperties()}
    functions |= {name: count for name, count in vars(Fragments).items() if name.startswith("fr_")}
    if version != RDKIT_VERSION:
        for name, (changed, before, since) in _REDEFINED.items():
            functions[name] = counter(before if _release(version) < changed else since)
    descriptors = [
        *(single(name, function) for name, function in functions.items()),
        *map(_surface_areas, ["SlogP_VSA", "SMR_VSA", "PEOE_VSA"], [12, 10, 14]),
        Descriptors(series("MQN", 42), partial(_quantum_numbers, functions["NumRotatableBonds"])),
        Descriptors(["MinPartialCharge", "MaxPartialCharge"], _extreme_charges),
    ]
    older_rings = _release(version) < _NEW_RING_FINDING and hasattr(Chem, "SymmetrizeSSSRAlgorithm")
    return Featuriser(
        partial(_parse, older_rings), descriptors, rdMolDescriptors.GetFeatureInvariants
    )


def _parse(older_rings: bool, smiles: str) -> Parsed:
    molecule = Chem.MolFromSmiles(smiles)
    if molecule is None or not molecule.GetNumAtoms():
        raise UnusableError(INVALID)
    identity = Chem.MolToSmiles(molecule)
    if older_rings:
        Chem.GetSymmSSSR(molecule, algorithm=Chem.SymmetrizeSSSRAlgorithm.LEGACY)
    return Parsed(molecule, lambda: identity)


def _surface_areas(prefix: str, length: int) -> Descriptors:
    areas = getattr(rdMolDescriptors, f"{prefix}_")
    return Descriptors(series(prefix, length), lambda parsed: areas(parsed.molecule))


def _quantum_numbers(rotatable_bonds: Callable[[Mol], float], parsed: Parsed) -> list[float]:
    numbers = list(rdMolDescriptors.MQNs_(parsed.molecule))
    numbers[_ROTATABLE_AMONG_MQN] = rotatable_bonds(parsed.molecule)
    return numbers


def _extreme_charges(parsed: Parsed) -> tuple[float, float]:
    molecule = parsed.molecule
    rdPartialCharges.ComputeGasteigerCharges(molecule)
    atoms = map(molecule.GetAtomWithIdx, range(molecule.GetNumAtoms()))
    charges = np.array([atom.GetDoubleProp("_GasteigerCharge") for atom in atoms])
    return charges.min(), charges.max()


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))
