"""The errors that `restore` raises. Each message is one line: the cause, then the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class RestoreError(Exception):
    """Base of every error that the package raises on purpose."""


class UsageError(RestoreError, ValueError):
    """An option is misspelt, out of range, or does not fit the others."""


class UnsuitedError(UsageError):
    """An option does not suit one picture. Among several files, it is that file's failure."""


class InputError(RestoreError, ValueError):
    """An image, a kernel or a file cannot be used."""


class EmptyError(InputError):
    """A picture holds no data. Among the frames of a burst, it is only left out."""


class DivergedError(RestoreError, ArithmeticError):
    """The iterates left every bound, so there is no picture to return."""


def unknown_name(kind: str, name: object, choices: Iterable[str]) -> UsageError:
    """Build the error for a misspelt name, with the nearest valid one."""
    valid = list(choices)
    nearest = get_close_matches(str(name).lower(), valid, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return UsageError(f"unknown {kind} {name!r}: {hint}choose from {', '.join(valid)}")
