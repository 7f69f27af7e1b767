"""Files that appear whole or not at all, and scratch space that does not outlive its run.

A process that is killed outright cannot tidy up. So every temporary file and folder is locked
while in use, and the next run on the same host removes those whose lock has been let go.
"""

from __future__ import annotations

import os
import secrets
import shutil
import socket
import sys
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from nccs_cli.errors import NccsError
from nccs_cli.runtime.paths import copy_access, is_stream, local_path, open_stream

PathLike = str | os.PathLike[str]

_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"
_SECONDS_TO_TAKE_A_LOCK = 2


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file that replaces `path` only once it is complete and on disk."""
    with explained(local_path(path)):
        if is_stream(path):
            with open_stream(path) as stream:
                yield stream
            return
        path = path.resolve()
        with draft_in(path.parent) as draft:
            copy_access(path, draft.path)
            yield draft.stream
            draft.finish().replace(path)


@dataclass(frozen=True)
class Draft:
    """A hidden file. Where locks are mandatory, as on SMB, only the `stream` that holds its lock
    can write to it."""

    path: Path
    stream: BinaryIO

    def finish(self) -> Path:
        """Wait until the disk has the file, and let go of it so that it can be given its name."""
        self.stream.flush()
        os.fsync(self.stream.fileno())
        # A file that has just changed is not taken for an abandoned one.
        with suppress(OSError):
            os.utime(self.path)
        self.stream.close()
        return self.path


@contextmanager
def draft_in(folder: Path) -> Iterator[Draft]:
    """An empty draft. It is removed at the end unless it has been renamed."""
    _sweep(folder, f".nccs-{_HOST}-*.tmp")
    path = folder / f".nccs-{_HOST}-{secrets.token_hex(6)}.tmp"
    try:
        with path.open("xb") as stream:
            _lock(stream.fileno(), wait=True)
            yield Draft(path, stream)
    finally:
        with suppress(OSError):
            path.unlink()


@contextmanager
def explained(
    path: Path, remedy: str = "Free some space or choose another place."
) -> Iterator[None]:
    """Turn a failure to write into an error that names the place."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise NccsError(
            f"could not write to {path}: {error.strerror or error}.\n{remedy}"
        ) from None


class Scratch(ExitStack):
    """A temporary folder, made on first use and removed on exit."""

    def __init__(self, parent: PathLike | None = None) -> None:
        super().__init__()
        self._parent = local_path(parent) if parent else None
        self._folder: Path | None = None
        self._files = 0

    @property
    def folder(self) -> Path:
        if self._folder is None:
            parent = Path(self._parent or tempfile.gettempdir()).absolute()
            _sweep(parent, f"nccs-{_HOST}-*")
            with spilling(parent):
                self._folder = Path(tempfile.mkdtemp(prefix=f"nccs-{_HOST}-", dir=parent))
            self.callback(_remove, self._folder)
            self.enter_context(locked(self._folder))
        return self._folder

    def new_path(self) -> Path:
        """A name in the folder that has not been used."""
        self._files += 1
        return self.folder / f"file-{self._files}"


@contextmanager
def spilling(path: Path) -> Iterator[None]:
    """`explained`, for scratch space."""
    with explained(path, "Free some space, or name another folder with --temp-dir or $TMPDIR."):
        yield


def check_destinations(destinations: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, files that could not be written or would destroy something."""
    taken = {_identity(path): "an input" for path in inputs}
    for path in destinations:
        if path is None or is_stream(local_path(path)):
            continue
        folder = path.resolve().parent
        if role := taken.get(_identity(path)):
            raise NccsError(f"{path} is {role} of this run. Choose another name.")
        if path.is_dir():
            raise NccsError(f"{path} is a folder. Give the name of a file.")
        if not folder.is_dir():
            raise NccsError(f"cannot write {path}: there is no folder {folder}. Create it first.")
        with explained(path, "Choose a folder that you can write to."), draft_in(folder):
            taken[_identity(path)] = "already another output"


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold an advisory lock on a file or folder. Yields whether the system granted one."""
    with ExitStack() as stack:
        granted = False
        with suppress(OSError):
            if sys.platform != "win32":
                # NFS locks only files that are open for writing.
                access = os.O_RDONLY if path.is_dir() else os.O_RDWR
                descriptor = os.open(path, access | os.O_NONBLOCK | os.O_NOFOLLOW)
                stack.callback(os.close, descriptor)
                granted = _lock(descriptor, wait=wait)
        yield granted


def _lock(descriptor: int, *, wait: bool) -> bool:
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            return True
    return False


def _remove(folder: Path) -> None:
    """The second try is for when Ctrl-C or a signal cuts the first one short."""
    try:
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(folder: Path, pattern: str) -> None:
    for path in folder.glob(pattern):
        with suppress(OSError):
            if time.time() - path.lstat().st_mtime < _SECONDS_TO_TAKE_A_LOCK:
                continue
            with locked(path, wait=False) as abandoned:
                if abandoned and path.is_dir():
                    shutil.rmtree(path)
                elif abandoned:
                    path.unlink()


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return status.st_dev, status.st_ino
