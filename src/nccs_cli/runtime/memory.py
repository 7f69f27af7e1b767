"""Keeping the memory of a long run flat."""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress

_M_MMAP_THRESHOLD = -3
_LARGE = 2 * 2**20


def return_large_buffers() -> None:
    """Make glibc give large buffers back to the system as soon as they are freed.

    By default it moves them to each thread's heap, which then fragments as blocks come and go.
    This changes the whole process, so it is for the command and not for the Python API.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE)
