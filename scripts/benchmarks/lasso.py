"""LASSO problems on working sets, beside scikit-learn and celer, to the same duality gap."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse

import restore
from scripts.benchmarks.bench import Bench, Table

_GAP = 1e-6
"""As a share of the objective at 0."""
_WEIGHT = 0.05
"""As a share of the least weight that gives 0."""
_USED = 0.01
"""The share of the true coefficients that are not 0."""
_NOISE = 0.05
"""The data's sigma."""
_TOLERANCES = [10 ** (-step / 2) for step in range(0, 26)]
_METHODS = "fista-restart", "anderson", "oaurn1"


class Case(NamedTuple):
    """`design` is (m, n), and `data` has a row for each right-hand side. All share one `weight`."""

    design: Any
    data: np.ndarray
    weight: float

    def gap(self, coefficients: np.ndarray) -> float:
        """The worst right-hand side's, by one formula for all solvers."""
        residual = self.data - coefficients @ self.design.T
        dual = residual / np.maximum(abs(residual @ self.design).max(1, keepdims=True) / self.weight, 1)
        primal = (residual**2).sum(1) / 2 + self.weight * abs(coefficients).sum(1)
        return float(((primal - (dual * (self.data - dual / 2)).sum(1)) / (self.data**2).sum(1) * 2).max())


def drawn(rows: int, columns: int, density: float, sides: int) -> Case:
    """Gaussian entries, stored by columns as the peers prefer."""
    rng = np.random.default_rng(0)
    if density == 1:
        design = np.asfortranarray(rng.normal(size=(rows, columns)))
    else:
        count = round(density * rows * columns)
        places = (rng.integers(length, size=count, dtype=np.int32) for length in (rows, columns))
        design = sparse.csc_matrix((rng.normal(size=count), tuple(places)), (rows, columns))
    clean = (rng.normal(size=(sides, columns)) * (rng.random((sides, columns)) < _USED)) @ design.T
    data = clean + _NOISE * clean.std() * rng.normal(size=clean.shape)
    return Case(design, data, _WEIGHT * float(np.median(abs(data @ design).max(1))))


Solver = Callable[[Case, float], np.ndarray]


def ours(method: str, device: torch.device, case: Case, tolerance: float) -> np.ndarray:
    start = torch.zeros(len(case.data), case.design.shape[1], dtype=torch.float64, device=device)
    # An array would be copied, which scikit-learn is told not to do either.
    design = case.design if sparse.issparse(case.design) else torch.from_numpy(case.design)
    problem = restore.Lasso(design, case.data, case.weight)
    return restore.solve(problem, start, method, 100_000, tolerance, working_set=True).x.cpu().numpy()


def _fitted(estimator: Any, case: Case, tolerance: float, **settings: Any) -> np.ndarray:
    model = estimator(case.weight / case.data.shape[1], fit_intercept=False, tol=tolerance, **settings)
    with warnings.catch_warnings(action="ignore"):
        return np.array([model.fit(case.design, row).coef_.copy() for row in case.data])


def _peers() -> dict[str, Solver]:
    from sklearn.linear_model import Lasso

    def together(case: Case, tolerance: float) -> np.ndarray:
        model = Lasso(case.weight / case.data.shape[1], fit_intercept=False, tol=tolerance, copy_X=False)
        return np.atleast_2d(model.set_params(max_iter=100_000).fit(case.design, case.data.T).coef_)

    peers: dict[str, Solver] = {f"scikit-learn {version('scikit-learn')}": together}
    if find_spec("celer"):
        import celer

        peers[f"celer {version('celer')}"] = partial(_fitted, celer.Lasso)
    return peers


def _loosest(solver: Solver, case: Case) -> float | None:
    """Each solver's tolerance means something else, so each gets the loosest that reaches the gap."""
    low, high = 0, len(_TOLERANCES)
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (low, middle) if case.gap(solver(case, _TOLERANCES[middle])) <= _GAP else (middle + 1, high)
        )
    return _TOLERANCES[low] if low < len(_TOLERANCES) else None


def run(bench: Bench) -> Iterator[Table]:
    solvers = _peers() | {f"`{name}`": partial(ours, name, bench.device) for name in _METHODS}
    designs = [(1000, 5000, 1.0), (10_000, 50_000, 0.005), (1000, 5000, 0.05)]
    rows = []
    for height, width, density in [(60, 400, 1.0), (60, 400, 0.3)] if bench.quick else designs:
        for sides in (1, 3 if bench.quick else 64):
            case = drawn(height, width, density, sides)
            tolerances = {name: _loosest(solver, case) for name, solver in solvers.items()}
            works = {name: partial(solvers[name], case, each) for name, each in tolerances.items() if each}
            times = dict(
                zip(works, bench.in_turns(list(works.values()), 9 if sides == 1 else 2), strict=True)
            )
            first = times.get(next(iter(solvers)), math.nan)
            cells = (
                f"{1000 * times[n]:.1f} ({times[n] / first:.2f})" if n in times else "never" for n in solvers
            )
            kind = "dense" if density == 1 else f"{density:.1%} filled"
            rows.append([f"{height:,} × {width:,}, {kind}", str(sides), *cells])
    title = f"Milliseconds to a duality gap of {_GAP:g}, and in brackets over scikit-learn's"
    yield Table(title, ["Design", "Right-hand sides", *solvers], rows)
