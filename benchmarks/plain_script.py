"""The baseline of speed.py: what a competent user would write without nccs.

python benchmarks/plain_script.py MODEL.txt NULL_SCORES.npy CANDIDATES OUTPUT.parquet
"""

import sys

import lightgbm
import numpy as np
import polars as pl
from scipy.stats import false_discovery_control

model, null_scores, candidates, output = sys.argv[1:]
rows = pl.read_parquet(candidates) if candidates.endswith(".parquet") else pl.read_csv(candidates)
features = rows.drop("id").cast(pl.Float32).to_numpy(order="c")
scores = lightgbm.Booster(model_file=model).predict(features, raw_score=True)
nulls = np.load(null_scores)
p_values = (1 + len(nulls) - np.searchsorted(nulls, scores)) / (len(nulls) + 1)
rows = rows.with_columns(score=scores, p=p_values, q=false_discovery_control(p_values))
rows.filter(pl.col("q") <= 0.1).sort("score", descending=True).write_parquet(output)
