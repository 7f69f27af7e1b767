from pathlib import Path

import polars as pl
import pytest
from rdkit import Chem

import nccs_cli
from nccs_cli.features.molecules.batches import describe_featuriser, featurise_all
from tests.support import molecules

ROWS = molecules(300)


@pytest.fixture(scope="module")
def bundle():
    labeled = ROWS.with_columns(leak=pl.col("y") * 2)
    return nccs_cli.fit(labeled, response="y", target=">=1.5", smiles="smiles", save=False)


def select(candidates, bundle, **options):
    return nccs_cli.select(candidates, bundle=bundle, all_rows=True, **options)


def test_molecules_alone_are_learned_from(bundle):
    fresh = molecules(200, seed=1)
    picked = fresh.filter(select(fresh, bundle).rows["selected"])
    assert (picked["y"] >= 1.5).sum() > 0.7 * (fresh["y"] >= 1.5).sum()
    assert bundle.describe()["features"] == []


def test_bad_smiles_are_rejected_and_the_rest_go_on(bundle):
    smiles = ["OCC(F)Cl", "  C(O)C(Cl)F ", "C1CC", "", "C" * 10_001, "CC O", "CCé"]
    found = select(pl.DataFrame({"SMILES": smiles, "n": range(7)}), bundle, rejects="r.csv")
    first, second, *others = found.rows["membership_score"]
    assert (first, others, found.summary["rejected"]) == (second, [None] * 5, 5)
    assert "limit of 10,000" in pl.read_csv("r.csv")["reason"][2]


def test_one_structure_is_one_group_however_it_is_spelled():
    spelled = [Chem.MolToSmiles(Chem.MolFromSmiles(s), rootedAtAtom=2) for s in ROWS["smiles"][:80]]
    twice = pl.concat([ROWS[:80], ROWS[:80].with_columns(smiles=pl.Series(spelled))])
    fitted = nccs_cli.fit(twice, response="y", target=">=1.5", smiles="smiles", save=False)
    groups = fitted.calibration.hashes["group"]
    assert groups.n_unique() == len(groups) <= 24
    assert not set(groups) & set(fitted.trained["group"])


def test_an_sd_file_scores_as_its_smiles_do(bundle):
    with Chem.SDWriter("c.sdf") as writer:
        for number, smiles in enumerate(ROWS["smiles"][:20]):
            molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
            molecule.SetProp("_Name", "" if number == 0 else f"m{number}")
            molecule.SetProp("vendor" if number else "batch", "007")
            writer.write(molecule)
    Path("c.sdf").write_text(Path("c.sdf").read_text() + "broken\n\n\nnonsense\nM  END\n$$$$\n")
    rows = select("c.sdf", bundle, batch_size=3).rows
    expected = select(ROWS[:20], bundle).rows["membership_score"].to_list()
    assert rows["membership_score"].to_list() == [*expected, None]
    assert rows.select("title", "batch", "vendor")[:2].rows() == [
        (None, "007", None),
        ("m1", None, "007"),
    ]


def test_worker_processes_give_the_same_features():
    smiles = molecules(520)["smiles"].to_list()
    one, two = (
        featurise_all(smiles, describe_featuriser("s", keep_salts=False), n) for n in (1, 2)
    )
    assert (one.matrix.tobytes(), one.structures) == (two.matrix.tobytes(), two.structures)
