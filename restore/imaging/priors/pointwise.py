"""The penalties of `l1` and `roughness`, rounded off so that they are smooth under any preconditioner."""

from dataclasses import dataclass

import torch
from torch import Tensor

from restore.imaging.operators.fourier import laplacian
from restore.imaging.priors.sparse import Sparse
from restore.imaging.problem.noise_laws import Law
from restore.imaging.problem.scaling import Layout


@dataclass
class Magnitude:
    """The gradient of Σ√(x² + ε²)."""

    weight: Tensor
    smoothing: float

    def curvature(self, size: tuple[int, ...]) -> Tensor:
        return self.weight / self.smoothing * torch.ones_like(laplacian(size, self.weight))

    def __call__(self, x: Tensor) -> Tensor:
        return x * (x.square() + self.smoothing**2).rsqrt()


@dataclass
class RootSlopes:
    """The gradient of Good's roughness, Σ|∇√(x + ε)|², and of a steep parabola below zero."""

    weight: Tensor
    smoothing: float

    def curvature(self, size: tuple[int, ...]) -> Tensor:
        return self.weight / self.smoothing * (laplacian(size, self.weight) + 2)

    def __call__(self, x: Tensor) -> Tensor:
        below = x.clamp_max(0)
        tangent = (x - below + self.smoothing).sqrt()
        root = tangent + below / (2 * tangent)
        bends = sum(2 * root - root.roll(1, axis) - root.roll(-1, axis) for axis in range(2, x.ndim))
        return bends / tangent + below * (2 / self.smoothing)


_FROM_BLACK = Layout(centred=False)
MAGNITUDE = Sparse(Magnitude, Law(0.001, 1.0), 0.004, 1.0, layout=_FROM_BLACK)
ROUGHNESS = Sparse(RootSlopes, Law(0.003, 1.46), 0.05, 1.0, layout=_FROM_BLACK, least=0.0)
