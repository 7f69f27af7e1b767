"""A reason not to claim the guarantee, and how it is said."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict

from nccs_cli.runtime.messages import Messages


class Doubt(TypedDict):
    """`remedy` is a command to type."""

    code: str
    message: str
    remedy: str


def warn_of(doubts: Sequence[Doubt], messages: Messages) -> None:
    """A remedy that mends several doubts is given once, after the last of them."""
    for place, doubt in enumerate(doubts):
        comes_again = any(later["remedy"] == doubt["remedy"] for later in doubts[place + 1 :])
        messages.warn(doubt["message"] + ("" if comes_again else f"\nRemedy: {doubt['remedy']}"))
