"""Keep the codecs' remarks on oddities to ourselves, for as long as they work and no longer."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_LOGGERS = ("imagecodecs", "tifffile", "PIL")


@contextmanager
def unlogged() -> Iterator[None]:
    """A host's own handlers still hear the codecs. With none, Python would print what they log."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _LOGGERS):
            logger.addHandler(handler := logging.NullHandler())
            stack.callback(logger.removeHandler, handler)
        yield


@contextmanager
def unwarned(module: str) -> Iterator[None]:
    """Ignore a library's warnings. Two threads in `warnings.catch_warnings` would leave a filter behind."""
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", None, Warning, re.compile(module), 0))
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)
