"""One part of a report, apart from how it is drawn."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from restore.comparison.chart import Chart
from restore.comparison.tables import Table


class Panel(NamedTuple):
    """A picture as 8-bit grey or RGB, with its name and scores. A run with no score has no `pixels`."""

    label: str
    scores: str
    pixels: np.ndarray | None


class Section(NamedTuple):
    """A table with its curves, and the `files` that follow those of the curves.

    The page may also show `panels` under a slider, and `figures`, as PNG by name.
    """

    table: Table
    chart: Chart
    files: Sequence[bytes]
    panels: Sequence[Panel] = ()
    figures: Mapping[str, bytes] = {}
