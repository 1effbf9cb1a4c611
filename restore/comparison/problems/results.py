"""The figures of a comparison on a problem: medians over the starts, a common target, and a ranking."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np

from restore.comparison.chart import Chart, Measure, quartiles
from restore.comparison.runs import COSTS, FAILED, Run, Trace
from restore.comparison.tables import COST_COLUMNS, Findings, Table, finite
from restore.solvers.solution import Status

_COLUMNS = {"error": ("Error", ".1e"), "residual": ("Residual", ".1e"), "objective": ("Objective", ".8g")}
_BESIDE_PRINT = {"iterations_by_case": ("Ours by case", "s"), "printed_iterations": ("Printed", "s")}
_TITLES = {"error": "Error", "residual": "Residual", "objective": "Objective gap"}
_FIELDS = (*COSTS, "residual", "objective", "error", "move")


class Row(NamedTuple):
    """A method's medians over the starts. `_low` and `_high` are the quartiles, and None is no figure."""

    method: str
    status: str
    residual: float | None = None
    objective: float | None = None
    error: float | None = None
    iterations: float | None = None
    evaluations: float | None = None
    seconds: float | None = None
    target: float | None = None
    evaluations_to_target: float | None = None
    seconds_to_target: float | None = None
    starts: int = 0
    failed_starts: int = 0
    residual_low: float | None = None
    residual_high: float | None = None
    error_low: float | None = None
    error_high: float | None = None
    iterations_by_case: str | None = None
    printed_iterations: str | None = None


def _least(values: np.ndarray) -> float:
    return float(np.fmin.reduce(values, initial=math.inf))


@dataclass(frozen=True, eq=False)
class Standings(Findings):
    """Every method's run on a problem. `optima` holds each start's least objective, where that is known."""

    name: str
    runs: dict[str, Run]
    settings: dict[str, Any]
    description: str
    measures: tuple[str, ...]
    optima: tuple[float | None, ...]
    stated_target: float | None = None
    highlight: tuple[str, ...] = ()
    printed: Mapping[str, tuple[int, ...]] | None = field(default=None, kw_only=True)

    @property
    def lead(self) -> str:
        """The measure that ranks the methods."""
        return "error" if "error" in self.measures else "residual"

    @cached_property
    def target(self) -> float:
        """The level that was stated, or one that half the methods reach, well above the rounding errors."""
        ran = [run for run in self.runs.values() if run.traces]
        if self.stated_target is not None or not ran:
            return self.stated_target or 0.0
        sound = [run for run in ran if run.status not in FAILED] or ran
        best = median_high(median_high(_least(each.curve[self.lead]) for each in run.traces) for run in sound)
        first = np.median([each.curve[self.lead][0] for each in ran[0].traces])
        share = 1e-6 if ran[0].traces[0].x.element_size() == 8 else 1e-4
        goal = float(max(best, share * first))
        if not 0 < goal < math.inf:
            return 0.0
        power = math.floor(math.log10(goal))
        return float(f"{math.ceil(goal / 10**power)}e{power}")

    def rows(self) -> list[Row]:
        """The methods by their evaluations to the target, then by where they ended."""

        def place(row: Row) -> tuple[float, ...]:
            keys = row.evaluations_to_target, getattr(row, self.lead)
            return not row.starts, row.status in FAILED, *(math.inf if key is None else key for key in keys)

        return sorted(map(self._row, self.runs.values()), key=place)

    def _row(self, run: Run) -> Row:
        if not run.traces:
            return Row(run.method, run.status)
        figures: dict[str, Any] = {"target": self.target, "starts": len(run.traces)}
        figures["failed_starts"] = sum(trace.status in FAILED for trace in run.traces)
        outcomes = [
            trace.outcome(self.measures, lambda curve: curve[self.lead] <= self.target)
            for trace in run.traces
        ]
        for name in outcomes[0]:
            middle, (low, high) = quartiles(np.array([outcome[name] for outcome in outcomes], float))
            spread = {name: middle, f"{name}_low": low, f"{name}_high": high}
            figures |= {key: finite(float(value)) for key, value in spread.items() if key in Row._fields}
        row = Row(run.method, run.status, **figures)
        if self.printed is None:
            return row
        ours = (
            each.curve["iteration"][-1] if each.status == Status.CONVERGED else "-" for each in run.traces
        )
        printed = " ".join(map(str, self.printed.get(run.method, ()))) or None
        return row._replace(iterations_by_case=" ".join(map(str, ours)), printed_iterations=printed)

    def tables(self) -> list[Table]:
        columns = {name: column for name, column in _COLUMNS.items() if name in self.measures}
        columns |= COST_COLUMNS | (_BESIDE_PRINT if self.printed else {})
        rows = (
            row._replace(status=f"{row.status} from {row.failed_starts} of {row.starts} starts")
            if 0 < row.failed_starts < row.starts
            else row
            for row in self.rows()
        )
        return [Table.of(self.name, f"target {self.lead} {self.target:g}", columns, rows)]

    def points(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        traces = (
            (run.method, n, trace) for run in self.runs.values() for n, trace in enumerate(run.traces, 1)
        )
        points = (
            (label, n, *map(finite, point)) for label, n, trace in traces for point in trace.points(_FIELDS)
        )
        return ("method", "start", *_FIELDS), points

    def chart(self) -> Chart:
        optima = [self._optimum(start) for start in range(len(self.optima))]

        def with_gap(trace: Trace, optimum: float) -> Trace:
            gap = np.abs(trace.curve.get("objective", 0.0) - optimum)
            return trace._replace(curve={**trace.curve, "objective": gap})

        runs = (self.runs[row.method] for row in self.rows() if row.starts)
        ranked = [replace(run, traces=tuple(map(with_gap, run.traces, optima))) for run in runs]
        measures = [
            Measure(name, title, target=self.target if name == self.lead else None)
            for name, title in _TITLES.items()
            if name in self.measures
        ]
        return Chart.of(f"{self.name}\n{self.caption}", ranked, measures, self.highlight)

    def _optimum(self, start: int) -> float:
        """If none is known, the objective at the least residual. An infeasible point may have less."""
        curves = [run.traces[start].curve for run in self.runs.values() if run.traces]
        if self.optima[start] is not None or "objective" not in self.measures or not curves:
            return self.optima[start] or 0.0
        residual, objective = (
            np.concatenate([each[name] for each in curves]) for name in ("residual", "objective")
        )
        return float(objective[np.nan_to_num(residual, nan=np.inf).argmin()])
