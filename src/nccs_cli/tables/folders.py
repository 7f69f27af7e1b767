"""Which files of a folder or an archive are its tables, and what to say of the others."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages, listed
from nccs_cli.tables.names import natural
from nccs_cli.tables.packing import PACKED_ENDING

SMILES_NAME = re.compile(rf"\.((cx)?smi(les)?|ism|usm|can){PACKED_ENDING}", re.IGNORECASE)
SDF_NAME = re.compile(rf"\.(sdf?|mol|mdl){PACKED_ENDING}", re.IGNORECASE)
JSON_LINES_NAME = re.compile(rf"\.(jsonl|ndjson){PACKED_ENDING}", re.IGNORECASE)
PARQUET_NAME = re.compile(rf"\.(parquet|parq|pq){PACKED_ENDING}", re.IGNORECASE)
_OTHER_NAME = re.compile(rf"\.(csv|tsv|tab|txt|xls[xmb]?|ods){PACKED_ENDING}", re.IGNORECASE)
_BINARY_NAME = re.compile(rf"\.(feather|arrow|ipc|zip|tar|tgz){PACKED_ENDING}", re.IGNORECASE)
_PAPERWORK = re.compile(
    r"^(read.?me|licen[cs]e|copying|changelog|(md5|sha\d*|check)sums?)\b"
    r"|\.(md|rst|pdf|html?|docx?|rtf|png|jpe?g|svg|md5|sha\d*|log)$",
    re.IGNORECASE,
)
_HIDDEN = (".", "_", "~$")


@dataclass(frozen=True)
class Skipped:
    """Files of a folder that are not read. `paperwork` is what surely holds no rows."""

    folder: str
    why: str
    data: Sequence[str]
    paperwork: Sequence[str] = ()

    def report(self, messages: Messages) -> None:
        if self.data:
            messages.warn(f"{self.why} {self.folder}, not {listed(self.data, 5)}.")
        if self.paperwork:
            messages.note(f"{self.folder}: skipped {listed(self.paperwork, 3)}.")


def is_row_wise(name: str) -> bool:
    """Whether the name alone shows a table that is neither Parquet nor Arrow."""
    return any(kind.search(name) for kind in (_OTHER_NAME, SMILES_NAME, SDF_NAME, JSON_LINES_NAME))


def files_in(folder: Path) -> tuple[list[Path], Skipped]:
    # A link to a folder is not followed, so it is named among what was skipped.
    found = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    names = {path.relative_to(folder).as_posix(): path for path in found}
    tables, skipped = choose(str(folder), names, [n for n in names if not names[n].is_file()])
    return [names[name] for name in tables], skipped


def choose(
    folder: str, names: Iterable[str], unreadable: Sequence[str] = ()
) -> tuple[list[str], Skipped]:
    """The Parquet files, or if there are none the other tables, or else the only file there is."""
    names = sorted(filter(is_visible, names), key=natural)
    paperwork = [name for name in names if _PAPERWORK.search(PurePosixPath(name).name)]
    data = _without(names, paperwork)
    usable = [n for n in _without(data, unreadable) if not PurePosixPath(n).name.startswith("_")]
    parquet = list(filter(PARQUET_NAME.search, usable))
    others = [name for name in usable if is_row_wise(name) or _BINARY_NAME.search(name)]
    tables = parquet or others or (usable if len(usable) == 1 else [])
    if not tables:
        holds = f", only {listed(names, 3)}" if names else ""
        raise NccsError(f"{folder} holds no tables{holds}.\nName the files themselves.")

    def whole(some: Iterable[str]) -> list[str]:
        return [f"{folder}/{name}" for name in some]

    why = "read only the Parquet files of" if parquet else "read only the tables of"
    return tables, Skipped(folder, why, whole(_without(data, tables)), paperwork)


def is_visible(name: str) -> bool:
    """Not what systems and tools leave behind, such as `_SUCCESS` or `__MACOSX/`."""
    *folders, file = PurePosixPath(name).parts or [""]
    is_table = is_row_wise(file) or bool(PARQUET_NAME.search(file))
    is_shown = not file.startswith(_HIDDEN) or (file.startswith("_") and is_table)
    return is_shown and not any(part.startswith(_HIDDEN) and part != ".." for part in folders)


def _without(names: Iterable[str], unwanted: Iterable[str]) -> list[str]:
    barred = set(unwanted)
    return [name for name in names if name not in barred]
