"""What a race records: a trace for each start, and a run for each method."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from restore.comparison.entrants import Entrant
from restore.solvers.solution import Status, worst

if TYPE_CHECKING:
    from torch import Tensor

FAILED = (Status.DIVERGED, Status.OSCILLATING)
"""The endings of a run that went wrong."""

COSTS = ("iteration", "evaluations", "seconds")
"""The running totals that every curve has."""

Columns = Mapping[str, np.ndarray]
"""The `COSTS` and each measure, by name, with an entry for each iteration."""


class Trace(NamedTuple):
    """One method from one start. `curve` has an array for each cost and measure; `x` is the last point."""

    status: str
    curve: Columns
    x: Tensor

    def points(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        """These columns at each iteration, with None for one that was not measured."""
        blank = np.full(len(self.curve["iteration"]), None)
        return zip(*(self.curve.get(name, blank).tolist() for name in names), strict=True)

    def outcome(self, measures: Iterable[str], is_on_target: Callable[[Columns], Any]) -> dict[str, Any]:
        """The last measures, the costs in all, and the costs up to the first iterate that is on target.

        None stands for what was not achieved: any measure if it diverged, and the costs of a missed target.
        """
        if not len(self.curve["iteration"]):
            return {}
        last = {name: column[-1].item() for name, column in self.curve.items()}
        found = {name: None if self.status == Status.DIVERGED else last[name] for name in measures}
        hits = np.flatnonzero(is_on_target(self.curve))
        for cost in ("evaluations", "seconds"):
            found[cost] = last[cost]
            found[f"{cost}_to_target"] = self.curve[cost][hits[0]].item() if hits.size else None
        return found | {"iterations": last["iteration"]}


@dataclass(frozen=True, eq=False)
class Run:
    """One method from every start. If the problem has something that it `lacks`, it has no traces."""

    method: str
    traces: tuple[Trace, ...] = field(repr=False)
    entrant: Entrant = Entrant()
    lacks: str = ""

    @property
    def status(self) -> str:
        """That of the start that fared worst."""
        if self.lacks:
            return f"does not handle {self.lacks}"
        return str(worst(Status(trace.status) for trace in self.traces))
