"""Equal effort: one search, of the same length for every method, over the parameters that it declares."""

import json
import math
from collections.abc import Callable
from dataclasses import Field, dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from restore.errors import UsageError
from restore.solvers import Method, Problem, State, Status, solve
from restore.solvers.catalogue import is_built_in

TRIALS = 40
"""The runs that the search may spend on a method. Set by hand."""
TABLE = Path(__file__).with_name("tuned.json")
"""What the search finds for the built-in methods. `python -m scripts.tune_methods` writes it."""

_STEPS = ("step", "output_step")
_LADDER = (0.2, 0.45, 0.9, 1.8, 8.0)
"""The steps that are tried first, in units of 1/L. Set by hand."""
_MARKS = (1 / 8, 1 / 4, 1 / 2, 1)
"""The shares of the budget at which a trial's error is read. Set by hand."""
_SOLVED = 1e-10
"""The share of the first error below which all trials are alike. Set by hand."""
_LOST = 1e3
"""The score of a trial that diverged or was refused: above the log of any float."""

Settings = dict[str, float]


@dataclass(frozen=True)
class Training:
    """A problem to tune on. `error` gives a value for each sample, and `unit` is the step 1/L."""

    problem: Problem
    start: Tensor
    error: Callable[[Tensor], Tensor]
    evaluations: int
    unit: float = 1.0

    def score(self, method: Method) -> float:
        """The mean log of the share of the error that is left, at several points of the budget."""
        reached = dict.fromkeys(_MARKS, self.start)

        def keep(state: State) -> None:
            spent = max(state.evaluations, state.k) / self.evaluations
            reached.update((mark, state.x) for mark in _MARKS if spent <= mark)

        budget = self.evaluations
        outcome = solve(self.problem, self.start, method, budget, _SOLVED, keep, evaluations=budget)
        first = self.error(self.start)
        score = sum((self.error(x) / first).clamp_min(_SOLVED).log().mean().item() for x in reached.values())
        return score / len(_MARKS) if math.isfinite(score) and outcome.status != Status.DIVERGED else _LOST


class _Axis(NamedTuple):
    """A parameter's range, stretched over the whole real line."""

    name: str
    low: float
    high: float
    is_whole: bool

    def place(self, value: float) -> float:
        if self.high == math.inf:
            return math.log(value - self.low)
        share = min((value - self.low) / (self.high - self.low), 0.97)
        return math.log(share / (1 - share))

    def value(self, place: float) -> float:
        odds = math.exp(min(place, 20))
        value = self.low + (odds if self.high == math.inf else (self.high - self.low) * odds / (1 + odds))
        return round(value) if self.is_whole else float(f"{value:.3g}")


def _first_value(parameter: Field[Any], unit: float) -> Any:
    """Of the parameters that are automatic by default, only steps and inertia are searched."""
    if parameter.default is not None:
        return parameter.default
    return _LADDER[1] * unit if parameter.name in _STEPS else 0.3 if "inertia" in parameter.name else None


def _axes(method: Method, unit: float) -> dict[_Axis, float]:
    """The free parameters with their first values. One that is switched off, at its lower bound, stays so."""
    found = {}
    for parameter in fields(method):
        value = _first_value(parameter, unit)
        if (
            "range" in parameter.metadata
            and parameter.name not in method.chosen
            and isinstance(value, int | float)
        ):
            low, high = parameter.metadata["range"].ends
            if -math.inf < low < value < math.inf and value <= high:
                found[_Axis(parameter.name, low, high, parameter.type in (int, "int"))] = value
    return found


def search(method: Method, training: Training, trials: int = TRIALS) -> Settings:
    """The best of at most `trials` settings: the defaults, a ladder of steps, then Nelder-Mead's."""
    from scipy.optimize import minimize

    axes = _axes(method, training.unit)
    tried: list[tuple[float, Settings]] = [(training.score(method), {})]

    def attempt(settings: Settings) -> float:
        known = next((score for score, earlier in tried if earlier == settings), None)
        if known is not None or len(tried) >= trials:
            return _LOST if known is None else known
        try:
            score = training.score(method.with_defaults(settings))
        except UsageError:  # Outside what the method admits.
            score = _LOST
        tried.append((score, settings))
        return score

    def at(places: np.ndarray) -> Settings:
        return {axis.name: axis.value(place) for axis, place in zip(axes, places, strict=True)}

    def on_rung(share: float) -> np.ndarray:
        step = share * training.unit
        is_step = [axis.name in _STEPS and axis.low < step < axis.high for axis in axes]
        return np.array(
            [axis.place(step if is_it else axes[axis]) for axis, is_it in zip(axes, is_step, strict=True)]
        )

    if axes:
        rungs = {tuple(on_rung(share)) for share in _LADDER}
        first = np.array(min(sorted(rungs), key=lambda places: attempt(at(np.array(places)))))
        simplex = [first, *(first + 0.7 * np.eye(len(axes)))]
        options = {"maxfev": trials, "initial_simplex": simplex, "xatol": 0.02, "fatol": math.inf}
        minimize(lambda places: attempt(at(places)), first, method="Nelder-Mead", options=options)
    return min(tried, key=lambda trial: trial[0])[1]


def tuned(method: Method, race: str, training: Callable[[], Training]) -> Method:
    """The method as tuned for a race. One that the table does not hold goes through the search now."""
    stored = _table().get(race, {}).get(method.name) if is_built_in(method) else None
    return method.with_defaults(search(method, training()) if stored is None else stored)


@cache
def _table() -> dict[str, dict[str, Settings]]:
    return json.loads(TABLE.read_text("utf-8"))
