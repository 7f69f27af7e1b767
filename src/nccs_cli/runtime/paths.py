"""What a path stands for: a URL, a stream that is already open, or a file that others share."""

from __future__ import annotations

import os
import re
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import LOGGER

# `Path` turns "s3://bucket" into "s3:/bucket". A single letter is a Windows drive.
_URL = re.compile(r"((?:[a-z]+::)*[a-z][a-z0-9+.\-]+):(?:[/\\]+|$)(.*)", re.IGNORECASE)
_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")
_STANDARD = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 8
_ACCESS_LIST = "system.posix_acl_access"


def local_path(name: str | os.PathLike[str]) -> Path:
    """The path, unless it is a URL, which would otherwise be taken for a folder named `s3:`."""
    if url := _URL.match(os.fspath(name)):
        # A password or a token in the URL must not end up in a log.
        place = re.sub(r"^[^/]*@|\?.*=.*", "", url[2])
        raise NccsError(
            f"{url[1]}://{place} is a URL, and nccs reads and writes only local files.\n"
            "Copy the file to or from there yourself, or mount that storage as a folder."
        )
    return Path(name)


def is_stream(path: Path) -> bool:
    """Whether this is a device or a pipe, such as /dev/stdout, which cannot be replaced."""
    is_special = path.exists() and not (path.is_file() or path.is_dir())
    return is_special or _descriptor(path) is not None


def open_stream(path: Path) -> BinaryIO:
    """Opening /dev/stdout anew would truncate a file that the shell opened with `>>`."""
    if (descriptor := _descriptor(path)) is None:
        return path.open("wb")
    for earlier in filter(None, (sys.stdout, sys.stderr)):
        earlier.flush()
    return open(descriptor, "wb", closefd=False)


def copy_access(old: Path, new: Path) -> None:
    """Give a file the owner, group, access list and mode of the one that it is to replace."""
    try:
        status = old.stat()
    except FileNotFoundError:
        return
    if sys.platform != "win32":
        # Only root can give a file away, and only a member of a group can choose that group.
        for owner in (-1, status.st_uid):
            with suppress(OSError):
                os.chown(new, owner, status.st_gid)
        if new.stat().st_gid != status.st_gid:
            LOGGER.warning("%s could not keep its group. Restore that with chgrp.", old)
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    # Some network and removable drives have no modes.
    with suppress(PermissionError):
        new.chmod(stat.S_IMODE(status.st_mode))


def _descriptor(path: Path) -> int | None:
    """The open file of this process that a path names, itself or through links."""
    for _ in range(_MOST_LINKS):
        name = Path(os.path.abspath(path)).as_posix()  # noqa: PTH100
        if name in _STANDARD:
            return _STANDARD[name]
        if numbered := _DESCRIPTOR.fullmatch(name):
            return int(numbered[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None
