"""From what the user names (files, folders, globs, `-` or frames) to open tables."""

from __future__ import annotations

import glob
import os
import re
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from nccs_cli.errors import NccsError, UsageError
from nccs_cli.options import Reading
from nccs_cli.runtime.files import PathLike, Scratch, spilling
from nccs_cli.runtime.messages import Messages, listed
from nccs_cli.runtime.paths import local_path
from nccs_cli.tables.formats.delimited import DelimitedTable
from nccs_cli.tables.formats.frames import FrameTable, ParquetTable
from nccs_cli.tables.formats.sdf import SdfTable, is_sdf
from nccs_cli.tables.table import Table
from nccs_cli.tables.text.decoding import TextFile

Input = PathLike | pl.DataFrame | pl.LazyFrame
Inputs = Input | Sequence[Input]

_PARQUET = re.compile(r"\.(parquet|pq)$", re.IGNORECASE)
_READABLE = re.compile(r"\.(csv|tsv|txt|smi|sdf|xlsx?)(\.(gz|zst|bz2|xz))?$", re.IGNORECASE)
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Source:
    """One file or frame. `stamp` is the file's size and time, by which a change is noticed."""

    name: str
    content: Path | pl.DataFrame
    stamp: tuple[int, int] | None = None
    partition: Mapping[str, str | None] = field(default_factory=dict)
    passed_over: Sequence[Path] = ()

    def open(self, options: Reading, expected: Collection[str], messages: Messages) -> Table:
        """The format is told from the content. `expected` names help to find the header."""
        if self.passed_over:
            messages.warn(
                f"read only the Parquet files of a folder, not {listed(self.passed_over, 3)}."
            )
        if isinstance(self.content, pl.DataFrame):
            return FrameTable.of(self.name, self.content, self.content.columns)
        try:
            with self.content.open("rb") as stream:
                magic = stream.read(4)
        except OSError as error:
            raise NccsError(f"could not read {self.name}: {error.strerror}.") from None
        if magic == b"PAR1" or _PARQUET.search(self.name):
            return ParquetTable.open(self.name, self.content, self.partition)
        if magic in _WORKBOOK_MAGIC:
            from nccs_cli.tables.formats.workbook import open_workbook

            return open_workbook(self.name, self.content, options, expected, messages)
        file = TextFile(self.name, self.content, options.encoding, messages)
        return SdfTable.open(file) if is_sdf(file) else DelimitedTable.open(file, options, expected)

    def check_unchanged(self) -> None:
        """Refuse a file that was rewritten while it was being read."""
        if isinstance(self.content, Path) and _stamp(self.content) != self.stamp:
            raise changed(self.name)


def changed(name: str) -> NccsError:
    return NccsError(f"{name} changed while it was being read.\nRun again once it is complete.")


def find_sources(inputs: Inputs, scratch: Scratch) -> list[Source]:
    """Every input once, in the order given. Pipes are copied, so that they can be read twice."""
    items = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    sources: dict[object, Source] = {}
    for number, item in enumerate(items, 1):
        if isinstance(item, pl.DataFrame | pl.LazyFrame):
            name = "the frame" if len(items) == 1 else f"frame {number}"
            sources[number] = Source(
                name, item.collect() if isinstance(item, pl.LazyFrame) else item
            )
        elif isinstance(item, str | os.PathLike):
            for source in _expand(os.fspath(item), scratch):
                sources.setdefault(source.content, source)
        else:
            raise UsageError(
                f"an input must be a path or a Polars frame, not {type(item).__name__}."
            )
    if not sources:
        raise UsageError("no input was given. Name a file, a folder or a glob.")
    return list(sources.values())


def paths_of(sources: Sequence[Source]) -> list[Path]:
    return [source.content for source in sources if isinstance(source.content, Path)]


def files_named(names: Sequence[str]) -> list[Path]:
    """The regular files that these inputs stand for, without reading any pipe."""
    return paths_of([file for name in names if not _is_pipe(name) for file in _files(name)])


def rule_out_parquet(names: Sequence[str]) -> bool:
    """Whether the names alone show that no input is Parquet."""
    return all(map(_READABLE.search, names))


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
    for match in map(Path, sorted(found, key=_natural)):
        files, passed_over = _files_in(match) if match.is_dir() else ([match], [])
        for file in files:
            # Only the folders that the user did not spell out can be partitions.
            folders = [part for part in file.parent.parts if part not in Path(name).parts]
            yield Source(str(file), file.resolve(), _stamp(file), _partition(folders), passed_over)


def _files_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """A folder's Parquet files, or if it has none, its other tables. Then any tables left over."""
    visible = [
        path
        for path in sorted(folder.rglob("*"), key=lambda path: _natural(str(path)))
        if path.is_file()
        and not any(part.startswith((".", "_", "~$")) for part in path.relative_to(folder).parts)
    ]
    parquet = [path for path in visible if _PARQUET.search(path.name)]
    others = [path for path in visible if _READABLE.search(path.name)]
    if not parquet and not others:
        raise NccsError(f"the folder {folder} holds no tables.\nName the files with a glob.")
    return (parquet, others) if parquet else (others, [])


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


def _natural(name: str) -> list[str]:
    """A sort key under which part-2 comes before part-10."""
    return [piece.zfill(30) if piece.isdigit() else piece for piece in re.split(r"(\d+)", name)]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
