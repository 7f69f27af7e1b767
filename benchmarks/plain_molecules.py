"""The baseline of kernel.py: parse, take 1,024 Morgan counts on all cores, and call LightGBM.

python benchmarks/plain_molecules.py MODEL.txt CANDIDATES.csv OUTPUT.csv
"""

import multiprocessing
import sys

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import rdFingerprintGenerator


def morgan_counts(smiles):
    """A SMILES that RDKit rejects gets zeros."""
    morgan = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=1024)
    counts = np.zeros((len(smiles), 1024), np.uint8)
    with rdBase.BlockLogs():
        for row, text in zip(counts, smiles, strict=True):
            if molecule := Chem.MolFromSmiles(text):
                row[:] = morgan.GetCountFingerprintAsNumPy(molecule)
    return counts


def main(model, candidates, output):
    with multiprocessing.Pool() as pool:
        import lightgbm
        import polars as pl

        rows, booster = pl.read_csv(candidates), lightgbm.Booster(model_file=model)
        smiles = rows["smiles"].to_list()
        pieces = pool.imap(morgan_counts, (smiles[i : i + 500] for i in range(0, len(smiles), 500)))
        scores = [booster.predict(counts.astype(np.float32), num_threads=1) for counts in pieces]
    rows.with_columns(score=np.concatenate(scores)).top_k(1000, by="score").write_csv(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
