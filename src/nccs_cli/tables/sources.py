"""From what the user names (files, folders, archives, globs, `-` or frames) to open tables."""

from __future__ import annotations

import glob
import os
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from nccs_cli.errors import NccsError, UsageError
from nccs_cli.options import Reading
from nccs_cli.runtime.files import PathLike, Scratch, spilling
from nccs_cli.runtime.messages import Messages
from nccs_cli.runtime.paths import local_path
from nccs_cli.tables.archives import Unpacker
from nccs_cli.tables.folders import Skipped, files_in, is_row_wise
from nccs_cli.tables.formats.detection import open_table
from nccs_cli.tables.formats.frames import ArrowLike, FrameTable, as_frame
from nccs_cli.tables.names import check_repeats, natural
from nccs_cli.tables.packing import File
from nccs_cli.tables.table import Table

Input = PathLike | pl.DataFrame | pl.LazyFrame | ArrowLike
Inputs = Input | Sequence[Input]


@dataclass(frozen=True)
class Source:
    """One file or frame. `stamp` is the file's size and time, by which a change is noticed.

    What came out of an archive has that as its `origin`. It is the `member` of the zip archive at
    `content`, or else `content` is a copy of it.
    """

    name: str
    content: Path | pl.DataFrame
    stamp: tuple[int, int] | None = None
    partition: Mapping[str, str | None] = field(default_factory=dict)
    skipped: Sequence[Skipped] = ()
    member: str | None = None
    origin: Path | None = None

    def open(self, options: Reading, expected: Collection[str], messages: Messages) -> Table:
        """The format is told from the content. `expected` names help to find the header."""
        for skipped in self.skipped:
            skipped.report(messages)
        table: Table
        if isinstance(self.content, pl.DataFrame):
            table = FrameTable.of(self.name, self.content, self.content.columns)
        else:
            file = File(self.name, self.content, self.member)
            table = open_table(file, self.partition, options, expected, messages)
        check_repeats(table.name, table.columns, expected, messages)
        return table

    def check_unchanged(self) -> None:
        """Refuse a file that was rewritten while it was being read."""
        if isinstance(self.content, Path) and _stamp(self.content) != self.stamp:
            raise changed(self.name)


def changed(name: str) -> NccsError:
    return NccsError(f"{name} changed while it was being read.\nRun again once it is complete.")


def find_sources(inputs: Inputs, scratch: Scratch) -> list[Source]:
    """Every input once, in the order given. Pipes are copied, so that they can be read twice."""
    items = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    sources: list[Source] = []
    seen: set[object] = set()
    for number, item in enumerate(items, 1):
        if not isinstance(item, str | os.PathLike):
            name = "the frame" if len(items) == 1 else f"frame {number}"
            sources.append(Source(name, as_frame(name, item)))
            continue
        files = list(_expand(os.fspath(item), scratch))
        loose, first, skipped = {Path(file.name).name for file in files}, len(sources), []
        for file in files:
            if file.content not in seen:
                seen.add(file.content)
                unpacker = Unpacker(scratch, loose)
                sources += _unpacked(file, unpacker)
                skipped += [*file.skipped, *unpacker.skipped]
        if sources[first:]:
            sources[first] = replace(sources[first], skipped=skipped)
    if not sources:
        raise UsageError("no input was given. Name a file, a folder or a glob.")
    return sources


def paths_of(sources: Sequence[Source]) -> list[Path]:
    return [s.origin or s.content for s in sources if isinstance(s.content, Path)]


def files_named(names: Sequence[str]) -> list[Path]:
    """The regular files that these inputs stand for, without reading any pipe."""
    return paths_of([file for name in names if not _is_pipe(name) for file in _files(name)])


def rule_out_parquet(names: Sequence[str]) -> bool:
    """Whether the names alone show that no input is Parquet."""
    return all(map(is_row_wise, names))


def _unpacked(source: Source, unpacker: Unpacker) -> list[Source]:
    assert isinstance(source.content, Path)
    whole = File(source.name, source.content)
    files = list(unpacker.tables(whole))
    if files == [whole]:
        return [replace(source, skipped=())]
    return [
        Source(
            file.name,
            file.path,
            _stamp(file.path),
            {**source.partition, **_partition(file.name[len(source.name) :].split("/")[:-1])},
            member=file.member,
            origin=source.content,
        )
        for file in files
    ]


def _expand(name: str, scratch: Scratch) -> Iterator[Source]:
    if name == "-":
        yield _spooled("standard input", None, scratch)
    elif _is_pipe(name):
        yield _spooled(name, Path(name), scratch)
    else:
        yield from _files(name)


def _is_pipe(name: str) -> bool:
    path = local_path(name)
    return name == "-" or (_stamp(path) is not None and not path.is_file() and not path.is_dir())


def _files(name: str) -> Iterator[Source]:
    """A name that exists is never taken for a glob, since it may hold brackets."""
    is_glob = not (name and _stamp(Path(name)))
    found = glob.glob(name, recursive=True) if is_glob else [name]  # noqa: PTH207
    if not found:
        raise NccsError(f"there is no file {name}.\nCheck the name and the current folder.")
    for match in map(Path, sorted(found, key=natural)):
        files, skipped = files_in(match) if match.is_dir() else ([match], None)
        for file in files:
            # Only the folders that the user did not spell out can be partitions.
            folders = [part for part in file.parent.parts if part not in Path(name).parts]
            said = [skipped] if skipped and file == files[0] else []
            yield Source(str(file), file.resolve(), _stamp(file), _partition(folders), said)


def _spooled(name: str, pipe: Path | None, scratch: Scratch) -> Source:
    if pipe is None and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("- reads standard input, but nothing is piped in.")
    copy = scratch.new_path()
    with (
        spilling(scratch.folder),
        copy.open("wb") as target,
        pipe.open("rb") if pipe else open(sys.stdin.fileno(), "rb", closefd=False) as stream,
    ):
        shutil.copyfileobj(stream, target)
    return Source(name, copy, _stamp(copy))


def _partition(folders: Sequence[str]) -> dict[str, str | None]:
    pairs = (map(unquote, part.split("=", 1)) for part in folders if "=" in part[1:])
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
