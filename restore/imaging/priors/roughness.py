"""The prior `roughness` for any model, rounded off so that it is smooth under any preconditioner."""

from dataclasses import dataclass

from torch import Tensor

from restore.imaging.operators.fourier import laplacian
from restore.imaging.priors.sparse import Sparse
from restore.imaging.solve.noise_laws import Law
from restore.imaging.solve.scaling import Layout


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


ROUGHNESS = Sparse(RootSlopes, Law(0.003, 1.46), 0.05, 1.0, layout=Layout(centred=False), least=0.0)
