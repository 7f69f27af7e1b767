"""Compiling a loop with numba, and keeping the machine code between runs."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

Loop = TypeVar("Loop", bound=Callable[..., None])


def compiled(loop: Loop) -> Loop:
    """The loop runs without the GIL, and does its arithmetic in the order written."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(loop)
    with suppress(RuntimeError, OSError):  # There is nowhere to keep compiled code.
        dispatcher._cache = _MendingCache(loop)
    return dispatcher  # type: ignore[no-any-return]


class _Checksummed(CompileResultCacheImpl):  # type: ignore[misc]
    """numba would run damaged machine code, if the file around it were still readable."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        code = dumps(super().reduce(result))
        return zlib.crc32(code), code

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, code = stored
        if zlib.crc32(code) != checksum:
            raise ValueError("the compiled code does not match its checksum")
        return super().rebuild(context, pickle.loads(code))


class _MendingCache(FunctionCache):  # type: ignore[misc]
    """What cannot be loaded is compiled and stored again. What cannot be stored is just used."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own would first import all that compiling needs, which takes 0.3 s."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # This reads the index, which may be beyond mending.
            super().save_overload(signature, result)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches the loop's own file, but the files beside it are compiled into it too."""
        sources = sorted(Path(self._py_func.__code__.co_filename).parent.glob("*.py"))
        beside = zlib.crc32(b"".join(source.read_bytes() for source in sources))
        return super()._index_key(signature, codegen), beside
