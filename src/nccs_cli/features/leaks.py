"""Spotting a feature that all but gives the response away, such as its log or its class."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from nccs_cli.features.schema import Schema
from nccs_cli.stats.arrays import Counts, Floats, Mask, Matrix
from nccs_cli.stats.metrics import auroc, mid_ranks

_ALL_BUT = 0.98
_FEWEST_ROWS = 20
_ROWS_PER_CLASS = 8


def leaking_columns(
    schema: Schema, matrix: Matrix, responses: list[Floats], hit: Mask
) -> list[str]:
    """The columns that alone determine a response, or whether a row is a hit."""
    found = []
    for place, column in enumerate(schema.columns):
        values = matrix[:, place].astype(np.float64)
        if _leaks(values, responses, hit, ordered=column.kind != "category"):
            found.append(column.name)
    return found


def _leaks(values: Floats, responses: list[Floats], hit: Mask, *, ordered: bool) -> bool:
    known = ~np.isnan(values)
    values, hit = values[known], hit[known]
    levels, classes = np.unique(values, return_inverse=True)
    if len(values) < _FEWEST_ROWS or len(levels) < 2:
        return False
    numbers = [
        r[known] for r in responses if not np.isnan(r[known]).any() and len(set(r[known])) > 1
    ]
    if ordered and (_separates(values, hit) or any(_moves_with(values, r) for r in numbers)):
        return True
    if len(levels) * _ROWS_PER_CLASS > len(values):
        return False
    return _sorts_hits(classes, hit) or any(_slices(classes, r) for r in numbers)


def _separates(values: Floats, hit: Mask) -> bool:
    area = auroc(values, hit)
    enough = min(hit.sum(), (~hit).sum()) >= _FEWEST_ROWS / 2
    return bool(enough and area is not None and abs(2 * area - 1) > 0.995)


def _moves_with(values: Floats, response: Floats) -> bool:
    return bool(abs(np.corrcoef(mid_ranks(values), mid_ranks(response))[0, 1]) > _ALL_BUT)


def _sorts_hits(classes: Counts, hit: Mask) -> bool:
    """Whether knowing the class removes nearly all errors in guessing hits."""
    hits, nulls = np.bincount(classes, hit), np.bincount(classes, ~hit)
    return bool(np.minimum(hits, nulls).sum() < (1 - _ALL_BUT) * min(hits.sum(), nulls.sum()))


def _slices(classes: Counts, response: Floats) -> bool:
    """Whether each class holds its own range of the response."""
    ranges = sorted(
        (response[classes == c].min(), response[classes == c].max())
        for c in range(classes.max() + 1)
    )
    spread_out = np.bincount(classes).max() < len(classes) - _FEWEST_ROWS / 2
    return bool(spread_out) and all(a[1] < b[0] for a, b in pairwise(ranges))
