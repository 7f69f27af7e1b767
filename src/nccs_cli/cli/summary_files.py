"""The files that go with a result: `--summary` and `--report`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from nccs_cli.cli.console import write_json
from nccs_cli.errors import UsageError
from nccs_cli.runtime.files import check_destinations, replacing
from nccs_cli.runtime.libraries import require_extra
from nccs_cli.tables.sources import files_named

if TYPE_CHECKING:
    from nccs_cli.screening.selection import Selection
    from nccs_cli.workflows.evaluate import Evaluation


@dataclass(frozen=True)
class SummaryFiles:
    summary: Path | None
    report: Path | None

    def check(
        self,
        inputs: Sequence[str],
        also_read: Sequence[Path | None] = (),
        also_written: Sequence[Path | None] = (),
    ) -> None:
        """Refuse, before any work, what would fail at the end."""
        ours = [path for path in (self.summary, self.report) if path]
        if Path("-") in ours:
            raise UsageError("--summary and --report take the name of a file, not -.")
        if self.report:
            require_extra("report")
        if ours:
            others = [path for path in also_written if path != Path("-")]
            check_destinations([*others, *ours], [*files_named(inputs), *filter(None, also_read)])

    def write(self, result: Selection | Evaluation) -> None:
        if self.report:
            from nccs_cli.report.pages import render

            page = render(result)
            with replacing(self.report) as stream:
                stream.write(page.encode(errors="replace"))
        if self.summary:
            write_json(self.summary, result.summary)
