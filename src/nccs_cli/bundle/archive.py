"""The `.nccs` file: a zip archive of checksummed members. Opening one never runs code."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from hashlib import file_digest, sha256
from io import BufferedReader, BytesIO
from pathlib import Path

from pydantic import ValidationError

from nccs_cli.bundle.manifest import FORMAT_VERSION, Manifest
from nccs_cli.errors import NccsError
from nccs_cli.runtime.paths import local_path

LARGEST_UNPACKED = 2 * 2**30
_LARGEST_MANIFEST = 2**28
_MANIFEST, _MANIFEST_CHECKSUM = "manifest.json", "manifest.sha256"
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)


def pack(manifest: Manifest, members: Mapping[str, bytes]) -> bytes:
    """The archive's bytes. They hold no dates, so the same model always gives the same file."""
    checksums = {name: sha256(data).hexdigest() for name, data in members.items()}
    text = manifest.model_copy(update={"checksums": checksums}).model_dump_json(indent=1).encode()
    everything = {_MANIFEST: text, _MANIFEST_CHECKSUM: sha256(text).hexdigest().encode(), **members}
    if sum(map(len, everything.values())) > LARGEST_UNPACKED or len(text) > _LARGEST_MANIFEST:
        raise NccsError("the bundle would pass the limit of 2 GB.\nUse fewer rows or features.")
    packed = BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in everything.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unpack(path: Path) -> tuple[Manifest, dict[str, bytes], str]:
    """The manifest, the verified members, and the hash of the file. It is opened only once."""
    try:
        with local_path(path).open("rb") as opened:
            # A zip archive is read from its end, which a pipe does not allow.
            file = opened if opened.seekable() else _in_memory(path, opened)
            try:
                with zipfile.ZipFile(file) as archive:
                    manifest, members = _read(path, archive)
            except (*_UNREADABLE, OSError):
                raise damaged(path, "it is cut short, altered or not a bundle") from None
            file.seek(0)
            return manifest, members, file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise NccsError(f"could not read the bundle {path}: {error.strerror}.") from None


def damaged(path: Path, problem: str) -> NccsError:
    return NccsError(
        f"the bundle {path} is damaged: {problem}.\nRestore it from a copy, or run nccs fit again."
    )


def _in_memory(path: Path, pipe: BufferedReader) -> BytesIO:
    copy = BytesIO()
    while chunk := pipe.read(2**20):
        if copy.tell() == 0 and not chunk.startswith(b"PK"):
            break
        copy.write(chunk)
        if copy.tell() > LARGEST_UNPACKED:
            raise NccsError(f"the bundle {path} is larger than the limit of 2 GB.")
    return copy


def _read(path: Path, archive: zipfile.ZipFile) -> tuple[Manifest, dict[str, bytes]]:
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    if sum(sizes.values()) > LARGEST_UNPACKED or sizes.get(_MANIFEST, 0) > _LARGEST_MANIFEST:
        raise NccsError(f"the bundle {path} unpacks to more than the limit of 2 GB.")

    def read(name: str) -> bytes:
        if name not in sizes:
            raise damaged(path, f"it has no {name}")
        with archive.open(name) as member:
            return member.read(sizes[name])

    text = read(_MANIFEST)
    _check_format(path, json.loads(text))
    if sha256(text).hexdigest().encode() != read(_MANIFEST_CHECKSUM):
        raise damaged(path, f"{_MANIFEST} does not match its checksum")
    try:
        manifest = Manifest.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        raise damaged(path, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    members = {name: read(name) for name in manifest.checksums}
    for name, data in members.items():
        if sha256(data).hexdigest() != manifest.checksums[name]:
            raise damaged(path, f"{name} does not match its checksum")
    return manifest, members


def _check_format(path: Path, manifest: object) -> None:
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NccsError(
            f"the bundle {path} has format {version}, which is newer than this nccs can read "
            f"({FORMAT_VERSION}).\nUpgrade nccs."
        )
