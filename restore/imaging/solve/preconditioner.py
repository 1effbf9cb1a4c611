"""The change of variables that makes an inverse problem an ordinary, well-conditioned one for any method."""

import copy
import math

import torch
from torch import Tensor

from restore.imaging.operators.base import Operator
from restore.imaging.operators.fourier import column_weights, paired, power
from restore.imaging.operators.varying import Curvature, Varying
from restore.solvers.vectors import dot, ratio

LEAST_CURVATURE = 1e-6
"""Added to a prior's, since the change of variables divides by it where the operator passes nothing."""


class Preconditioner:
    """The change of variables δ = P^(−1/2)u, in which AᵀWA + μ has slopes up to about 1 for any W ≤ 1.

    μ is a prior's curvature, as a half-spectrum, and P = μ·(1 + gram(1/μ)). For a convolution that is
    |K̂|² + μ, and it is as exact for any lattice of samples. P is diagonal in Fourier space, so u is kept
    there, as the real view of a half-spectrum whose norm is the root mean square of P^(1/2)δ.
    """

    def __init__(self, operator: Operator, curvature: Tensor, floor: float = 0.0) -> None:
        """A `floor` under μ keeps its near zeros from swamping the gram of an irregular mask."""
        grid, raised = operator.domain, curvature + floor
        gram = operator.gram(1 / raised, grid)
        assert gram is not None
        self.spectrum = torch.addcmul(curvature, raised, gram)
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

    def __init__(
        self, operator: Operator, residual: Tensor, weights: Tensor | None, curvature: Tensor
    ) -> None:
        self.operator, self.weights = operator, weights
        self.preconditioner = Preconditioner(operator, curvature)
        self._held = paired(curvature / self.preconditioner.spectrum)
        self._offset = self._pulled(-residual)
        self.origin = torch.zeros_like(self._offset)

    def step(self, u: Tensor) -> Tensor:
        """The half-spectrum of δ."""
        return self.preconditioner.lift(u)

    @property
    def held(self) -> Tensor:
        """The curvature of the whole problem, as a half-spectrum."""
        return self.preconditioner.spectrum

    def again(self, residual: Tensor, pull: Tensor | None = None) -> "DataStep":
        """The same for another residual, and with a `pull` on δ besides."""
        step = copy.copy(self)
        step._offset = self._pulled(-residual)
        if pull is not None:
            step._offset = step._offset - self.preconditioner.drop(
                torch.fft.rfftn(pull, dim=self.operator.axes)
            )
        return step

    def _pulled(self, misfit: Tensor) -> Tensor:
        weighted = misfit if self.weights is None else misfit * self.weights
        return self.preconditioner.drop(self.operator.adjoint_spectrum(weighted))

    def __call__(self, u: Tensor) -> Tensor:
        if u is self.origin:
            return self._offset
        pulled = self._pulled(self.operator.apply_spectrum(self.preconditioner.lift(u)))
        return pulled.add_(self._offset).addcmul_(self._held, u)


class LocalStep:
    """The same under a blur that varies, for which no one spectrum is a good preconditioner.

    Each place's own Wiener filter gives δ its direction, and u says how far to go along that. The slope in u
    is 1, and u has the norm that it has in a `DataStep`.
    """

    def __init__(self, blur: Varying, residual: Tensor, weights: Tensor | None, curvature: Curvature) -> None:
        self.weights, prior = weights, curvature(blur.canvas)
        weighted = residual if weights is None else residual * weights
        self.held, pixels = prior + blur.power, math.prod(blur.canvas)
        self._direction = blur.local_inverse(blur.embed(weighted), curvature)
        seen = blur.apply_spectrum(self._direction)
        penalty = power(self._direction).mul_(prior * column_weights(blur.canvas, seen).square() / pixels)
        bend = dot(seen, seen if weights is None else seen * weights) + penalty.flatten(1).sum(1)
        self._unit = ratio(torch.ones_like(bend), (bend / pixels).sqrt(), 0)[:, None]
        self._solution = self._unit * dot(seen, weighted)[:, None] / pixels
        self.origin = torch.zeros_like(self._solution)

    def step(self, u: Tensor) -> Tensor:
        """The half-spectrum of δ."""
        return self._direction * (u * self._unit)[..., None, None]

    def __call__(self, u: Tensor) -> Tensor:
        return u - self._solution
