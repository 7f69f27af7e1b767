"""Which new labeled rows may calibrate: not those that the model has seen, and none twice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.manifest import InputFile, Objection
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.row_hashes import COLUMNS, NONE, contained, match
from nccs_cli.labeled.neighbours import Scale, nearest, nearest_other
from nccs_cli.runtime.messages import counted
from nccs_cli.stats.arrays import Mask
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.metrics import auroc
from nccs_cli.stats.splits import number_groups, one_per_group

_SUSPICIOUS_Z = 3.3
_MOST_COMPARED, _CLOSEST = 1_000, 0.1


@dataclass(frozen=True)
class Recognition:
    """A row that is none of the first three is a replicate of one that is kept."""

    trained_on: Mask
    already: Mask
    kept: Mask
    reused: Mask
    held: Mask
    objections: list[Objection]


def recognise(
    old: Bundle,
    hashes: pl.DataFrame,
    inputs: list[InputFile],
    append: bool,
    *,
    respelled: bool = False,
) -> Recognition:
    """Rows that `fit` held out keep the parts that it gave them.

    Another RDKit may have `respelled` some structures, which then match nothing. In the files that
    `fit` read, no row can be new, so any such row is taken to have trained.
    """
    current = old.calibration.hashes if append else old.trained.clear()
    waiting = ~contained(old.holdout.hashes, current, COLUMNS)
    known = pl.concat([old.trained, current, old.holdout.hashes.filter(waiting)])
    matches = match(known, hashes, is_copy=_is_copy(old, current, hashes, inputs))
    partner, first_held = matches.partner, old.trained.height + current.height

    def akin_to(rows: pl.DataFrame) -> Mask:
        """Rows with the id or the group of one of these."""
        named = (
            pl.col(key).is_in(rows[key].implode()) & (pl.col(key) != NONE) for key in COLUMNS[:2]
        )
        return hashes.select(pl.any_horizontal(named)).to_series().to_numpy()

    held = partner >= first_held
    seen_in_training = pl.concat([old.trained, old.holdout.hashes.filter(old.holdout.reused)])
    was_trained = (partner >= 0) & (partner < old.trained.height)
    already = ~was_trained & (((partner >= 0) & ~held) | (~held & akin_to(current)))
    trained_on = was_trained | (~held & ~already & akin_to(seen_in_training))
    fresh = ~held & ~trained_on & ~already & ~akin_to(hashes.filter(held))
    if respelled and {file.sha256 for file in inputs} <= {
        f.sha256 for f in old.manifest.fitting.inputs
    } - {None}:
        trained_on, fresh = trained_on | fresh, np.zeros_like(fresh)
    is_repeat = ~hashes.select(pl.struct("id", "content").is_first_distinct()).to_series()
    fresh &= ~(is_repeat & (hashes["id"] != NONE)).to_numpy()

    groups = hashes["group"].to_numpy()
    kept = held & ~(np.isin(groups, current["group"].to_numpy()) & (groups != NONE))
    rng = generator(old.manifest.fitting.seed, Purpose.REPLICATES)
    kept[fresh] = one_per_group(number_groups(groups[fresh]), rng)
    reused = np.isin(partner - first_held, np.flatnonzero(old.holdout.reused[waiting]))
    objections = _copies(known, hashes.filter(kept & ~held))
    if matches.in_doubt:
        objections += _needs_ids(
            "some of these rows equal earlier ones, and without ids nothing shows whether they are "
            "the same rows. A wrong guess biases the calibration. Fit with --id COLUMN."
        )
    return Recognition(trained_on, already, kept, reused, held, objections)


def too_good(old: Bundle, added: Calibration) -> list[Objection]:
    """A last net for training rows that were edited beyond recognition: they score too well."""
    if old.model and (_nulls_score_lower(added, old.holdout) or _separates_better(added, old)):
        return _needs_ids(
            "the model does much better on these rows than fit found. If they are edited copies "
            "of training rows, the guarantee is void. Fit with --id COLUMN to spot those."
        )
    return []


def may_be_copies(old: Bundle, added: Calibration) -> bool:
    """Whether many new rows lie closer to known ones than those do to each other, or may."""
    measured = old.measured
    if not measured.is_whole or not measured.features.size or not len(added):
        return True
    scale = Scale.of(measured.features, ())
    known, new = (
        scale(measured.features),
        scale(added.drift_features[:: len(added) // _MOST_COMPARED + 1]),
    )
    some = np.arange(0, len(known), len(known) // _MOST_COMPARED + 1)
    close = np.nanquantile(nearest_other(known, some, measured.frame["group"].to_numpy()), _CLOSEST)
    return bool(np.mean(nearest(new, known)[1] <= close) > 2 * _CLOSEST)


def _needs_ids(message: str) -> list[Objection]:
    return [Objection(code="recycled_rows", message=message, refit=["--id", "COLUMN"])]


def _is_copy(
    old: Bundle, current: pl.DataFrame, hashes: pl.DataFrame, inputs: list[InputFile]
) -> bool:
    """Whether the new rows take in all of the earlier ones, or are just files seen before."""
    files = [
        *old.manifest.fitting.inputs,
        *old.manifest.fitting.train_only,
        *(f for run in old.manifest.calibrations for f in run.inputs),
    ]
    seen = {file.sha256 for file in files} - {None}
    earlier = [rows for rows in (old.trained, current, old.holdout.hashes) if rows.height]
    return all(file.sha256 in seen for file in inputs) or bool(contained(earlier[0], hashes).all())


def _copies(known: pl.DataFrame, fresh: pl.DataFrame) -> list[Objection]:
    """Each known row accounts for one new row, so a second copy of it passes for fresh."""
    copies = match(known, fresh.filter(pl.col("id") == NONE), is_copy=False).partner >= 0
    if copies.any():
        return _needs_ids(
            f"kept {counted(int(copies.sum()), 'row')} that repeat known ones once more. If "
            "the files overlap, the guarantee is void: pass each row once, or fit with --id COLUMN."
        )
    return []


def _nulls_score_lower(new: Calibration, before: Calibration) -> bool:
    """A one-sided Mann-Whitney test."""
    ours, theirs = new.reference.null_scores, before.reference.null_scores
    area = auroc(np.r_[ours, theirs], np.arange(len(ours) + len(theirs)) >= len(ours))
    if area is None:
        return False
    return bool(area - 0.5 > _SUSPICIOUS_Z * np.sqrt((1 / len(ours) + 1 / len(theirs)) / 12))


def _separates_better(new: Calibration, old: Bundle) -> bool:
    """AUROC against the cross-validated one, each with about the variance of a share."""
    fitting, hit = old.manifest.fitting, new.reference.hit[~new.reused]
    now, before = auroc(new.reference.scores[~new.reused], hit), fitting.cross_validated_auroc
    if now is None or before is None:
        return False
    sizes = np.array([hit.sum(), (~hit).sum(), max(fitting.hits, 1), fitting.nulls])
    middle = (now + before) / 2
    variance = middle * (1 - middle) * (1 / sizes).sum() / 3
    return bool(now - before > _SUSPICIOUS_Z * np.sqrt(variance) + 0.01)
