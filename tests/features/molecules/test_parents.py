import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rdkit import Chem
from rdkit.Chem import Crippen

import nccs_cli
from nccs_cli.features.molecules import counter_ions
from nccs_cli.features.molecules.batches import describe_featuriser, featurise_all

PARENT = describe_featuriser("smiles", keep_salts=False)
LINKS = ["C", "[C@@H](F)", "C(Cl)", "C(O)", "/C=C/C", "c1ccc(cc1)", "c1ncc(s1)", "C(=O)NC"]
ENDS = ["C", "C#N", "[N+](=O)[O-]", "S(C)=O", "c1ccc[n+]([O-])c1", "C[N+](C)(C)C"]
# Each as the acid and as its anion.
ACIDS = [
    ("Cl", "[Cl-]"),
    ("OC(=O)C(F)(F)F", "[O-]C(=O)C(F)(F)F"),
    ("Cc1ccc(cc1)S(=O)(=O)O", "Cc1ccc(cc1)S(=O)(=O)[O-]"),
    ("c1ccccc1S(O)(=O)=O", "c1ccccc1S([O-])(=O)=O"),
    ("OC(=O)/C=C\\C(O)=O", "[O-]C(=O)/C=C/C(O)=O"),
    ("OC(=O)CC(O)(CC(O)=O)C(O)=O", "[O-]C(=O)CC(O)(CC([O-])=O)C([O-])=O"),
    (
        "OC(=O)c1cc2ccccc2c(Cc2c(O)c(cc3ccccc23)C(O)=O)c1O",
        "[O-]C(=O)c1cc2ccccc2c(Cc2c(O)c(cc3ccccc23)C([O-])=O)c1O",
    ),
    ("OCl(=O)(=O)=O", "F[P-](F)(F)(F)(F)F"),
]
SOLVATES = ["", ".O", ".O.O.O", ".CCO", ".CS(C)=O"]
tails = st.builds(
    lambda links, end: "CC" + "".join(links) + end,
    st.lists(st.sampled_from(LINKS), min_size=1, max_size=4),
    st.sampled_from(ENDS),
)


def described(smiles, molecules=PARENT):
    return featurise_all(smiles, molecules, 1)


def respelt(smiles, seed):
    molecule = Chem.MolFromSmiles(smiles)
    molecule = Chem.AddHs(molecule) if seed % 3 == 0 else molecule
    return Chem.MolToRandomSmilesVect(molecule, 1, seed, kekuleSmiles=seed % 2 == 0)[0]


@pytest.fixture(scope="module")
def bundle():
    rng = np.random.default_rng(0)
    smiles = [
        rng.choice(["CN(C)", "OC(=O)"]) + "CC" + "".join(rng.choice(LINKS, 3)) + rng.choice(ENDS)
        for _ in range(200)
    ]
    logp = np.array([Crippen.MolLogP(Chem.MolFromSmiles(text)) for text in smiles])
    labeled = pl.DataFrame({"smiles": smiles, "y": logp - np.median(logp)})
    return nccs_cli.fit(labeled, response="y", target=">=0", smiles="smiles", save=False)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(tails, st.sampled_from(ACIDS), st.sampled_from(SOLVATES), st.integers(1, 10**6))
def test_a_base_or_an_acid_scores_as_its_salts_and_solvates_do(bundle, tail, acid, solvate, seed):
    base, cation, anion = f"CN(C){tail}", f"C[NH+](C){tail}", f"[O-]C(=O){tail}"
    families = [
        [base, f"{acid[0]}.{base}", f"{cation}.{acid[1]}", f"{base}.{acid[0]}.{base}", cation],
        [
            f"OC(=O){tail}",
            f"[Na+].{anion}",
            f"[Na]OC(=O){tail}",
            f"{anion}.[Ca+2].{anion}",
            f"{anion}.[NH3+]C(CO)(CO)CO",
        ],
    ]
    scores = []
    for forms in families:
        rows = described([forms[0], *(respelt(form + solvate, seed) for form in forms)])
        assert not rows.problems
        assert len(set(rows.structures)) == len({row.tobytes() for row in rows.matrix}) == 1
        scores.append(set(bundle.model.score(rows.matrix)))
    assert [len(distinct) for distinct in scores] == [1, 1]
    assert scores[0] != scores[1]


@pytest.mark.parametrize(
    ("drawn", "parent"),
    [
        ("C[C@H](N)/C=C/C", "CC=CC(C)N"),
        ("C[C@H](N)CC |&1:1|", "CCC(C)N"),
        ("[2H]C([2H])([2H])[13CH2][OH:7]", "CCO"),
        ("[H]/N=C(/N)c1ccccc1", "NC(=N)c1ccccc1"),
        ("[NH3+]CCCC(=O)[O-]", "NCCCC(=O)O"),
        ("C[N+](C)(C)CC(=O)[O-]", "C[N+](C)(C)CC(=O)O"),
        ("C[n+]1ccccc1.[I-]", "C[n+]1ccccc1"),
        ("O[n+]1ccccc1.[Cl-]", "[O-][n+]1ccccc1"),
        ("c1ccccc1N(=O)=O.O", "c1ccccc1[N+](=O)[O-]"),
        ("CC[S+](C)[O-]", "CCS(C)=O"),
        ("CC[N-][N+]#N", "CCN=[N+]=[N-]"),
        ("[Na+].[O-]C(=O)c1ccccc1.O", "OC(=O)c1ccccc1"),
        ("CC(=O)O[Ca]OC(C)=O", "CC(=O)O"),
        ("C1CNCCN1.OC(=O)CC(O)(CC(O)=O)C(O)=O", "C1CNCCN1"),
        ("OC(=O)C(O)=O.Cc1ccccc1", "OC(=O)C(O)=O"),
        ("NN.Cc1ccc(cc1)S(=O)(=O)O", "NN"),
        ("N->[Pt](<-N)(Cl)Cl.CN(C)C=O", "N->[Pt](<-N)(Cl)Cl"),
        ("CCCN.CCCCCCN", "CCCCCCN"),
        ("[K+].[Cl-].O", "[K+].Cl"),
        ("O.O", "O"),
        ("C1.C1", "CC"),
    ],
)
def test_the_parent_of_a_drawing(drawn, parent):
    assert described([drawn]).structures == [Chem.CanonSmiles(parent)]


def test_every_listed_partner_gives_way_to_a_small_compound():
    lists = [value for name, value in vars(counter_ions).items() if name.isupper()]
    salts = [f"NC1CC1.{smiles}" for listed in lists for smiles in listed.values()]
    assert len(salts) > 100
    assert set(described(salts).structures) == {"NC1CC1"}


def test_kept_salts_differ_but_their_stereoisomers_do_not():
    smiles = ["C[C@H](N)CC.Cl", "Cl.C[C@@H](N)CC", "CC(N)CC"]
    rows = described(smiles, describe_featuriser("smiles", keep_salts=True))
    assert rows.structures == ["CCC(C)N.Cl", "CCC(C)N.Cl", "CCC(C)N"]
    assert [np.array_equal(rows.matrix[0], row) for row in rows.matrix[1:]] == [True, False]


def test_the_limit_on_atoms_admits_a_long_peptide_and_does_not_count_hydrogens():
    rows = described(["NC(Cc1ccccc1)C(=O)" * 60 + "O", "C([H])([H])" * 400 + "C", "C" * 1001])
    assert {why: mask.tolist() for why, mask in rows.problems.items()} == {
        "larger than the limit of 1,000 atoms": [False, False, True]
    }


@pytest.mark.parametrize("smiles", ["CC(=O)Nc1ccc(O)cc1", "NCC(O)c1c[nH]c(C(=O)O)c1Cl"])
def test_logp_and_refractivity_are_those_of_wildman_and_crippen(smiles):
    found = dict(zip(PARENT.names, described([smiles]).matrix[0], strict=True))
    molecule = Chem.MolFromSmiles(smiles)
    assert found["logP"] == pytest.approx(Crippen.MolLogP(molecule), abs=1e-5)
    assert found["refractivity"] == pytest.approx(Crippen.MolMR(molecule), abs=1e-4)
