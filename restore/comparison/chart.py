"""What a plot of curves shows, apart from how it is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median_high
from typing import NamedTuple, Self

import numpy as np

from restore.comparison.entrants import Entrant, featured
from restore.comparison.runs import FAILED, Columns, Run

_GRID = 160
"""The most points on a curve that is a median of several. Set by hand."""


class Measure(NamedTuple):
    """A row of plots. An error falls on a log scale, and a score rises from that of the `input`."""

    column: str
    title: str
    input: float | None = None
    target: float | None = None

    @property
    def is_error(self) -> bool:
        return self.input is None


class Curve(NamedTuple):
    """The median of some runs, and if there are several the band from the lower to the upper quartile."""

    cost: np.ndarray
    middle: np.ndarray
    band: np.ndarray | None = None


@dataclass(frozen=True)
class Chart:
    """Each method's runs, the best method first. The axes need not span those that `failed`."""

    title: str
    runs: Mapping[str, Sequence[Columns]]
    measures: Sequence[Measure]
    entrants: Mapping[str, Entrant]
    featured: Sequence[str]
    failed: frozenset[str]
    has_log_costs: bool

    @classmethod
    def of(
        cls,
        title: str,
        ranked: Sequence[Run],
        measures: Sequence[Measure],
        highlight: Sequence[str],
        has_log_costs: bool = False,
    ) -> Self:
        curves = {run.method: [trace.curve for trace in run.traces] for run in ranked}
        entrants = {run.method: run.entrant for run in ranked}
        failed = frozenset(run.method for run in ranked if run.status in FAILED)
        return cls(title, curves, measures, entrants, featured(entrants, highlight), failed, has_log_costs)

    def curve(self, label: str, cost: str, column: str) -> Curve:
        """A run that has stopped keeps its last value, and the curve ends once most have."""
        runs = self.runs[label]
        if len(runs) == 1:
            return Curve(runs[0][cost], runs[0][column])
        grid = np.unique(np.concatenate([run[cost] for run in runs]))
        grid = grid[grid <= median_high(run[cost][-1] for run in runs)]
        grid = grid[np.unique(np.linspace(0, len(grid) - 1, _GRID).round().astype(int))]
        held = [run[column][np.searchsorted(run[cost], grid, "right") - 1] for run in runs]
        return Curve(grid, *quartiles(np.array(held)))


def quartiles(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median along the first axis, and the two quartiles, rounded outward. NaN counts as infinite."""
    ranked = np.sort(np.where(np.isnan(values), np.inf, values), 0)
    quarter = (len(ranked) - 1) // 4
    return np.median(ranked, 0), ranked[[quarter, -1 - quarter]]
