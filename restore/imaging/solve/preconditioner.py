"""The change of variables that makes an inverse problem an ordinary, well-conditioned one for any method."""

import copy
import math
from functools import reduce

import torch
from torch import Tensor

from restore.imaging.operators.base import Operator
from restore.imaging.operators.fourier import column_weights, paired
from restore.imaging.operators.varying import Curvature, Varying
from restore.solvers.vectors import column, dot

LEAST_CURVATURE = 1e-6
"""Added to a prior's, since the change of variables divides by it where the operator passes nothing."""
_TINY = 1e-20
"""The squared length of a direction that holds nothing."""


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

    Each place's own Wiener filter gives a direction for δ, and a further one for what that leaves of the
    residual. The `count` directions are made conjugate, and u says how far to go along each. So the slope in
    u is 1, and u has the norm that it has in a `DataStep`.
    """

    def __init__(
        self, blur: Varying, residual: Tensor, weights: Tensor | None, curvature: Curvature, count: int
    ) -> None:
        prior, pixels = curvature(blur.canvas), math.prod(blur.canvas)
        self.weights, self.held = weights, prior + blur.power
        on_spectrum = paired(prior * column_weights(blur.canvas, prior).square() / pixels)
        self._directions, views, lengths, rest = list[Tensor](), list[Tensor](), list[Tensor](), residual
        for _ in range(count):
            spectrum = blur.local_inverse(blur.embed(self._weighted(rest)), curvature)
            direction, seen = torch.view_as_real(spectrum), blur.apply_spectrum(spectrum)
            for other, view in zip(self._directions, views, strict=True):
                share = (dot(self._weighted(seen), view) + dot(direction * on_spectrum, other)) / pixels
                direction, seen = direction - column(share, other) * other, seen - column(share, view) * view
            size = (dot(self._weighted(seen), seen) + dot(direction * on_spectrum, direction)) / pixels
            unit = (size + _TINY).rsqrt()
            self._directions.append(direction * column(unit, direction))
            views.append(seen := seen * column(unit, seen))
            lengths.append(dot(self._weighted(seen), residual) / pixels)
            rest = torch.addcmul(rest, seen, column(lengths[-1], seen), value=-1)
        self.solution = torch.stack(lengths, 1)
        self.origin = torch.zeros_like(self.solution)

    def _weighted(self, misfit: Tensor) -> Tensor:
        return misfit if self.weights is None else misfit * self.weights

    def step(self, u: Tensor) -> Tensor:
        """The half-spectrum of δ."""
        parts = (each * column(length, each) for each, length in zip(self._directions, u.T, strict=True))
        return torch.view_as_complex(reduce(torch.add, parts))

    def __call__(self, u: Tensor) -> Tensor:
        return u - self.solution
