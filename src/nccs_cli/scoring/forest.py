"""A sum of trees, held as LightGBM's text model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nccs_cli.runtime.libraries import require_lightgbm
from nccs_cli.stats.arrays import Floats, Matrix

if TYPE_CHECKING:
    from lightgbm import Booster

Tree = dict[str, str]

# What prediction needs, and the gains that name the leading features.
_TREE_FIELDS = (
    *("num_leaves", "num_cat", "split_feature", "split_gain", "threshold", "decision_type"),
    *("left_child", "right_child", "leaf_value", "cat_boundaries", "cat_threshold"),
)


@dataclass(frozen=True)
class Forest:
    """The score is LightGBM's raw prediction."""

    text: str

    def __getstate__(self) -> dict[str, str]:
        return {"text": self.text}

    @cached_property
    def trees(self) -> list[Tree]:
        return [_fields(tree) for tree in self._body.split("\nTree=")[1:]]

    @property
    def size(self) -> int:
        """The number of trees."""
        return self.text.count("\nTree=")

    @property
    def width(self) -> int:
        """The number of features."""
        return int(_fields(self.text[:500])["max_feature_idx"]) + 1

    def column(self, field: str) -> Floats:
        """One field of every tree, end to end."""
        return _numbers(" ".join(tree.get(field, "") for tree in self.trees))

    def gains(self) -> Floats:
        """Each feature's share of the gain."""
        features = self.column("split_feature").astype(np.int64)
        gains = np.bincount(features, self.column("split_gain"), minlength=self.width)
        return np.asarray(gains / (gains.sum() or 1), dtype=np.float64)

    def predict(self, matrix: Matrix, threads: int = 1) -> Floats:
        """Scores by LightGBM itself."""
        if len(matrix) == 0:
            return np.empty(0)
        require_lightgbm()
        scores = _booster(self.text).predict(matrix, raw_score=True, num_threads=threads)
        return np.asarray(scores, dtype=np.float64)

    @property
    def _body(self) -> str:
        return self.text.partition("\nend of trees")[0]


def blend(members: Sequence[tuple[Forest, float]]) -> Forest:
    """One forest whose score is a weighted sum. It keeps nothing about how or where it was made."""
    width = members[0][0].width
    lines = [
        *("tree", "version=v4", "num_class=1", "num_tree_per_iteration=1", "label_index=0"),
        f"max_feature_idx={width - 1}",
        "objective=regression",
        "feature_names=" + " ".join(f"f{place}" for place in range(width)),
        "feature_infos=" + " ".join(["none"] * width),
    ]
    number = 0
    for forest, weight in members:
        gain_scale = weight / (forest.column("split_gain").sum() or 1)
        for tree in forest.trees:
            scaled = tree | {
                "leaf_value": " ".join(map(repr, (_numbers(tree["leaf_value"]) * weight).tolist())),
                "split_gain": " ".join(
                    f"{g:.3g}" for g in _numbers(tree["split_gain"]) * gain_scale
                ),
            }
            lines += [
                "",
                f"Tree={number}",
                *(f"{k}={scaled[k]}" for k in _TREE_FIELDS if k in tree),
            ]
            number += 1
    return Forest("\n".join([*lines, "", "end of trees", ""]))


def _fields(text: str) -> Tree:
    return dict(line.split("=", 1) for line in text.splitlines() if "=" in line)


def _numbers(text: str) -> Floats:
    return np.array(text.split(), dtype=np.float64)


@lru_cache(maxsize=8)
def _booster(text: str) -> Booster:
    from lightgbm import Booster

    return Booster(model_str=text)
