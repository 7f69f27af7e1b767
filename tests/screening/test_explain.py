from pathlib import Path

import numpy as np
import pytest
from rdkit import Chem, DataStructs
from rdkit.Chem import rdFingerprintGenerator
from scipy.spatial.distance import cdist

import nccs_cli
from nccs_cli import NccsError
from tests.support import measured, molecules


def test_a_table_pick_gets_the_closest_hit_and_null_by_id(model, candidates):
    rows = nccs_cli.select(candidates, bundle=model, explain=True, all_rows=True, batch_size=7).rows
    picks, labeled = rows.filter("selected"), measured(1500)
    assert rows["nearest_hit"].is_not_null().to_list() == rows["selected"].to_list()
    spread = labeled["a", "b", "c"].to_numpy().std(axis=0) * 3**0.5
    for kind, known in (
        ("hit", labeled.filter(labeled["y"] >= 1)),
        ("null", labeled.filter(labeled["y"] < 1)),
    ):
        distances = cdist(*(frame["a", "b", "c"].to_numpy() / spread for frame in (picks, known)))
        assert (
            picks[f"nearest_{kind}"].to_list()
            == known["id"].gather(distances.argmin(axis=1)).to_list()
        )
        np.testing.assert_allclose(
            picks[f"nearest_{kind}_similarity"], 1 / (1 + distances.min(axis=1)), atol=1e-3
        )


def test_a_molecule_gets_rdkits_tanimoto_and_a_row_number():
    labeled, morgan = (
        molecules(200),
        rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=2048),
    )
    options = {"smiles": "smiles", "response": "y", "target": ">=1.5", "explain": True}
    picks = nccs_cli.select(molecules(100, seed=1), labeled=labeled, **options).rows
    known = [morgan.GetFingerprint(Chem.MolFromSmiles(text)) for text in labeled["smiles"]]
    assert picks.height > 5
    for pick in picks.iter_rows(named=True):
        own = morgan.GetFingerprint(Chem.MolFromSmiles(pick["smiles"]))
        to_hits = np.where(labeled["y"] >= 1.5, DataStructs.BulkTanimotoSimilarity(own, known), -1)
        assert to_hits[int(pick["nearest_hit"]) - 1] == to_hits.max()
        assert pick["nearest_hit_similarity"] == pytest.approx(to_hits.max(), abs=1e-3)


def test_a_bundle_without_features_says_why_it_cannot_explain():
    released = Path(__file__).parent.parent / "bundle" / "released" / "format-1"
    with pytest.raises(NccsError, match="format 1"):
        nccs_cli.select(
            released / "table-candidates.csv", bundle=released / "table.nccs", explain=True
        )
