"""Keeping the memory of a long run flat."""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGE, _SPARE = 2 * 2**20, 32 * 2**20


def return_large_buffers() -> None:
    """Make glibc give large buffers back to the system as soon as they are freed.

    By default it moves them to each thread's heap, which then fragments as blocks come and go.
    That makes memory grow with Parquet input. With text it does not, and fresh pages for every
    block would only cost time.

    This changes the whole process, so it is for the command and not for the Python API.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _LARGE)
            mallopt(_M_TRIM_THRESHOLD, _SPARE)
