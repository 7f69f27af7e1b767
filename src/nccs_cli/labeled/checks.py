"""What `fit` refuses, and what it warns of."""

from __future__ import annotations

from collections import defaultdict

import polars as pl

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
_MANY_REPLICATES = 0.05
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


def warn_of_replicates(
    hashes: pl.DataFrame, matrix: Matrix, labeled: Labeled, messages: Messages
) -> None:
    """Replicates on both sides of the split make the nulls look easier than new ones will be."""
    if labeled.roles.score_column or (hashes["group"] != NONE).any():
        return
    ids = hashes["id"].filter(hashes["id"] != NONE)
    repeats, what = len(ids) - ids.n_unique(), "id"
    distinct = len({row.tobytes() for row in matrix})
    # With far fewer distinct rows than that, the features are discrete and repeat by chance.
    if not repeats and distinct > hashes.height / _MOST_REPLICATES:
        repeats, what = hashes.height - distinct, "features"
    if repeats > _MANY_REPLICATES * hashes.height:
        say = messages.warn if what == "id" else messages.note
        say(
            f"{counted(repeats, 'labeled row')} repeat the {what} of another. If they are "
            "replicates and the candidates are new, the guarantee needs --group COLUMN."
        )


def _what_is_there(labeled: Labeled) -> str:
    hits, counts = int(labeled.outcomes.hit.sum()), labeled.counts
    found = f"{counted(hits, 'hit')} and {counted(len(labeled) - hits, 'null')}"
    seen = observed_range(labeled.cells, labeled.target, labeled.outcomes)
    files = ", ".join(file.name for file in labeled.inputs[:3])
    return f"{files}: {counted(counts.rows, 'row')}, with {found} for {labeled.target}; {seen}."
