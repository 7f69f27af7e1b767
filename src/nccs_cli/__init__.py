"""Null-calibrated conformal selection: which candidates to test, at a chosen FDR.

The names in `__all__` are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nccs_cli.errors import NccsError
from nccs_cli.version import __version__

if TYPE_CHECKING:
    from nccs_cli.bundle.model import Bundle
    from nccs_cli.target.parser import parse_target
    from nccs_cli.workflows.calibrate import calibrate
    from nccs_cli.workflows.evaluate import evaluate
    from nccs_cli.workflows.fit import fit
    from nccs_cli.workflows.pilot import pilot
    from nccs_cli.workflows.select import select

__all__ = [
    "Bundle",
    "NccsError",
    "__version__",
    "calibrate",
    "evaluate",
    "fit",
    "parse_target",
    "pilot",
    "select",
]

# Imported on first use, so that `nccs --help` does not pay for Polars and LightGBM.
_HOMES = {
    "Bundle": "bundle.model",
    "calibrate": "workflows.calibrate",
    "evaluate": "workflows.evaluate",
    "fit": "workflows.fit",
    "parse_target": "target.parser",
    "pilot": "workflows.pilot",
    "select": "workflows.select",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
