"""Importing libraries that may be missing, with the command that installs them."""

from __future__ import annotations

import sys
import threading
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from nccs_cli.errors import NccsError

_THREAD = threading.local()
_EXTRAS = {
    "chem": ("Reading molecules", ("rdkit", "loky")),
    "cluster": ("--scheduler", ("distributed",)),
    "report": ("--report", ("jinja2", "matplotlib")),
}
_OPENMP_COMMANDS = {
    "darwin": "brew install libomp",
    "win32": "winget install Microsoft.VCRedist.2015+.x64",
    "linux": "apt-get install libgomp1 (Debian, Ubuntu), dnf install libgomp (Fedora, RHEL) "
    "or apk add libgomp (Alpine)",
}


def require_extra(extra: str) -> None:
    """Refuse to go on without the libraries of an optional extra."""
    purpose, modules = _EXTRAS[extra]
    if not all(find_spec(module) for module in modules):
        raise NccsError(
            f'{purpose} needs the extra "{extra}", which is not installed.\n'
            f'Run: pip install "nccs-cli[{extra}]"   (from a checkout: pip install ".[{extra}]")'
        )


def require_lightgbm() -> None:
    """Call this on each thread that uses LightGBM, whose wheel leaves OpenMP to the system."""
    if getattr(_THREAD, "is_ready", False):
        return
    try:
        lightgbm = import_module("lightgbm")
    except OSError as error:
        command = _OPENMP_COMMANDS.get(sys.platform, _OPENMP_COMMANDS["linux"])
        raise NccsError(
            f"LightGBM could not load: {str(error).splitlines()[0]}\n"
            f"It needs the OpenMP library. Run: {command}"
        ) from None
    # Its log goes to standard output, and the level is kept per thread. Any call sets that.
    lightgbm.Dataset(np.zeros((1, 1)), params={"verbosity": -1, "num_threads": 1}).construct()
    _THREAD.is_ready = True
