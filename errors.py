"""Errors that users can act on. Each message says what is wrong, where, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class DayaheadError(Exception):
    """Shown as a message, without a traceback."""

    exit_status = 1


class UsageError(DayaheadError):
    """Bad settings or arguments."""

    exit_status = 2


class DataError(DayaheadError):
    """A file that cannot be read, or data that cannot give a result. Trying again does not help."""


class PassingError(DayaheadError):
    """A fault that may be gone a little later: a lock, a file still being written, a service that is down."""


class Unreachable(PassingError):
    """A database or a receiver that would fail other requests as well."""


class ModelError(DayaheadError):
    """A model cannot be fitted to this history, or gives no usable forecast."""


class StoreError(DayaheadError):
    """The store cannot be opened or written."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choice."""
    names = sorted(known)
    if nearest := get_close_matches(word, names, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names[:30])}{', …' if len(names) > 30 else ''}."
