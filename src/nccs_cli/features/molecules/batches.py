"""A column of SMILES to features, on all cores, and the check that RDKit has not changed."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nccs_cli.errors import NccsError
from nccs_cli.features.schema import Molecules
from nccs_cli.runtime.cores import in_order, stop_if_abandoned
from nccs_cli.runtime.libraries import require_extra
from nccs_cli.runtime.messages import progress
from nccs_cli.stats.arrays import Mask, Matrix

if TYPE_CHECKING:
    from nccs_cli.features.molecules.featuriser import Featurised

_MOLECULES_PER_TASK = 128
_FEWEST_FOR_PROCESSES = 500
_PROBES = [
    "CC(=O)Oc1ccccc1C(=O)O",
    "Cn1cnc2c1c(=O)n(C)c(=O)n2C",
    "C[C@H](N)C(=O)N1CCC[C@H]1C(=O)[O-].[Na+]",
    "O=[N+]([O-])c1ccc(S(=O)(=O)Nc2nccs2)cc1C(F)(F)F",
    "N#C/C=C/c1c[nH]c2ccc(OP(=O)(O)O)c(Br)c12",
    "CN1C2CCC1CC(OC(=O)NC1CC3(C1)COC3)C2",
]


@dataclass(frozen=True)
class MoleculeRows:
    """Features, each row's identity, its packed Morgan bits, and the rows with each problem."""

    matrix: Matrix
    structures: list[str | None]
    bits: NDArray[np.uint8]
    problems: dict[str, Mask]


def describe_featuriser(column: str, *, keep_salts: bool) -> Molecules:
    """What a bundle records about the installed featuriser."""
    require_extra("chem")
    from nccs_cli.features.molecules import featuriser

    rows = featuriser.featurise(_PROBES, canonical=False).matrix
    probes = [{int(i): float(row[i]) for i in np.flatnonzero(row)} for row in rows]
    return Molecules(
        column=column,
        featuriser=featuriser.NAME,
        rdkit_version=featuriser.RDKIT_VERSION,
        names=featuriser.FEATURE_NAMES,
        probes=dict(zip(_PROBES, probes, strict=True)),
    )


def with_probes(molecules: Molecules, smiles: Sequence[str], used: Sequence[int]) -> Molecules:
    """Record how the installed RDKit describes molecules that exercise the `used` features."""
    return describe_featuriser(molecules.column, keep_salts=True)


def describes_alike(stored: Molecules) -> bool:
    """Whether the installed RDKit gives the features that were recorded."""
    require_extra("chem")
    from nccs_cli.features.molecules import featuriser

    expected = np.zeros((len(stored.probes), len(stored.names)))
    for row, values in zip(expected, stored.probes.values(), strict=True):
        row[list(values)] = list(values.values())
    found = featuriser.featurise(list(stored.probes), canonical=False).matrix
    return stored.names == featuriser.FEATURE_NAMES and np.allclose(found, expected, atol=1e-6)


def check_featuriser(stored: Molecules) -> None:
    """Refuse an RDKit that would describe candidates otherwise than it did the labeled rows."""
    if not describes_alike(stored):
        from nccs_cli.features.molecules import featuriser

        raise NccsError(
            f"RDKit {featuriser.RDKIT_VERSION} gives other features than RDKit "
            f"{stored.rdkit_version} gave this model, which would void the guarantee.\n"
            f'Run nccs fit again, or: pip install "rdkit=={stored.rdkit_version}"'
        )


def featurise_all(
    smiles: list[str | None],
    molecules: Molecules,
    processes: int,
    wanted: Sequence[int] | None = None,
) -> MoleculeRows:
    """Only the `wanted` columns of the matrix need be filled in.

    RDKit holds the GIL, so all but small batches go to worker processes.
    """
    require_extra("chem")
    from nccs_cli.features.molecules.featuriser import FEATURE_NAMES

    matrix = np.empty((len(smiles), len(FEATURE_NAMES)), dtype=np.float32, order="F")
    structures: list[str | None] = []
    problems: list[str | None] = []
    with progress("Describing molecules", "molecules") as advance:
        for done in _in_pieces(smiles, processes, True):
            matrix[len(problems) : len(problems) + len(done.matrix)] = done.matrix
            stop_if_abandoned()
            structures += done.structures
            problems += done.problems
            advance(len(done.matrix), len(problems) / len(smiles))
    kinds = sorted({problem for problem in problems if problem})
    masks = {kind: np.array([problem == kind for problem in problems]) for kind in kinds}
    return MoleculeRows(matrix, structures, np.packbits(matrix[:, -2048:] > 0, axis=1), masks)


def _in_pieces(smiles: list[str | None], processes: int, canonical: bool) -> Iterator[Featurised]:
    from nccs_cli.features.molecules.featuriser import featurise

    starts = range(0, len(smiles), _MOLECULES_PER_TASK)
    pieces = (smiles[start : start + _MOLECULES_PER_TASK] for start in starts)
    task = partial(featurise, canonical=canonical)
    if processes == 1 or len(smiles) < _FEWEST_FOR_PROCESSES:
        yield from map(task, pieces)
        return
    # Unlike multiprocessing, loky neither forks Polars' threads nor reruns the caller's script.
    from loky import get_reusable_executor

    pool = get_reusable_executor(processes, initializer=_follow_parent, initargs=(os.getpid(),))
    try:
        yield from in_order(partial(pool.submit, task), pieces, lambda: 2 * processes)
    except BrokenExecutor:
        raise NccsError(
            "a process that was describing molecules died.\n"
            "It may have run out of memory. Try again with fewer --threads."
        ) from None


def _follow_parent(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when the parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
