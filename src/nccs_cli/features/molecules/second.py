"""The featuriser of new fits, which describes a molecule's parent.

Bundles name it, so what it computes must never change. A new one needs a new name.
"""

from __future__ import annotations

from functools import partial

from rdkit import Chem
from rdkit.Chem import rdMolDescriptors

from nccs_cli.features.molecules import parents
from nccs_cli.features.molecules.parsing import (
    Descriptors,
    Featuriser,
    Mol,
    Parsed,
    counter,
    series,
    single,
)
from nccs_cli.features.molecules.patterns import PATTERNS, ROLES

# These take microseconds. Rounding to the digits of their terms makes the two sums exact.
_QUICK = [
    single("molecular_weight", lambda molecule: round(rdMolDescriptors._CalcMolWt(molecule), 6)),
    single("polar_surface_area", lambda molecule: round(rdMolDescriptors.CalcTPSA(molecule), 2)),
    single("heavy_atoms", rdMolDescriptors.CalcNumHeavyAtoms),
    single("atoms", rdMolDescriptors.CalcNumAtoms),
    single("nitrogens_and_oxygens", rdMolDescriptors.CalcNumLipinskiHBA),
    single("polar_hydrogens", rdMolDescriptors.CalcNumLipinskiHBD),
    single("sp3_fraction", rdMolDescriptors.CalcFractionCSP3),
    single("aromatic_rings", rdMolDescriptors.CalcNumAromaticRings),
    single("aromatic_heterocycles", rdMolDescriptors.CalcNumAromaticHeterocycles),
    single("ring_closures", lambda molecule: molecule.GetNumBonds() - molecule.GetNumAtoms() + 1),
]
_SHAPE = {
    "surface_area": rdMolDescriptors.CalcLabuteASA,
    "hall_kier_alpha": rdMolDescriptors.CalcHallKierAlpha,
    "kappa1": rdMolDescriptors.CalcKappa1,
    "chi0v": rdMolDescriptors.CalcChi0v,
    "chi1v": rdMolDescriptors.CalcChi1v,
    "chi1n": rdMolDescriptors.CalcChi1n,
}
_ROLES = [Chem.MolFromSmarts(smarts) for smarts in ROLES]
_count_hydroxyls, _count_acidic_hydroxyls = counter("[OH]"), counter("[OH]C=*")


def _roles(molecule: Mol) -> list[int]:
    roles = [0] * molecule.GetNumAtoms()
    for bit, pattern in enumerate(_ROLES):
        for atom, *_ in molecule.GetSubstructMatches(pattern):
            roles[atom] |= 1 << bit
    return roles


def _crippen(parsed: Parsed) -> list[float]:
    """Wildman and Crippen's logP and refractivity, and the surface area by each.

    Typing the atoms is slow, and RDKit would do it again with hydrogens added. So hydrogens get
    their contributions here, by the atom that bears them.
    """
    molecule = parsed.ordered
    logp, refractivity = rdMolDescriptors.CalcCrippenDescriptors(molecule, includeHs=False)
    hydrogens = rdMolDescriptors.CalcNumAtoms(molecule) - molecule.GetNumAtoms()
    polar, on_oxygen = rdMolDescriptors.CalcNumLipinskiHBD(molecule), _count_hydroxyls(molecule)
    acidic = _count_acidic_hydroxyls(molecule)
    for count, its_logp, its_refractivity in [
        (hydrogens - polar, 0.123, 1.057),
        (polar - on_oxygen, 0.2142, 0.9627),
        (on_oxygen - acidic, -0.2677, 1.395),
        (acidic, 0.298, 1.805),
    ]:
        logp += count * its_logp
        refractivity += count * its_refractivity
    return [
        logp,
        refractivity,
        *rdMolDescriptors.SlogP_VSA_(molecule),
        *rdMolDescriptors.SMR_VSA_(molecule),
    ]


DESCRIPTORS = [
    *_QUICK,
    Descriptors(list(_SHAPE), lambda parsed: [index(parsed.ordered) for index in _SHAPE.values()]),
    Descriptors(
        ["logP", "refractivity", *series("SlogP_VSA", 12), *series("SMR_VSA", 10)], _crippen
    ),
    Descriptors(series("PEOE_VSA", 14), lambda parsed: rdMolDescriptors.PEOE_VSA_(parsed.ordered)),
    *(single(name, counter(smarts)) for name, smarts in PATTERNS.items()),
]


def featuriser(*, keep_salts: bool) -> Featuriser:
    return Featuriser(partial(parents.parse, keep_salts=keep_salts), DESCRIPTORS, _roles)
