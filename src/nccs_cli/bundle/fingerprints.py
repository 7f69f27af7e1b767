"""Recognising rows that a bundle has seen, without keeping them."""

from __future__ import annotations

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np
import polars as pl

from nccs_cli.stats.arrays import Counts, Hashes, Mask

# `content` covers a row's features and responses. A row with no id or no group has NONE there.
COLUMNS = ("id", "group", "features", "content")
NONE = 0
_MOSTLY_DISTINCT = 0.75


def digests(values: Iterable[bytes | str | None]) -> Hashes:
    """A 64-bit hash of each value, the same on every platform and in every release."""

    def digest(value: bytes | str) -> int:
        data = value.encode() if isinstance(value, str) else value
        return int.from_bytes(blake2b(data, digest_size=8).digest(), "little")

    return np.array([NONE if value is None else digest(value) for value in values], np.uint64)


def identifies(known: pl.DataFrame, column: str) -> bool:
    """Whether equal hashes mean the same row. With a few discrete features they may be chance."""
    return known[column].n_unique() > _MOSTLY_DISTINCT * known.height


def match(known: pl.DataFrame, new: pl.DataFrame) -> Counts:
    """For each new row, the known row that it is, or -1. Each known row is used at most once.

    The surest evidence is used first. Equal content under another id counts only if that cannot be
    chance, and so do equal features with another response.
    """
    has_ids = bool((known["id"] != NONE).any() and (new["id"] != NONE).any())
    rounds: list[tuple[str, ...]] = [("id", "group", "content"), ("id",)] if has_ids else []
    if not has_ids or identifies(known, "content"):
        rounds += [("group", "content"), ("content",)]
    if identifies(known, "features"):
        rounds += [("features",)]
    partner = np.full(new.height, -1)
    for keys in rounds:
        unclaimed = ~np.isin(np.arange(known.height), partner)
        pairs = _numbered(new, partner < 0, keys).join(
            _numbered(known, unclaimed, keys), on=[*keys, "copy"]
        )
        partner[pairs["row"].to_numpy()] = pairs["row_right"].to_numpy()
    return partner


def _numbered(rows: pl.DataFrame, wanted: Mask, keys: tuple[str, ...]) -> pl.DataFrame:
    """Numbering the copies of each key makes a join count them as a multiset."""
    rows = rows.select(keys).with_row_index("row").filter(wanted)
    if keys == ("id",):
        rows = rows.filter(pl.col("id") != NONE)
    return rows.with_columns(copy=pl.col("row").cum_count().over(keys))
