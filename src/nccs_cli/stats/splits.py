"""Random splits that keep replicates together. No split looks at a feature."""

from __future__ import annotations

import numpy as np

from nccs_cli.stats.arrays import Counts, Hashes, Mask


def number_groups(groups: Hashes) -> Counts:
    """Number the groups from 0 in order of appearance. A row in group 0 is a group of its own."""
    _, first, index = np.unique(groups, return_index=True, return_inverse=True)
    leaders = np.where(groups == 0, np.arange(len(groups)), first[index])
    return np.unique(leaders, return_inverse=True)[1]


def draw_share(groups: Counts, share: float, rng: np.random.Generator) -> Mask:
    """The rows of a plain random share of the groups."""
    count = int(groups.max(initial=-1)) + 1
    return rng.permutation(count)[groups] < round(share * count)


def one_per_group(groups: Counts, rng: np.random.Generator) -> Mask:
    """One row of each group, at random."""
    order = rng.permutation(len(groups))
    chosen = np.zeros(len(groups), dtype=bool)
    chosen[order[np.unique(groups[order], return_index=True)[1]]] = True
    return chosen


def folds(groups: Counts, hit: Mask, count: int, rng: np.random.Generator) -> Counts:
    """Folds for cross-validation inside the training rows, with hits spread evenly over them."""
    index = np.unique(groups, return_inverse=True)[1]
    if index.max() + 1 < count:
        index = np.arange(len(groups))
    has_hit = np.bincount(index, hit) > 0
    order = np.lexsort((rng.random(len(has_hit)), has_hit))
    return np.argsort(order)[index] % count
