"""Failures that the user can mend. Each says what happened, where, and what to do."""


class NccsError(Exception):
    """Bad data, a bad bundle or a missing library. `exit_code` is the command's exit status."""

    exit_code = 1


class UsageError(NccsError):
    """Options that are malformed or contradict each other."""

    exit_code = 2
