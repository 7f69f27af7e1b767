"""The bytes of a file that may be compressed, or lie in a zip archive."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from nccs_cli.errors import NccsError

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

LARGEST_UNPACKED = 2 * 2**30
PACKED_ENDING = r"(\.(gz|gzip|bgz|zst|zstd|bz2|xz))*$"

_LONGEST_WINDOW: dict[int, int] = {
    zstd.DecompressionParameter.window_log_max: 31 if sys.maxsize > 2**32 else 30
}
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    # pzstd starts with a frame that is to be skipped.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda f: zstd.open(f, options=_LONGEST_WINDOW),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# Some servers and browsers pack a packed file again.
_MOST_LAYERS = 3
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)


class Unpacked(NamedTuple):
    """`is_verbatim` if the stream is the file itself."""

    stream: Any
    is_verbatim: bool
    share_done: Callable[[], float]


class File(NamedTuple):
    """The file at `path`, or the `member` of that zip archive. Messages call it `name`."""

    name: str
    path: Path
    member: str | None = None

    @contextmanager
    def open(self) -> Iterator[Unpacked]:
        with reading(self.name), ExitStack() as stack:
            file: Any = stack.enter_context(self.path.open("rb"))
            size = self.path.stat().st_size
            if self.member is not None:
                archive = stack.enter_context(zipfile.ZipFile(file))
                size = archive.getinfo(self.member).file_size
                file = stack.enter_context(open_member(self.name, archive, self.member))
            stream = file
            for _ in range(_MOST_LAYERS):
                start = stream.peek(10)
                for magic, unpack in _DECOMPRESSORS.items():
                    if re.match(magic, start):
                        stream = stack.enter_context(unpack(stream))
            is_verbatim = stream is file and self.member is None
            yield Unpacked(stream, is_verbatim, lambda: file.tell() / max(size, 1))


def open_member(name: str, archive: zipfile.ZipFile, member: str) -> Any:
    try:
        return archive.open(member)
    except RuntimeError as error:
        cause = "a password" if "password" in str(error) else "a method that Python lacks"
        raise NccsError(f"{name} is packed with {cause}.\nUnpack it first.") from None


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn a failure to read or unpack into an error that names the file."""
    try:
        yield
    except (PermissionError, FileNotFoundError) as error:
        raise NccsError(f"could not read {name}: {error.strerror}.") from None
    except _DAMAGE as error:
        raise damaged(name, error) from None


def damaged(name: str, error: Exception) -> NccsError:
    return NccsError(f"could not read {name}: {error}.\nThe file may be cut short or damaged.")
