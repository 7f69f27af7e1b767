"""The tables inside zip and tar archives, however they are nested.

Text streams out of a zip archive as it does out of a gzip file. Whatever must be read out of order
is first copied to scratch space, under a name of ours and within one limit for the whole input.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from nccs_cli.errors import NccsError
from nccs_cli.runtime.files import Scratch, spilling
from nccs_cli.tables.folders import Skipped, choose, is_visible
from nccs_cli.tables.formats.signatures import COLUMNAR, WORKBOOK, ZIP
from nccs_cli.tables.packing import LARGEST_UNPACKED, File, damaged, open_member, reading

_DEEPEST = 4
_MOST_MEMBERS = 100_000
# Opening an archive once for each of many small members would take long.
_SMALL = 2**20
_WORKBOOK_PART = re.compile(r"(?i)xl[/\\]workbook\.(xml|bin)|content\.xml")
_WORKBOOK_NAME = re.compile(r"(?i)\.(xls[xmb]?|ods)$")


@dataclass
class Unpacker:
    """Unpacks one input. Members named as one of the `loose` files beside it are its copies."""

    scratch: Scratch
    loose: Collection[str] = ()
    skipped: list[Skipped] = field(default_factory=list)
    room: int = LARGEST_UNPACKED
    members: int = 0

    def tables(self, file: File, depth: int = 0) -> Iterator[File]:
        """The file itself, unless it is an archive. Only text is left packed."""
        with file.open() as (stream, is_verbatim, _):
            start = stream.read(262)
        is_tar = start[257:] == b"ustar" and b"\0" in start[:257]
        if not is_verbatim and start.startswith((*COLUMNAR, *WORKBOOK, *ZIP)):
            with file.open() as (stream, _, _):
                file = File(file.name, self._copy(file.name, stream))
        if not (is_tar or (start.startswith(ZIP) and not _is_workbook(file))):
            yield file
            return
        if depth == _DEEPEST:
            raise NccsError(f"{file.name} lies {_DEEPEST} archives deep.\nUnpack it first.")
        for member in self._tar(file) if is_tar else self._zip(file):
            yield from self.tables(member, depth + 1)

    def _zip(self, file: File) -> list[File]:
        found = []
        with reading(file.name), zipfile.ZipFile(file.path) as archive:
            members: dict[str, zipfile.ZipInfo] = {}
            for member in archive.infolist():
                if not member.is_dir():
                    members[self._admit(file, member.filename, members)] = member
            for key in self._choose(file, members):
                name, member = f"{file.name}/{key}", members[key]
                if member.file_size > _SMALL or self.room < LARGEST_UNPACKED / 2:
                    found.append(File(name, file.path, member.filename))
                    continue
                with reading(name), open_member(name, archive, member.filename) as stream:
                    found.append(File(name, self._copy(name, stream)))
        return found

    def _tar(self, file: File) -> list[File]:
        import tarfile

        copies: dict[str, Path] = {}
        links = []
        try:
            with file.open() as (stream, _, _), tarfile.open(fileobj=stream, mode="r|") as archive:
                for member in archive:
                    key = self._admit(file, member.name, copies)
                    self._check_room(file.name, member.size)
                    if member.isfile() and is_visible(key):
                        copies[key] = self._copy(file.name, archive.extractfile(member))
                    elif not member.isdir():
                        links.append(key)
                # The checksum of a packed stream is at its very end.
                stream.read(_SMALL)
        except tarfile.TarError as error:
            raise damaged(file.name, error) from None
        chosen = self._choose(file, [*copies, *links], links)
        return [File(f"{file.name}/{key}", copies[key]) for key in chosen]

    def _admit(self, file: File, member: str, earlier: Collection[str]) -> str:
        key = PurePosixPath(member.replace("\\", "/")).as_posix().lstrip("/")
        self.members += 1
        if self.members > _MOST_MEMBERS:
            raise NccsError(f"{file.name} holds over {_MOST_MEMBERS:,} files.\nUnpack it first.")
        if key in earlier:
            raise NccsError(f"{file.name} holds {key} twice.\nUnpack the one that you mean.")
        return key

    def _choose(self, file: File, names: Collection[str], links: Collection[str] = ()) -> list[str]:
        tables, skipped = choose(file.name, names, list(links))
        copies = [name for name in tables if PurePosixPath(name).name in self.loose]
        self.skipped += [skipped, Skipped(file.name, "read the unpacked files beside", copies)]
        return [name for name in tables if PurePosixPath(name).name not in self.loose]

    def _copy(self, name: str, stream: Any) -> Path:
        path = self.scratch.new_path()
        with spilling(self.scratch.folder), path.open("wb") as copy:
            while True:
                with reading(name):
                    chunk = stream.read(_SMALL)
                if not chunk:
                    return path
                self._check_room(name, len(chunk))
                self.room -= copy.write(chunk)

    def _check_room(self, name: str, size: int) -> None:
        if size > self.room:
            raise NccsError(f"{name} unpacks to more than the limit of 2 GB.\nUnpack it first.")


def _is_workbook(file: File) -> bool:
    if _WORKBOOK_NAME.search(file.name) and not zipfile.is_zipfile(file.path):
        return True
    with reading(file.name), zipfile.ZipFile(file.path) as archive:
        return any(map(_WORKBOOK_PART.fullmatch, archive.namelist()))
