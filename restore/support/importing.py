"""Import torch without the garbage collector's passes over it, which take a fifth of that time."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_FROZEN_AT_START = 1000
"""Python 3.12 begins with a few hundred frozen objects. More are the caller's, and must stay frozen."""


@contextmanager
def uncollected() -> Iterator[None]:
    """For imports that may load torch. The collector is left on or off as it was."""
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if gc.get_freeze_count() < _FROZEN_AT_START:
            # This moves everything to the oldest generation, unexamined.
            gc.freeze()
            gc.unfreeze()
        gc.enable()
