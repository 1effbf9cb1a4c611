"""Total variation: its gradient, rounded off near 0, and the differences that it sums."""

import torch
from torch import Tensor

from restore.imaging.operators.fourier import laplacian

SLOPE = 0.64
"""The share of the steepest slope, 1/ε, that the preconditioner assumes. Chosen on validation photographs."""


class _Axis:
    """Buffers for the differences along one axis, kept between calls because fresh memory is slow.

    `steps` has one more line than the picture: step i lies between pixels i − 1 and i, and both ends wrap
    around.
    """

    def __init__(self, x: Tensor, inverse: Tensor, scratch: Tensor, axis: int) -> None:
        self.axis, self.length = axis, x.shape[axis]
        lines = inverse.narrow(-3 - axis, 1, x.shape[-3 - axis])
        self.sides = lines.narrow(axis, 0, self.length + 1), lines.narrow(axis, 1, self.length + 1)
        self.rims = [
            (lines.select(axis, 0), lines.select(axis, -2)),
            (lines.select(axis, -1), lines.select(axis, 1)),
        ]
        self.conductance = scratch[: self.sides[0].numel()].view(self.sides[0].shape)
        self.steps = x.new_empty(*x.shape[:2], *self.conductance.shape[2:])
        self.before, self.after = (
            self.steps.narrow(axis, 0, self.length),
            self.steps.narrow(axis, 1, self.length),
        )
        self.inner, self.ends = (
            self.steps.narrow(axis, 1, self.length - 1),
            self.steps.movedim(axis, 0)[:: self.length],
        )
        self.parts = [*self.before.split(1, 1), *self.after.split(1, 1)]

    def differentiate(self, x: Tensor) -> None:
        axis, last = self.axis, self.length - 1
        torch.sub(x.narrow(axis, 1, last), x.narrow(axis, 0, last), out=self.inner)
        self.ends.copy_(x.select(axis, 0) - x.select(axis, last))

    def weigh(self) -> None:
        for rim, opposite in self.rims:
            rim.copy_(opposite)
        self.steps.mul_(torch.add(*self.sides, out=self.conductance))


class TotalVariation:
    """The gradient of Σ√(|∇x|² + ε²).

    |∇x|² is the mean over the channels, so that they share their edges, and over forward and backward
    differences, so that neither diagonal is favoured.
    """

    def __init__(self, weight: Tensor, smoothing: float) -> None:
        self.weight, self.smoothing = weight, smoothing
        self._axes: list[_Axis] = []

    def curvature(self, size: tuple[int, ...]) -> Tensor:
        return (SLOPE * self.weight / self.smoothing) * laplacian(size, self.weight)

    def _without_buffers(self, x: Tensor) -> Tensor:
        """For autograd, and for any number of sides. It takes three times as long."""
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

    def __call__(self, x: Tensor) -> Tensor:
        if x.requires_grad or x.ndim != 4:
            return self._without_buffers(x)
        if not self._axes:
            framed = x.new_empty(len(x), 1, x.shape[2] + 2, x.shape[3] + 2)
            self._inverse, scratch = framed[..., 1:-1, 1:-1], x.new_empty(framed.numel())
            self._axes = [_Axis(x, framed, scratch, axis) for axis in (-2, -1)]
        down, across = self._axes
        down.differentiate(x)
        across.differentiate(x)
        # This ends as 1 / (2√(|∇x|² + ε²)), so a step's weight is the sum of the two values beside it.
        total = x.new_full((1,), 4 * self.smoothing**2)
        for part in down.parts + across.parts:
            total = torch.addcmul(total, part, part, value=2 / x.shape[1], out=self._inverse)
        total.rsqrt_()
        down.weigh()
        across.weigh()
        return torch.sub(down.before, down.after, out=x).add_(across.before).sub_(across.after)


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
