"""A guarantee by construction: freeze the best candidates, and draw a random plate from them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import polars as pl

from nccs_cli.bundle.manifest import Roles
from nccs_cli.bundle.model import Bundle
from nccs_cli.bundle.pilot_folder import PilotFolder, PilotManifest, is_pilot, require_new
from nccs_cli.bundle.rescoring import for_installed_rdkit
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.features.schema import Schema
from nccs_cli.labeled.dataset import target_of
from nccs_cli.options import PILOT_SIZE, Carrying, Reading, Scanning, Training, require_count, takes
from nccs_cli.runtime.files import PathLike, Scratch, check_destinations
from nccs_cli.runtime.messages import Messages, counted, listed
from nccs_cli.runtime.paths import local_path
from nccs_cli.screening.delivery import warn_of_formulas
from nccs_cli.screening.explain import Explainer
from nccs_cli.screening.request import Request
from nccs_cli.screening.scorer import Scorer
from nccs_cli.screening.screen import Screen
from nccs_cli.screening.shortlist import ADDED, NO_CALIBRATION, RESERVED, freeze, plate, with_draw
from nccs_cli.screening.summary import provenance
from nccs_cli.stats.designs import SHORTLIST_PER_DRAWN_ROW
from nccs_cli.tables.formulas import defuse
from nccs_cli.tables.sources import Inputs, find_sources, paths_of
from nccs_cli.tables.table import MOLECULE
from nccs_cli.workflows.select import find_model


class Design(TypedDict):
    """The content of `--summary`."""

    rows: int
    candidates: int
    rejected: int
    already_measured: int
    shortlist: int
    size: int
    target: str
    responses: list[str]
    smallest_q: float
    warnings: list[str]
    notes: list[str]
    provenance: dict[str, Any]


@dataclass(frozen=True)
class Pilot:
    """`rows` are those to measure, as in measure.csv."""

    rows: pl.DataFrame
    summary: Design


@takes(Scanning, Carrying, Training, Reading)
def pilot(
    candidates: Inputs,
    *,
    output: PathLike,
    size: int = PILOT_SIZE,
    shortlist: int | None = None,
    store: PathLike | None = None,
    bundle: Bundle | PathLike | None = None,
    labeled: Inputs | None = None,
    **options: Any,
) -> Pilot:
    """Freeze the best `shortlist` candidates in a new folder, and draw `size` of them to measure.

    The keywords are the options of `nccs pilot`. The model is found as `select` finds it, except
    that a `score_column` needs no labeled rows. Once the results are in, `select` takes the folder.
    """
    has_only_a_score = labeled is None and bundle is None and bool(options.get("score_column"))
    request = Request.of(candidates, options, trains=labeled is not None or has_only_a_score)
    folder, messages = local_path(output), Messages()
    _check(request, folder, size, shortlist)
    with Scratch(request.scanning.temp_dir) as scratch:
        sources = find_sources(candidates, scratch)
        if has_only_a_score and request.training:
            check_destinations(request.destinations, paths_of(sources))
            model, target, scorer = None, target_of(request.training), _given(request.training)
        else:
            model = find_model(request, sources, bundle, store, labeled, scratch, messages)
            model = for_installed_rdkit(model, request.threads, messages)
            target, scorer = model.target, Scorer.of(model, request.processes)
        screen = Screen.open(request, scorer, sources, scratch, messages, ADDED, RESERVED)
        if lost := [name for name in scorer.schema.inputs if not screen.output_name(name)]:
            messages.note(
                f"--keep leaves out {listed(lost)}, which fit --train-only would need "
                "to learn from this plate."
            )

        scan = screen.run(
            screen.scanner(NO_CALIBRATION, model.measured if model else None), messages
        )
        if scan.candidates <= size:
            raise NccsError(
                f"there are {counted(scan.candidates, 'candidate')}, so a pilot of {size:,} "
                "would leave none to select.\nMeasure them all, or lower --size."
            )
        wanted = shortlist or SHORTLIST_PER_DRAWN_ROW * size
        rows = with_draw(
            freeze(screen, scan, wanted, Explainer.of(scorer, model), messages), size, request.seed
        )

    about, roles, molecules = (
        model.describe() if model else None,
        scorer.roles,
        scorer.schema.molecules,
    )
    manifest = PilotManifest(
        target=str(target),
        seed=request.seed,
        size=size,
        shortlist=rows.height,
        roles=roles,
        columns=[name for name in screen.columns.carried if name not in MOLECULE],
        id_column=screen.output_name(roles.id) if roles.id else None,
        smiles_column=screen.output_name(molecules.column) if molecules else None,
        model=about,
        provenance=provenance(request, about, sources),
    )
    score = screen.output_name(roles.score_column) if roles.score_column else None
    blind = [name for name in manifest.columns if name != score]
    to_measure = plate(rows, blind, target.responses, list(filter(None, [roles.relation_column])))
    PilotFolder(folder, manifest, rows).save(_as_written(to_measure, request, messages))
    summary = Design(
        rows=scan.candidates + scan.rejected,
        candidates=scan.candidates,
        rejected=scan.rejected,
        already_measured=scan.already_measured,
        shortlist=rows.height,
        size=size,
        target=target.short,
        responses=target.responses,
        smallest_q=1 / (size + 1),
        warnings=messages.warnings,
        notes=messages.notes,
        provenance=manifest.provenance,
    )
    return Pilot(to_measure, summary)


def _check(request: Request, folder: Path, size: int, shortlist: int | None) -> None:
    require_count("--size", size)
    if shortlist is not None and shortlist <= size:
        raise UsageError(
            f"--shortlist must be above --size, {size:,}, or no row is left to select."
        )
    if request.scanning.weight_column:
        raise UsageError("a pilot is a random draw, so it takes no weights.")
    if any(map(is_pilot, request.inputs)):
        raise UsageError("that folder is a pilot already. Give it to nccs select.")
    if str(folder) == "-":
        raise UsageError("-o takes the name of a new folder, not -.")
    require_new(folder)
    if any(path and path.resolve() == folder.resolve() for path in request.destinations):
        raise UsageError(f"-o and --rejects both name {folder}.")


def _given(training: Training) -> Scorer:
    roles = Roles(
        **{name: getattr(training, name) for name in Roles.model_fields if hasattr(training, name)}
    )
    return Scorer(Schema(), roles, None, [], 1)


def _as_written(rows: pl.DataFrame, request: Request, messages: Messages) -> pl.DataFrame:
    if request.writing.raw_text:
        return rows
    (rows, in_cells), (header, in_header) = (
        defuse(rows),
        defuse(pl.DataFrame({"name": rows.columns})),
    )
    warn_of_formulas(in_cells + in_header, messages)
    return pl.DataFrame(
        [column.alias(name) for column, name in zip(rows, header["name"], strict=True)]
    )
