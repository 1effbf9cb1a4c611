"""The forward operators that a model and a prior make together, under a circulant preconditioner."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from restore.imaging.operators.fourier import column_weights, paired
from restore.imaging.solve.change_of_variables import Penalty
from restore.imaging.solve.method_parameters import ILL_CONDITIONED
from restore.imaging.solve.model import Model
from restore.solvers import Inclusion, solve

_LEAST_CURVATURE, _FLOOR = 1e-6, 0.03
_SMOOTHING, _SMOOTHING_STEPS = 0.05, 25
"""Tikhonov's weight on ‖∇x‖² in a first estimate, and the iterations toward it."""


class Preconditioner:
    """The change of variables δ = P^(−1/2)u, in which AᵀWA + μ has slopes up to about 1 for any W ≤ 1.

    μ is a prior's curvature, as a half-spectrum, and P = μ·(1 + gram(1/μ)). For a convolution that is
    |K̂|² + μ, and it is as exact for any lattice of samples. P is diagonal in Fourier space, so u is kept
    there, as the real view of a half-spectrum whose norm is the root mean square of P^(1/2)δ.
    """

    def __init__(self, model: Model, curvature: Tensor, floor: float = 0.0) -> None:
        """A `floor` under μ keeps its near zeros from swamping the gram of an irregular mask."""
        grid, raised = model.operator.domain, curvature + floor
        self.spectrum = torch.addcmul(curvature, raised, model.gram(1 / raised))
        root, unit = self.spectrum.rsqrt(), column_weights(grid, curvature) / math.prod(grid)
        self._lift, self._drop = paired(root / unit), paired(root * unit)

    def lift(self, u: Tensor) -> Tensor:
        """The half-spectrum of δ."""
        return torch.view_as_complex(u * self._lift)

    def drop(self, gradient: Tensor) -> Tensor:
        """A gradient in u, from the half-spectrum of that in δ."""
        return torch.view_as_real(gradient) * self._drop


class DataStep:
    """The gradient of ½‖√W(Aδ − r)‖² + ½δᵀμδ, in u: affine, symmetric and monotone.

    r is the residual of the scene so far, W the likelihood's weights, and δ the step that the data ask for.
    """

    def __init__(self, model: Model, residual: Tensor, weights: Tensor | None, curvature: Tensor) -> None:
        self.operator, self.weights = model.operator, weights
        self.preconditioner = Preconditioner(model, curvature)
        self._held = paired(curvature / self.preconditioner.spectrum)
        self._offset = self._pulled(-residual)
        self.origin = torch.zeros_like(self._offset)

    def _pulled(self, misfit: Tensor) -> Tensor:
        weighted = misfit if self.weights is None else misfit * self.weights
        return self.preconditioner.drop(self.operator.adjoint_spectrum(weighted))

    def __call__(self, u: Tensor) -> Tensor:
        if u is self.origin:
            return self._offset
        pulled = self._pulled(self.operator.apply_spectrum(self.preconditioner.lift(u)))
        return pulled.add_(self._offset).addcmul_(self._held, u)


def with_tikhonov_start(model: Model, iterations: int = _SMOOTHING_STEPS) -> Model:
    """From its start to a smooth scene that explains the data, for an operator with no `rough_inverse`."""
    curvature = (_SMOOTHING * model.laplacian + _LEAST_CURVATURE)[None, None]
    step = DataStep(model, model.data - model.operator(model.start), None, curvature)
    u = solve(Inclusion(step), step.origin, ILL_CONDITIONED.method("oaurn1"), iterations, 0).x
    return replace(model, start=model.start + model.pixels(step.preconditioner.lift(u)))


class Penalised:
    """The gradient of ½‖Ax − y‖² + μR(x), in u, where x is the model's start plus P^(−1/2)u."""

    def __init__(self, model: Model, penalty: Penalty) -> None:
        self.model, self.penalty, self._start = model, penalty, model.spectrum(model.start)
        curvature = penalty.curvature(model.operator.domain) + _LEAST_CURVATURE
        self.preconditioner = Preconditioner(model, curvature, _FLOOR)
        self.origin = torch.zeros_like(torch.view_as_real(self._start))

    def scene(self, u: Tensor) -> Tensor:
        return self.model.pixels(self._start + self.preconditioner.lift(u))

    def __call__(self, u: Tensor) -> Tensor:
        model, spectrum = self.model, self._start + self.preconditioner.lift(u)
        pull = model.spectrum(self.penalty(model.pixels(spectrum)) * self.penalty.weight)
        return self.preconditioner.drop(model.gradient(spectrum) + pull)
