from pathlib import Path

import numpy as np
import pytest
from rdkit.Chem import Fragments

from nccs_cli import Bundle, NccsError
from nccs_cli.features.molecules import batches, parents, pieces, probes, second
from nccs_cli.features.molecules.batches import (
    check_featuriser,
    describe_featuriser,
    describes_alike,
    featurise_all,
    with_probes,
)
from nccs_cli.features.molecules.parsing import single

RELEASED = Path(__file__).parents[2] / "bundle/released/format-1/molecules.nccs"
FIRST = Bundle.load(RELEASED).manifest.features.molecules
SECOND = describe_featuriser("smiles", keep_salts=False)
both = pytest.mark.parametrize("molecules", [FIRST, SECOND], ids=["first", "second"])


@pytest.fixture
def upgrade(monkeypatch):
    """Changes an attribute as another RDKit would, in a process that has computed nothing yet."""

    def forget():
        pieces._plan.cache_clear()
        batches._describes_alike.cache_clear()

    def change(*where_and_what):
        monkeypatch.setattr(*where_and_what)
        forget()

    yield change
    forget()


def under(version):
    """The record of a format-1 bundle that was fitted under that RDKit."""
    molecules = FIRST.model_copy(update={"rdkit_version": version})
    rows = featurise_all(list(FIRST.probes), molecules, 1).matrix
    values = [{int(i): float(row[i]) for i in np.flatnonzero(row)} for row in rows]
    return molecules.model_copy(update={"probes": dict(zip(FIRST.probes, values, strict=True))})


def value(molecules, name, smiles):
    return featurise_all([smiles], molecules, 1).matrix[0, molecules.names.index(name)]


@both
def test_wanted_columns_are_those_of_the_full_matrix(molecules):
    smiles = [*probes.BUILT_IN, "C1C", None]
    full = featurise_all(smiles, molecules, 1)
    rng = np.random.default_rng(0)
    for wanted in [[], [2000], *(rng.choice(220, 5) for _ in range(10))]:
        part = featurise_all(smiles, molecules, 1, wanted)
        assert part.matrix[:, wanted].tobytes() == full.matrix[:, wanted].tobytes()
        assert part.structures == full.structures
        assert np.array_equal(np.unpackbits(part.bits, axis=1), full.matrix[:, -2048:] > 0)


def test_a_descriptor_that_is_not_wanted_is_not_computed(upgrade):
    seen = []
    spy = single("ethers", lambda molecule: seen.append(molecule) or 0)
    upgrade(second, "DESCRIPTORS", [*second.DESCRIPTORS, spy])
    featurise_all(["COC"], SECOND, 1, [SECOND.names.index("esters")])
    assert not seen
    featurise_all(["COC"], SECOND, 1, [SECOND.names.index("ethers")])
    assert seen


@both
def test_the_chosen_probes_exercise_every_descriptor_that_can_be_non_zero(molecules):
    recorded = with_probes(molecules, [], range(len(molecules.names)))
    shown = np.nan_to_num(featurise_all(list(recorded.digests), molecules, 1).matrix).any(axis=0)
    silent = [name for name, seen in zip(molecules.names[:-2304], shown, strict=False) if not seen]
    # No atom type of Wildman and Crippen falls in these two bins.
    assert silent == ["SlogP_VSA9", "SMR_VSA8"]


def test_a_change_counts_only_in_a_feature_that_the_model_uses(upgrade):
    uses, ignores = (
        with_probes(SECOND, ["CCN"], [0, SECOND.names.index(name)])
        for name in ("morpholines", "esters")
    )
    assert describes_alike(uses)
    upgrade(second, "DESCRIPTORS", [*second.DESCRIPTORS, single("morpholines", lambda _: 0)])
    assert describes_alike(ignores)
    with pytest.raises(NccsError, match="nccs calibrate FILE"):
        check_featuriser(uses)


def test_a_change_in_the_standardiser_is_noticed(upgrade):
    assert describes_alike(SECOND)
    upgrade(parents, "_UNCHARGER", parents.rdMolStandardize.Uncharger())
    assert not describes_alike(SECOND)


# The values are those that these releases of RDKit gave.
@pytest.mark.parametrize(
    ("name", "smiles", "values"),
    [
        ("NumHBA", "Cn1ccnc1S", [3, 2]),
        ("fr_prisulfonamd", "Nc1ccc(cc1)S(N)(=O)=O", [0, 1]),
        ("NumRotatableBonds", "[2H]C([2H])([2H])NC(=O)c1ccccc1", [2, 1]),
        ("MQN19", "[2H]C([2H])([2H])NC(=O)c1ccccc1", [2, 1]),
    ],
)
def test_format_1_keeps_the_definitions_of_its_rdkit(name, smiles, values):
    assert [value(under(version), name, smiles) for version in ("2025.09.1", "2026.03.3")] == values
    recalibrated = with_probes(under("2025.09.1"), [], [FIRST.names.index(name)])
    assert value(recalibrated, name, smiles) == values[0]
    assert describes_alike(recalibrated)


@pytest.mark.parametrize("version", ["2025.09.1", "2025.09.4", "2025.09.5", "2026.03.6"])
def test_format_1_is_reproduced_from_each_examined_rdkit(version):
    assert describes_alike(under(version))


def test_format_1_from_an_rdkit_that_was_never_examined_is_not_trusted():
    assert not describes_alike(under("2099.03.1"))


def test_format_1_notices_a_change_that_its_own_probes_miss(upgrade):
    stored = under("2025.09.2")
    upgrade(Fragments, "fr_furan", lambda _: 0)
    assert under("2025.09.2") == stored
    assert not describes_alike(stored)


def test_a_descriptor_that_rdkit_lacks_is_missing_and_noticed():
    stored = FIRST.model_copy(update={"names": ["withdrawn", *FIRST.names[1:]]})
    assert np.isnan(value(stored, "withdrawn", "CCO"))
    assert not describes_alike(stored)
    assert describes_alike(with_probes(stored, ["CCO"], [0, 1]))
