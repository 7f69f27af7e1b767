"""What `fit` refuses, and what it warns of."""

from __future__ import annotations

from collections import defaultdict

import polars as pl

from nccs_cli.bundle.objections import MANY_REPLICATES
from nccs_cli.bundle.row_hashes import NONE
from nccs_cli.errors import NccsError
from nccs_cli.features.leaks import leaking_columns
from nccs_cli.features.schema import Schema
from nccs_cli.labeled.outcomes import Outcomes, observed_range
from nccs_cli.labeled.rows import Labeled
from nccs_cli.options import Training
from nccs_cli.runtime.messages import Messages, counted, listed, quoted
from nccs_cli.stats.arrays import Mask, Matrix

_FEWEST_TRAINING_ROWS = 20
_FEWEST_OF_EACH_KIND = 3
_FEWEST_DISAGREEING, _OFTEN = 10, 0.1
_MOST_REPLICATES = 8


def require_enough(
    labeled: Labeled, trains: Mask, calibrates: Mask, training: Training, messages: Messages
) -> None:
    """Refuse rows that cannot teach a score, or cannot calibrate one."""
    hit, learns = labeled.outcomes.hit, labeled.roles.score_column is None
    fewest = min((hit & trains).sum(), (~hit & trains).sum())
    if not len(hit):
        problem = "no labeled row is usable"
    elif hit.all():
        problem = "there are no nulls"
    elif learns and not hit.any():
        problem = "there are no hits"
    elif learns and (trains.sum() < _FEWEST_TRAINING_ROWS or fewest < _FEWEST_OF_EACH_KIND):
        problem = (
            f"there are too few rows to learn from (training needs {_FEWEST_TRAINING_ROWS}, "
            f"with {_FEWEST_OF_EACH_KIND} hits and {_FEWEST_OF_EACH_KIND} nulls)"
        )
    elif training.holdout and not (calibrates & ~hit).any():
        problem = "no null row was held out to calibrate"
    else:
        if not hit.any():
            messages.warn(f"no labeled row is a hit. {_what_is_there(labeled)}")
        return
    raise NccsError(
        f"{problem}.\n{_what_is_there(labeled)}\nCheck the target, or add labeled rows."
    )


def report_left_out(schema: Schema, left_out: dict[str, str], messages: Messages) -> None:
    by_reason = defaultdict(list)
    for name, reason in left_out.items():
        by_reason[reason].append(name)
    found = "; ".join(f"{listed(names)} ({reason})" for reason, names in by_reason.items())
    smiles = [name for name in left_out if "smiles" in name.lower()]
    hint = f" For molecules, pass --smiles {quoted(smiles[0])}." if smiles else ""
    if not schema.names:
        raise NccsError(
            f"no column is left to learn from{'. Left out: ' + found if found else ''}.\n"
            f"Name the features with --feature, or a ready score with --score-column.{hint}"
        )
    if left_out:
        say = messages.warn if smiles else messages.note
        say(f"not used as features: {found}. To use one, name it with --feature.{hint}")


def warn_of_leaks(schema: Schema, matrix: Matrix, outcomes: Outcomes, messages: Messages) -> None:
    for name in leaking_columns(schema, matrix, list(outcomes.values.T), outcomes.hit):
        messages.warn(
            f"{quoted(name)} all but determines the response. If it is not known before a "
            f"candidate is tested, refit with --drop {quoted(name)}."
        )


def note_repeated_features(hashes: pl.DataFrame, matrix: Matrix, messages: Messages) -> None:
    """Whether they matter depends on the candidates, so it is `select` that doubts."""
    if not matrix.size or (hashes["group"] != NONE).any():
        return
    distinct = len({row.tobytes() for row in matrix})
    repeats = hashes.height - distinct
    # With far fewer distinct rows than that, the features are discrete and repeat by chance.
    if distinct > hashes.height / _MOST_REPLICATES and repeats > MANY_REPLICATES * hashes.height:
        messages.note(
            f"{counted(repeats, 'labeled row')} repeat the features of another. If they are "
            "replicates and the candidates are new, the guarantee needs --group COLUMN."
        )


def note_disagreeing_forms(labeled: Labeled, smiles: str, messages: Messages) -> None:
    """Forms of one parent get one score, so where they differ, the model must miss."""
    rows = pl.DataFrame(
        {
            "parent": labeled.structures,
            "form": labeled.cells.text(smiles),
            "hit": labeled.outcomes.hit,
        }
    )
    has_stereo = pl.col("form").str.contains(r"[@/\\]").any()
    parents = rows.group_by("parent").agg(
        has_isomers=has_stereo & (pl.col("form").n_unique() > 1),
        disagree=pl.col("hit").n_unique() > 1,
    )
    disagree = parents.filter("has_isomers")["disagree"]
    if disagree.sum() >= max(_FEWEST_DISAGREEING, _OFTEN * len(disagree)):
        messages.warn(
            f"stereoisomers disagree on the target for {disagree.sum():,} of the {len(disagree):,} "
            "structures that have several. The model gives them one score, so test each isomer."
        )


def _what_is_there(labeled: Labeled) -> str:
    hits, counts = int(labeled.outcomes.hit.sum()), labeled.counts
    found = f"{counted(hits, 'hit')} and {counted(len(labeled) - hits, 'null')}"
    seen = observed_range(labeled.cells, labeled.target, labeled.outcomes)
    files = ", ".join(file.name for file in labeled.inputs[:3])
    return f"{files}: {counted(counts.rows, 'row')}, with {found} for {labeled.target}; {seen}."
