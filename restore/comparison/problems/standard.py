"""The problems on which this field compares its methods, each scaled to a Lipschitz constant of 1.

A function takes seeds and returns one instance, whose samples are the problems of those seeds.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor

from restore.comparison.problems.instance import Instance
from restore.comparison.tuning import Training
from restore.solvers import (
    BilinearGame,
    Box,
    Inclusion,
    Lasso,
    Matrix,
    VariationalInequality,
    get_method,
    solve,
)
from restore.solvers.vectors import norm

EVALUATIONS = 400
"""Each method's budget of calls of the operator. Like every size below, it is set by hand."""
_ENTRIES = 512
"""The length of the signal in `sparse_recovery`."""
_MEASUREMENTS = 128
"""The rows of its matrix."""
_SPIKES = 20
"""The signal's entries that are not 0."""
_NOISE = 0.005
"""The sigma of the measurements' noise, where a spike has the height 1."""
_WEIGHT = 0.01
"""The LASSO's ℓ1 weight."""
_UNKNOWNS = 100
"""The dimension of `harker_pang`."""
_ACTIONS = 50
"""The dimension of each player's box in `bilinear_game`."""

Seeds = Sequence[int | Sequence[int]]


def _drawn(seeds: Seeds, draw: Callable[[np.random.Generator], Sequence[np.ndarray]]) -> list[Tensor]:
    """Each of the arrays that `draw` makes, stacked over the seeds."""
    parts = zip(*(draw(np.random.default_rng(seed)) for seed in seeds), strict=True)
    return [torch.from_numpy(np.stack(part)) for part in parts]


def _solved(problem: Inclusion, start: Tensor, method: str, **parameters: float) -> Instance:
    solution = solve(problem, start, get_method(method, "tuned", **parameters), 20_000, 1e-14).x
    return Instance(problem, start, solution)


def sensing(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A matrix with orthonormal rows, a signal of spikes of height ±1, and its noisy measurements."""
    matrix = np.linalg.qr(random.normal(size=(_ENTRIES, _MEASUREMENTS)))[0].T
    signal = np.zeros(_ENTRIES)
    signal[random.choice(_ENTRIES, _SPIKES, replace=False)] = random.choice([-1, 1], _SPIKES)
    return matrix, signal, matrix @ signal + random.normal(0, _NOISE, _MEASUREMENTS)


def sparse_recovery(seeds: Seeds) -> Instance:
    """The solution is the LASSO's minimiser, which the noise and the weight set a little off the signal."""
    matrix, signal, data = _drawn(seeds, sensing)
    problem = Lasso(matrix.contiguous(), data, _WEIGHT, lipschitz=1.0)
    return _solved(problem, torch.zeros_like(signal), "fista-restart")


def harker_pang(seeds: Seeds) -> Instance:
    """x ≥ 0 with Mx + q ≥ 0 at right angles to it, for M = BBᵀ + a skew matrix + a positive diagonal."""

    def draw(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        factor, twist = random.uniform(-5, 5, (2, _UNKNOWNS, _UNKNOWNS))
        skew = np.triu(twist) - np.triu(twist).T
        matrix = factor @ factor.T + skew + np.diag(random.uniform(0, 0.3, _UNKNOWNS))
        size = np.linalg.norm(matrix, 2)
        return matrix / size, random.uniform(-500, 0, _UNKNOWNS) / size

    entries, shift = _drawn(seeds, draw)
    matrix, identity = Matrix(entries), torch.eye(_UNKNOWNS, dtype=entries.dtype)

    def implicit(v: Tensor, step: Tensor) -> Tensor:
        return torch.linalg.solve(identity + step[..., None] * entries, v - step * shift)

    problem = VariationalInequality(
        lambda x: matrix(x) + shift, Box(low=0), lipschitz=1.0, forward_resolvent=implicit
    )
    return _solved(problem, torch.ones_like(shift), "douglas-rachford", step=20.0)


def bilinear_game(seeds: Seeds) -> Instance:
    """The matrix has singular values from 0.3 to 1. The solution is 0, and the objective the duality gap."""

    def draw(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        left, _, right = np.linalg.svd(random.normal(size=(_ACTIONS, _ACTIONS)))
        return left * np.linspace(1, 0.3, _ACTIONS) @ right, random.uniform(-1, 1, 2 * _ACTIONS)

    matrix, start = _drawn(seeds, draw)
    game = BilinearGame(matrix, Box(-1, 1), Box(-1, 1))
    game.lipschitz, game.objective = 1.0, lambda point: game.evaluate(point).abs().sum(1)
    return Instance(game, start, torch.zeros_like(start))


BUILDERS = {"sparse-recovery": sparse_recovery, "harker-pang": harker_pang, "bilinear-game": bilinear_game}


@cache
def training(name: str) -> Training:
    """Two problems of the kind, from seeds that no user's seed equals."""
    instance = BUILDERS[name]([[0, 0, 0, 0, 1], [0, 0, 0, 0, 2]])
    return Training(instance.problem, instance.start, lambda x: norm(x - instance.solution), EVALUATIONS)  # type: ignore[operator]
