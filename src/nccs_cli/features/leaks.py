"""Spotting a feature that all but gives the response away, such as its log or its class."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from nccs_cli.features.schema import Schema
from nccs_cli.stats.arrays import Counts, Floats, Mask, Matrix
from nccs_cli.stats.metrics import auroc, mid_ranks

_Test = Callable[[Any, Any], bool]

_ALL_BUT = 0.98
_FEWEST_ROWS = 20
_ROWS_PER_CLASS = 8


def leaking_columns(
    schema: Schema, matrix: Matrix, responses: list[Floats], hit: Mask
) -> list[str]:
    """The columns that alone determine a response, or whether a row is a hit."""
    found = []
    for place, column in enumerate(schema.columns):
        values, ordered = matrix[:, place].astype(np.float64), column.kind != "category"
        if _leaks(values, hit, _separates, _sorts_hits, ordered=ordered) or any(
            _leaks(values, response, _moves_with, _slices, ordered=ordered)
            for response in responses
        ):
            found.append(column.name)
    return list(dict.fromkeys(found))


def _leaks(
    values: Floats, outcome: Floats | Mask, as_numbers: _Test, as_classes: _Test, *, ordered: bool
) -> bool:
    known = ~np.isnan(values) & ~np.isnan(outcome)
    values, outcome = values[known], outcome[known]
    levels, classes = np.unique(values, return_inverse=True)
    if len(values) < _FEWEST_ROWS or len(levels) < 2 or outcome.min() == outcome.max():
        return False
    has_classes = len(levels) * _ROWS_PER_CLASS <= len(values)
    return (ordered and as_numbers(values, outcome)) or (
        has_classes and as_classes(classes, outcome)
    )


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
