"""The molecules on which a change in RDKit would show, and the digest of their features."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np

from nccs_cli.stats.arrays import Matrix

_MOST_OFFERED = 200
_MOST_CHOSEN = 32
_PROBES_PER_DESCRIPTOR = 3
_LONGEST_PROBE = 200

# Releases of RDKit find three, four or five rings in it, and none can find all of those numbers.
_CAGE = "CC12CC(Br)(Br)C(=O)C3C1CCCC32"
# Each step from a drawing to its parent, and a macrocycle. Every bundle keeps these and the cage.
_ALWAYS = [
    "C[NH+](C)CCc1cc[nH+]cc1.[Cl-].Cc1ccc(cc1)S(=O)(=O)[O-].O",
    "[Na]OC(=O)[C@@H](C)c1ccc(cc1)[S+](C)[O-]",
    "C[N+](C)(C)C/C=C/C(=O)[O-]",
    "[2H]C([2H])([2H])NC(=O)c1ccc(N(=O)=O)c[n+]1[O-]",
    "O=C1CCCC(=O)NNC(=O)Nc2ccc(cc2)Cc2ccc(cc2)NC(=O)NN1",
]
# Made up so that every descriptor of either featuriser is non-zero in one of them.
_COVERING = [
    "NS(=O)(=O)c1cc(C(=O)O)c(NCc2ccco2)cc1Cl",
    "CC(C)(C)NCC(O)c1ccc(O)c(C=O)c1OC",
    "CCCCCCC1(CC=C)C(=O)NC(=O)NC1=O",
    "CN1C(=O)CN=C(c2ccccc2)c2cc(ccc12)[N+](=O)[O-]",
    "CCOC(=O)C1=C(C)NC(C)=C(C(C)=O)C1c1cccc(c1)[N+](=O)[O-]",
    "CON=C(C(=O)NC1C(=O)N2C1SCC(CO)=C2C(=O)O)c1csc(N)n1",
    "NC(=N)c1ccc(cc1)N=Nc1ccc(NC(N)=N)cc1C(N)=O",
    "CN1CCN(CC1)CCN1CCC(CC1)N1CCOCC1",
    "C#CC1(CCC(=O)O1)C1OC1CS(=O)(=O)CC(F)(F)F",
    "O=C=NCC(N=C=S)C(SC#N)C(S)CN=[N+]=[N-]",
    "N#[N+]c1ccc(cc1)C(=NNC(=S)NN)CN(O)CCN=O",
    "c1ccc(s1)-c1ncc(o1)Cn1cnc(c1)-c1nnn[nH]1",
    "COP(=O)(O)OCC(CI)NC(=O)OCCP(=O)(O)O",
    "COc1ccccc1NC(=O)C1CC11CC2CCC1CC2",
    "Cc1ccccc1CCN(C)CC(=O)C1CCCCCC1C1CCCCCCC1",
    "C1CCCC2CCCCCCCCC2CCCC1[Si](C)(C)C",
    "C1CCCC#CCCC1",
]
BUILT_IN = [*_ALWAYS, *_COVERING]


def offered(smiles: Sequence[str]) -> list[str]:
    """The built-in molecules, and some of `smiles` at even steps."""
    short = [text for text in smiles if text and len(text) <= _LONGEST_PROBE]
    step = 1 + len(short) // _MOST_OFFERED
    return list(dict.fromkeys([_CAGE, *BUILT_IN, *short[::step]]))


def choose(values: Matrix, names: Sequence[str]) -> list[int]:
    """A few of the offered rows that between them have each descriptor non-zero, several times.

    Fingerprint counts come second: they share one definition, so a change shows in most molecules.
    """
    is_count = np.array([name.startswith(("morgan_", "pharmacophore_")) for name in names], bool)
    shows = np.nan_to_num(values) != 0
    need = np.where(is_count, 1, _PROBES_PER_DESCRIPTOR)
    chosen = list(range(1 + len(_ALWAYS)))
    while len(chosen) < _MOST_CHOSEN:
        missing = need - shows[chosen].sum(axis=0)
        gains = shows @ np.where(missing > 0, 1000.0 ** (missing + ~is_count), 0)
        gains[chosen] = 0
        if not gains.any():
            break
        chosen.append(int(gains.argmax()))
    return chosen


def digest(values: Matrix, identity: str | None) -> str:
    """Rounded, so that a sum which cancels to nearly zero is alike on every processor."""
    millionths = np.round(np.nan_to_num(values.astype(float), nan=-1e9) * 1e6).astype("<i8")
    return hashlib.sha256(f"{identity} ".encode() + millionths.tobytes()).hexdigest()[:16]
