"""Total variation: its gradient, rounded off near 0, and the differences that it sums."""

import torch
from torch import Tensor

from restore.imaging.operators.fourier import laplacian

SLOPE = 0.64
"""The share of the steepest slope, 1/ε, that the preconditioner assumes. Chosen on validation photographs."""


class TotalVariation:
    """The gradient of Σ√(|∇x|² + ε²).

    |∇x|² is the mean over the channels, so that they share their edges, and over forward and backward
    differences, so that neither diagonal is favoured.
    """

    def __init__(self, weight: Tensor, smoothing: float) -> None:
        self.weight, self.smoothing = weight, smoothing

    def curvature(self, size: tuple[int, ...]) -> Tensor:
        return (SLOPE * self.weight / self.smoothing) * laplacian(size, self.weight)

    def __call__(self, x: Tensor) -> Tensor:
        steps = {axis: x.roll(-1, axis).sub_(x) for axis in range(2, x.ndim)}
        total = x.new_full((len(x), 1, *x.shape[2:]), 4 * self.smoothing**2)
        for axis, step in steps.items():
            squares = torch.zeros_like(total)
            for channel in step.split(1, 1):
                squares.addcmul_(channel, channel, value=2 / x.shape[1])
            add_rolled(total.add_(squares), squares, axis)
        # This is 1 / (2√(|∇x|² + ε²)), so a step's weight is the sum of the two values beside it.
        inverse, slope = total.rsqrt_(), torch.zeros_like(x)
        for axis, step in steps.items():
            flow = step * inverse.roll(-1, axis).add_(inverse)
            add_rolled(slope.sub_(flow), flow, axis)
        return slope


def add_rolled(total: Tensor, values: Tensor, axis: int, share: float = 1.0) -> None:
    """Add a `share` of `values.roll(1, axis)`, without the copy."""
    last = total.shape[axis] - 1
    total.narrow(axis, 1, last).add_(values.narrow(axis, 0, last), alpha=share)
    total.select(axis, 0).add_(values.select(axis, last), alpha=share)


def gradients(image: Tensor) -> Tensor:
    """The steps to the next pixel down and across, wrapped around, on a new first axis."""
    field = image.new_empty(2, *image.shape)
    for steps, axis in zip(field, (-2, -1), strict=True):
        last = image.shape[axis] - 1
        torch.sub(image.narrow(axis, 1, last), image.narrow(axis, 0, last), out=steps.narrow(axis, 0, last))
        torch.sub(image.select(axis, 0), image.select(axis, last), out=steps.select(axis, last))
    return field


def gradients_adjoint(field: Tensor) -> Tensor:
    total = torch.add(*field).neg_()
    for steps, axis in zip(field, (-2, -1), strict=True):
        add_rolled(total, steps, axis)
    return total
