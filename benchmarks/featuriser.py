"""Time per molecule of both featurisers, on one core, beside parsing and Morgan counts alone.

    python benchmarks/featuriser.py DATA_FOLDER

The candidates take turns on each hundred molecules, so a busy machine slows them alike.
docs/benchmarks.md names and credits the files.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import polars as pl
from common import print_table
from rdkit import Chem, rdBase
from rdkit.Chem import rdFingerprintGenerator

from nccs_cli import Bundle
from nccs_cli.features.molecules.batches import describe_featuriser, featurise_all

FILES = {"lipophilicity.csv": "smiles", "biogen_adme.csv": "SMILES", "hiv.csv": "smiles"}
RELEASED = Path(__file__).parents[1] / "tests/bundle/released/format-1/molecules.nccs"
MORGAN = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=1024)
TURN = 100


def plain_script(smiles):
    with rdBase.BlockLogs():
        return [MORGAN.GetCountFingerprintAsNumPy(m) for m in map(Chem.MolFromSmiles, smiles) if m]


def microseconds(ways, smiles):
    spent = dict.fromkeys(ways, 0.0)
    for way in ways.values():
        way([*smiles[:TURN], "CN.Cl"])
    for start in range(0, len(smiles), TURN):
        for name, way in ways.items():
            began = time.process_time()
            way(smiles[start : start + TURN])
            spent[name] += time.process_time() - began
    return {name: 1e6 * seconds / len(smiles) for name, seconds in spent.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--molecules", type=int, default=2000)
    options = parser.parse_args()
    first = Bundle.load(RELEASED).manifest.features.molecules
    second = describe_featuriser("smiles", keep_salts=False)
    ways = {
        "First featuriser": partial(featurise_all, molecules=first, processes=1),
        "Second": partial(featurise_all, molecules=second, processes=1),
        "Second, Morgan only": partial(featurise_all, molecules=second, processes=1, wanted=()),
        "Parse and Morgan": plain_script,
    }
    rows = []
    for file, column in FILES.items():
        smiles = pl.read_csv(options.folder / file, infer_schema=False)[column].drop_nulls()
        spent = microseconds(ways, smiles.sample(options.molecules, seed=0).to_list())
        old, new, lean, plain = spent.values()
        times = [f"{value:,.0f} µs" for value in spent.values()]
        rows.append([file, *times, f"{old / new:.2f}", f"{lean / plain:.2f}"])
    print_table("Featurising", ["File", *ways, "First ÷ second", "Morgan only ÷ plain"], rows)


if __name__ == "__main__":
    main()
