"""The command as a process of its own: `restore` and `python -m restore`."""

import atexit
import os
import sys

from restore.cli import main
from restore.support.heap import keep_freed_memory

_SPINS = "3000"
"""How long torch's threads spin for each other before they sleep. OpenMP's own 300,000 make a run much
slower when another program takes a core."""


def _leave(statuses: list[int]) -> None:
    """End the process before torch takes its libraries apart, which needs a fifth of a second."""
    if not statuses or "torch" not in sys.modules or os.environ.get("RESTORE_DEBUG"):
        return
    try:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
    except (OSError, ValueError):
        return
    os._exit(statuses[0])


def run() -> None:
    keep_freed_memory()
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", _SPINS)
    # Handlers run last to first, so this one follows those of all that the command loads.
    atexit.register(_leave, statuses := list[int]())
    try:
        main(prog_name="restore")
    except SystemExit as end:
        if isinstance(end.code, int):
            statuses.append(end.code)
        raise


if __name__ == "__main__":
    run()
