"""A SMILES to its parent structure, by RDKit's standardiser."""

from __future__ import annotations

import re
from enum import IntEnum, auto
from functools import cache, partial
from typing import Any

from rdkit import Chem
from rdkit.Chem import rdChemReactions
from rdkit.Chem.MolStandardize import rdMolStandardize

from nccs_cli.features.molecules import counter_ions
from nccs_cli.features.molecules.parsing import INVALID, Mol, Parsed, UnusableError

MOST_ATOMS = 1_000

# Bonds to other metals hold a complex together, as in cisplatin, so they stay.
_SALT_METALS = ["Li", "Na", "K", "Rb", "Cs", "Mg", "Ca", "Sr", "Ba", "Al", "Zn", "Ag"]
_SALT_METAL = re.compile(rf"\[(?:{'|'.join(_SALT_METALS)})")
_CHARGE = re.compile(r"[+-]\d*\]")
_ISOTOPE_OR_ATOM_MAP = re.compile(r"(?<=\[)\d+|:\d+(?=\])")
# Forcing protonates an acid beside a quaternary ammonium too, so that a betaine is as its salts.
_UNCHARGER = rdMolStandardize.Uncharger(canonicalOrder=False, force=True, protonationOnly=True)
_CARBON = Chem.MolFromSmarts("[#6]")
# Charged spellings that the uncharger leaves: of sulfones, oxides of S and P, azides and diazo
# groups, and salts of N-oxides. RDKit's parser sees to nitro groups.
_RESPELLINGS = [
    rdChemReactions.ReactionFromSmarts(smarts)
    for smarts in [
        "[S+2:1]([O-:2])[O-:3]>>[S+0:1](=[O+0:2])=[O+0:3]",
        "[S,Se,P;+1:1]-[O-:2]>>[*+0:1]=[O+0:2]",
        "[N,C;-1:1]-[N+:2]#[N:3]>>[*+0:1]=[N+:2]=[N-:3]",
        "[#7+;H0;!$(*[O-]):1]-[OH:2]>>[#7+:1]-[O-H0:2]",
    ]
]


class _Standing(IntEnum):
    """A fragment's claim to be the parent, weakest first."""

    WATER = auto()
    MINERAL = auto()
    SOLVENT = auto()
    ACID = auto()
    UNLISTED_INORGANIC = auto()
    BASE_OR_COFORMER = auto()
    UNLISTED_ORGANIC = auto()


def parse(smiles: str, *, keep_salts: bool) -> Parsed:
    """The parent, or with `keep_salts` all that is drawn, without stereochemistry or isotopes."""
    smiles = _ISOTOPE_OR_ATOM_MAP.sub("", smiles) if "[" in smiles else smiles
    molecule = _read(smiles)
    if keep_salts:
        return _named(molecule)
    has_metal = _SALT_METAL.search(smiles)
    if has_metal:
        molecule = _disconnector().Disconnect(molecule)
    parts = Chem.GetMolFrags(molecule, asMols=True) if has_metal or "." in smiles else [molecule]
    if has_metal or _CHARGE.search(smiles):
        parts = [_neutral(part) for part in parts]
    fragments = [_named(part) for part in parts]
    return fragments[0] if len(fragments) == 1 else _parent_among(fragments)


def _read(smiles: str) -> Mol:
    """Quicker than RDKit's usual way, which works out the stereochemistry."""
    molecule = Chem.MolFromSmiles(smiles, sanitize=False)
    if molecule is None or not molecule.GetNumAtoms():
        raise UnusableError(INVALID)
    Chem.RemoveStereochemistry(molecule)
    if molecule.GetNumAtoms() > molecule.GetNumHeavyAtoms():
        molecule = Chem.RemoveHs(molecule, sanitize=False)
    if molecule.GetNumAtoms() > MOST_ATOMS:
        raise UnusableError(f"larger than the limit of {MOST_ATOMS:,} atoms")
    if Chem.SanitizeMol(molecule, catchErrors=True):
        raise UnusableError(INVALID)
    return molecule


def _named(molecule: Mol) -> Parsed:
    return Parsed(molecule, partial(Chem.MolToSmiles, molecule, isomericSmiles=False))


def _neutral(molecule: Mol) -> Mol:
    """An ion that no proton can neutralise, such as hexafluorophosphate, stays as it is."""
    respelt = Chem.Mol(molecule)
    for respelling in _RESPELLINGS:
        # RDKit's normaliser would take minutes over a chain of such groups.
        while respelling.RunReactantInPlace(respelt):
            respelt.UpdatePropertyCache(strict=False)
    neutral = _UNCHARGER.uncharge(respelt)
    return molecule if Chem.SanitizeMol(neutral, catchErrors=True) else neutral


def _parent_among(fragments: list[Parsed]) -> Parsed:
    """The largest of the highest standing. A mineral salt has no parent, and loses only water."""
    parent = max(fragments, key=lambda f: (_standing(f), f.molecule.GetNumAtoms(), f.identity))
    if _standing(parent) != _Standing.MINERAL:
        return parent
    ions = {f.identity for f in fragments if _standing(f) == _Standing.MINERAL}
    return _named(_read(".".join(ions)))


def _standing(fragment: Parsed) -> _Standing:
    if fragment.identity in _listed():
        return _listed()[fragment.identity]
    if fragment.molecule.GetNumAtoms() == 1:
        return _Standing.MINERAL
    is_organic = fragment.molecule.HasSubstructMatch(_CARBON)
    return _Standing.UNLISTED_ORGANIC if is_organic else _Standing.UNLISTED_INORGANIC


@cache
def _listed() -> dict[str, _Standing]:
    lists = {
        _Standing.WATER: {"water": "O"},
        _Standing.MINERAL: counter_ions.MINERALS,
        _Standing.SOLVENT: counter_ions.SOLVENTS,
        _Standing.ACID: counter_ions.ACIDS,
        _Standing.BASE_OR_COFORMER: counter_ions.BASES_AND_COFORMERS,
    }
    return {
        parse(smiles, keep_salts=False).identity: standing
        for standing, listed in lists.items()
        for smiles in listed.values()
    }


@cache
def _disconnector() -> Any:
    disconnector, metal = rdMolStandardize.MetalDisconnector(), f"[{','.join(_SALT_METALS)}]"
    disconnector.SetMetalNof(Chem.MolFromSmarts(f"{metal}~[#7,#8,F]"))
    disconnector.SetMetalNon(Chem.MolFromSmarts(f"{metal}~[#16,Cl,Br,I]"))
    return disconnector
