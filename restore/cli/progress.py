"""Progress on stderr: a bar on a terminal, and a plain line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from restore.cli.messages import notify

_BAR = "{percentage:3.0f}%|{bar}| {elapsed} spent, {remaining} left"
_LINE = "{percentage:.0f}% done, {elapsed} spent, {remaining} left"
LOG_SECONDS = 10.0


class Progress:
    """Call it with the share of the work done. Its clock starts at the first call."""

    def __init__(self, *, quiet: bool) -> None:
        self._quiet = quiet
        self._bar: Any = None
        self._start: float | None = None
        self._logged = 0.0

    def __call__(self, done: float) -> None:
        if self._quiet:
            return
        from tqdm import tqdm

        if self._start is None:
            self._start = time.monotonic()
            if sys.stderr.isatty():
                self._bar = tqdm(
                    total=1.0, bar_format=_BAR, leave=False, smoothing=0, miniters=0, dynamic_ncols=True
                )
        elapsed, done = time.monotonic() - self._start, min(done, 1.0)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif 0 < done < 1 and elapsed - self._logged >= LOG_SECONDS:
            self._logged = elapsed
            notify(tqdm.format_meter(done, 1.0, elapsed, bar_format=_LINE))

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Take the bar off the screen while lines are printed."""
        if self._bar is not None:
            self._bar.clear()
        yield
        if self._bar is not None:
            self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
