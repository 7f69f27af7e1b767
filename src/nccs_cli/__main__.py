"""The `nccs` process. It imports next to nothing until it is ready for signals."""

import codecs
import gc
import os
import signal
import sys
import threading

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_PLAIN_SIGNS = {
    "≥": ">=",
    "≤": "<=",
    "−": "-",
    "…": "...",
    "∪": "U",
    "∞": "inf",
    "≈": "~",
    "μ": "u",
}


def main() -> None:
    received = _unwind_on_signals()
    _spell_out_missing_characters()
    # Nothing here gains from threads in linear algebra, and starting them costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A short run is mostly imports, whose many objects the collector would visit again and again.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        from nccs_cli.cli.app import run

        status = run()
    except BaseException:
        # A library that is interrupted while it loads may raise anything.
        if not received:
            raise
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()
    sys.exit(128 + received[0] if received else status)


def _spell_out_missing_characters() -> None:
    """A stream in a legacy code page, as Windows gives to a pipe, lacks characters such as ≥."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        character = error.object[error.start]
        escaped = character.encode("ascii", "backslashreplace").decode()
        return _PLAIN_SIGNS.get(character, escaped), error.start + 1

    codecs.register_error("nccs_cli.spell", spell)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="nccs_cli.spell")


def _unwind_on_signals() -> list[int]:
    """Leave by an exception, so that temporary files are removed. Gives the signals received."""
    received: list[int] = []

    def unwind(number: int, _frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def retry(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that lands in a finaliser, as it can during imports."""
        if received and isinstance(lost.exc_value, KeyboardInterrupt | SystemExit):
            threading.Timer(0.01, signal.raise_signal, received[:1]).start()
        else:
            sys.__unraisablehook__(lost)

    sys.unraisablehook = retry
    for number in (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP")):
        if number and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, unwind)
    return received


if __name__ == "__main__":
    main()
