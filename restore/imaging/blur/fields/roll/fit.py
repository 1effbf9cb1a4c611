"""The fit of a motion: Newton's method in a trust region, on the picture's edges or on its spectra."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.blur.fields.roll.motion import Motion
from restore.imaging.blur.fields.spectra import Spectra
from restore.imaging.blur.fitting import NormalEquations
from restore.imaging.operators.fourier import column_weights, frequencies

_PRIOR_WEIGHT = 7e-7
"""Of a motion's penalties against either cost. Set by hand."""
_SOFTEST = 2.0
"""The greatest variance of a motion's Gaussian, in pixels². Set by hand."""
_RIDGE = 1e-3
"""Added to the Hessian of normal equations, whose mean is 1, before it is divided by. Set by hand."""


class Quadratic(NamedTuple):
    """A cost, with its gradient and its Gauss–Newton Hessian in a motion's variance and flattened weights."""

    cost: float
    gradient: Tensor
    hessian: Tensor


Objective = Callable[[Motion], Quadratic]


def on_edges(equations: NormalEquations, places: Tensor) -> Objective:
    """Least squares under the normal equations of the regions at `places`.

    A region counts by the root of its edges' energy, so that a harsh one does not decide alone.
    """
    hessian, target = equations.hessian.cpu() + _RIDGE, equations.target.cpu()
    strength = equations.energy.cpu().sqrt()
    down, across = frequencies(equations.grid, hessian)
    root = (hessian * strength / strength.sum()).sqrt() * column_weights(equations.grid, down) / len(down)
    wanted = (root * target / hessian)[:, None]

    def objective(motion: Motion) -> Quadratic:
        planes = motion.otfs(places, equations.grid).mul_(root[:, None])
        otf = planes[:, :1]
        # A gain or a shift of all kernels together means nothing, so those are projected out.
        planes = torch.cat([otf, otf * (1j * down), otf * (1j * across), otf - wanted, planes[:, 1:]], 1)
        lines = torch.view_as_real(planes).flatten(2)
        lines = torch.cat([lines[:, :4], motion.with_roll(lines[:, 4:], places)], 1)
        gram = (lines @ lines.mT).sum(0).double()
        gram = gram[3:, 3:] - gram[3:, :3] @ torch.linalg.solve(gram[:3, :3], gram[:3, 3:])
        return Quadratic(float(gram[0, 0]) / 2, gram[1:, 0], gram[1:, 1:])

    return objective


def on_spectra(spectra: Spectra, places: Tensor) -> Objective:
    """The mean misfit of the spectra of the patches at `places`, with Fisher's information as its Hessian."""

    def objective(motion: Motion) -> Quadratic:
        # Without a roll, one kernel serves every place.
        planes = motion.otfs(places if motion.sweep else places[:1], spectra.size)
        windowed = spectra.windowed((planes * planes[:, :1].conj()).real)
        mixture = spectra.mixture(windowed[:, 0])
        gradient, information = spectra.scoring(mixture, motion.with_roll(2 * windowed[:, 1:], places))
        return Quadratic(float(mixture.misfits.mean()), gradient, information)

    return objective


def fitted(motion: Motion, objective: Objective, steps: int) -> tuple[Motion, float]:
    """The motion after so many steps down the `objective` plus its penalties, and the objective there."""
    from scipy.optimize import minimize  # Most pictures need no fit, and need not wait for SciPy.

    penalties = functional.pad(_PRIOR_WEIGHT * motion.penalties.flatten(), (1, 0)).double().numpy()

    @lru_cache(steps + 1)
    def at(*state: float) -> tuple[Motion, float, np.ndarray, np.ndarray]:
        weights, variance = motion.weights.new_tensor(state[1:]).view(3, -1), min(max(state[0], 0), _SOFTEST)
        moved = replace(motion, weights=weights, variance=float(variance))
        cost, gradient, hessian = objective(moved)
        gradient[0] *= bool(variance == state[0])
        return moved, cost, gradient.double().numpy(), hessian.double().numpy()

    found = minimize(
        lambda state: at(*state)[1] + penalties @ state**2 / 2,
        np.r_[motion.variance, motion.weights.flatten().numpy()],
        method="trust-exact",
        jac=lambda state: at(*state)[2] + penalties * state,
        hess=lambda state: at(*state)[3] + np.diag(penalties),
        options={"maxiter": steps},
    )
    return at(*found.x)[:2]
