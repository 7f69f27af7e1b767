"""A bundle in a few lines, as `fit`, `calibrate` and `inspect` show it."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nccs_cli.cli.console import say, say_facts
from nccs_cli.runtime.messages import counted, quoted

Description = dict[str, Any]


def show_bundle(about: Description, *, stderr: bool = True) -> None:
    version = f", version {about['version']}" if about["version"] else ""
    say(f"Model for {full_target(about)}{version}", "bold", stderr=stderr)
    say_facts([("bundle", about["path"]), *_rows(about), *_score(about)], stderr=stderr)


def show_stored(about: Description, store: Path | None, bundle: Path | None) -> None:
    """A bundle that has just been written, and the next command to type."""
    show_bundle(about)
    words = ["--bundle", str(bundle)] if bundle else ["--target", about["target"]]
    words += ["--store", str(store)] if store and not bundle else []
    where = shlex.join(words)
    if about["doubts"]:
        say("Every selection will be in doubt until the warnings above are mended.", "bold")
    elif about["null_calibration_rows"]:
        say(f"Next: nccs select {where} --q 0.1 CANDIDATES", "bold")
    else:
        say(f"Next: nccs calibrate {where} FRESH_LABELED_ROWS", "bold")
        say(f"Or:   nccs pilot {where} CANDIDATES -o DIR", "bold")


def full_target(about: Description) -> str:
    is_single = len(about["responses"]) == 1
    return (f"{about['responses'][0]} in " if is_single else "") + str(about["target"])


def _rows(about: Description) -> Iterator[tuple[str, str]]:
    fitting = about["fitting"]
    yield "labeled rows", _accounting(fitting["labeled"], fitting["replicates_set_aside"])
    if fitting["train_only"]:
        yield "only training", ", ".join(file["name"] for file in fitting["train_only"])
    if not about["roles"]["score_column"]:
        reused = fitting["reused_hits"]
        also = f", and {counted(reused, 'held-out hit')} reused" if reused else ""
        yield "training", _split(fitting["hits"], fitting["nulls"]) + also
    for run in about["calibrations"][-3:]:
        seen = (
            f"{run['trained_on']:,} trained on, {run['already_calibrating']:,} already calibrating"
        )
        rows = _accounting(run["labeled"], run["replicates_set_aside"])
        yield "calibrated on", f"{run['inputs'][0]['name']}: {rows}; {seen}, {run['added']:,} added"
    nulls = about["null_calibration_rows"]
    yield "calibration", _split(about["calibration_rows"] - nulls, nulls) if nulls else "none yet"
    if nulls:
        yield "smallest p-value", f"{about['smallest_p_value']:.2g} (1/{nulls + 1:,})"


def _score(about: Description) -> Iterator[tuple[str, str]]:
    fitting, roles = about["fitting"], about["roles"]
    if roles["score_column"]:
        better = "lower" if roles["lower_is_better"] else "higher"
        yield "score", f"the column {quoted(roles['score_column'])}; {better} is better"
    else:
        yield "score", f"{fitting['recipe']}: {fitting['settings']}"
        yield "features", _features(about)
    areas = {"held out": about["auroc"], "cross-validated": fitting["cross_validated_auroc"]}
    if shown := [f"{area:.3f} {how}" for how, area in areas.items() if area is not None]:
        yield "AUROC", ", ".join(shown)
    if leading := about["leading_features"][:5]:
        yield "leading features", ", ".join(f"{f['name']} ({f['share']:.0%})" for f in leading)


def _features(about: Description) -> str:
    kinds = [column["kind"] for column in about["features"]]
    parts = [counted(kinds.count(kind), f"{kind} column") for kind in dict.fromkeys(kinds)]
    if molecules := about["molecules"]:
        parts += [
            f"molecules from {quoted(molecules['column'])} (RDKit {molecules['rdkit_version']})"
        ]
    return ", ".join(parts)


def _accounting(counts: dict[str, int], set_aside: int) -> str:
    fates = {
        "rejected": counts["rejected"],
        "with no response": counts["blank_response"],
        "set aside as replicates": set_aside,
    }
    lost = [f"{number:,} {fate}" for fate, number in fates.items() if number]
    text = f"{counts['rows']:,}"
    if lost:
        text += f" = {counts['usable'] - set_aside:,} usable + {' + '.join(lost)}"
    if counts["censored"]:
        text += f" ({counts['censored']:,} censored, {counts['undecided']:,} of them undecided)"
    return text


def _split(hits: int, nulls: int) -> str:
    return f"{counted(hits, 'hit')} and {counted(nulls, 'null')}"
