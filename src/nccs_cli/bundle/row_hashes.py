"""Recognising rows that a bundle has seen, without keeping them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
import polars as pl

from nccs_cli.stats.arrays import Counts, Floats, Hashes, Mask, Matrix

# `content` covers a row's features and responses exactly. `features` is coarse enough to survive
# a file being saved with fewer digits. A row with no id or no group has NONE there.
COLUMNS = ("id", "group", "features", "content")
NONE = 0
_DEVIATIONS = 4
_ENOUGH_TO_SHOW_A_COPY, _ENOUGH_SINGLES = 5, 0.25


def digests(values: Iterable[bytes | str | None]) -> Hashes:
    """A 64-bit hash of each value, the same on every platform and in every release."""

    def digest(value: bytes | str) -> int:
        data = value.encode() if isinstance(value, str) else value
        return int.from_bytes(blake2b(data, digest_size=8).digest(), "little")

    return np.array([NONE if value is None else digest(value) for value in values], np.uint64)


@dataclass(frozen=True)
class Matches:
    """For each new row, the known row that it is, or -1.

    `in_doubt` means that some rows equal known ones, and nothing shows whether that is chance.
    """

    partner: Counts
    in_doubt: bool


def match(known: pl.DataFrame, new: pl.DataFrame, *, is_copy: bool) -> Matches:
    """Pair rows by id, and then by content, using each known row at most once.

    Equal content can be chance, as with a few discrete features or a score that saturates. Leaving
    such rows out would thin the very values that are common, and so bias the calibration. They are
    paired only if the new rows are a copy: by the caller's word, or because values that occur once
    among the known rows turn up again more often than chance allows.
    """
    partner = np.full(new.height, -1)
    has_ids = bool((known["id"] != NONE).any() and (new["id"] != NONE).any())
    if has_ids:
        _pair(known, new, partner, ("id", "group", "content"))
        _pair(known, new, partner, ("id",))
    in_doubt = False
    for column in ("content", "features"):
        is_single = known[column].is_unique().to_numpy()
        rest = new[column].filter(partner < 0)
        tied = rest.is_in(known[column].filter(~is_single).implode()).any()
        excess = _beyond_chance(known[column], rest, is_single & _unclaimed(known, partner))
        is_whole_copy = is_copy and not has_ids and column == "content"
        if is_whole_copy or excess >= _ENOUGH_TO_SHOW_A_COPY:
            _pair(known, new, partner, ("group", column))
            _pair(known, new, partner, (column,))
        elif excess > 0:
            _pair(known, new, partner, (column,), among=is_single)
        # Many single rows, none of which comes again, show that the ties are chance.
        is_fresh = excess <= 0 and is_single.mean() >= _ENOUGH_SINGLES
        in_doubt |= column == "content" and bool(tied) and not (has_ids or is_copy or is_fresh)
    return Matches(partner, in_doubt)


def contained(part: pl.DataFrame, whole: pl.DataFrame, keys: Sequence[str] = ("content",)) -> Mask:
    """Which rows of `part` are in `whole`, counting copies."""
    partner = np.full(part.height, -1)
    _pair(whole, part, partner, keys)
    return partner >= 0


def places_in(whole: pl.DataFrame, part: pl.DataFrame) -> Counts:
    """For each row of `part`, which must be in `whole`, the place of an equal row there."""
    keys = ["group", "content"]
    known = whole.select(keys).with_row_index("place").unique(keys, keep="first")
    return (
        part.select(keys)
        .join(known, on=keys, maintain_order="left")["place"]
        .to_numpy()
        .astype(np.int64)
    )


def _beyond_chance(known: pl.Series, new: pl.Series, wanted: Mask) -> float:
    """By how many the new rows that equal a `wanted` value exceed what fresh rows would give.

    Good and Turing: a fresh row equals some value seen once about as often as a known row is one of
    a pair.
    """
    in_pairs = 2 * int((known.value_counts()["count"] == 2).sum())
    expected = len(new) * in_pairs / max(len(known), 1)
    found = int(new.is_in(known.filter(wanted).implode()).sum())
    return float(found - expected - _DEVIATIONS * np.sqrt(expected))


def _pair(
    known: pl.DataFrame,
    new: pl.DataFrame,
    partner: Counts,
    keys: Sequence[str],
    among: Mask | bool = True,
) -> None:
    """Fill in `partner` for the rows that agree on `keys`."""
    theirs = _numbered(known, _unclaimed(known, partner) & among, keys)
    pairs = _numbered(new, partner < 0, keys).join(theirs, on=[*keys, "copy"])
    partner[pairs["row"].to_numpy()] = pairs["row_right"].to_numpy()


def _unclaimed(known: pl.DataFrame, partner: Counts) -> Mask:
    return ~np.isin(np.arange(known.height), partner)


def _numbered(rows: pl.DataFrame, wanted: Mask, keys: Sequence[str]) -> pl.DataFrame:
    """Numbering the copies of each key makes a join count them as a multiset."""
    rows = rows.select(keys).with_row_index("row").filter(wanted)
    if keys == ("id",):
        rows = rows.filter(pl.col("id") != NONE)
    return rows.with_columns(copy=pl.col("row").cum_count().over(keys))


def exact_digests(values: Matrix | Floats) -> Hashes:
    """One for each row of numbers."""
    return digests(_row_bytes(values))


def coarse_digests(values: Matrix | Floats) -> Hashes:
    return exact_digests(_coarse(values))


def _row_bytes(values: Matrix | Floats) -> list[bytes]:
    """Bytes that are equal for equal rows, whatever the sign of a zero or the bits of a NaN."""
    with np.errstate(over="ignore"):
        tidy = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4", order="C")
    return [row.tobytes() for row in tidy]


def _coarse(values: Matrix | Floats) -> Floats:
    """To about two and a half significant digits."""
    fractions, exponents = np.frexp(values.astype(np.float64))
    return np.asarray(np.ldexp(np.round(fractions * 256) / 256, exponents))
