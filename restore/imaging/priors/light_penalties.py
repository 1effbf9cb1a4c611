"""Penalties on amounts of light x ≥ 0, seen in u = √x. All are convex in x over an even floor."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from restore.imaging.operators.total_variation import add_rolled
from restore.imaging.priors.local_weights import Exposure

_ROUNDING = 0.2
"""Total variation is rounded off at this share of the light around. Set by hand."""


class Penalty(ABC):
    """`curvature` bounds a quarter of its second derivative in u. `weights` lie on the canvas.

    Where the floor was sunk, an even scene has `slopes` in x along each axis, which cost nothing.
    """

    curvature: Tensor

    def __init__(self, exposure: Exposure, weights: Tensor) -> None:
        self.axes, self.weights, depth = exposure.axes, weights, exposure.depth
        self.slopes = {} if depth is None else {axis: depth.roll(-1, axis) - depth for axis in self.axes}

    @abstractmethod
    def add_gradient(self, u: Tensor, total: Tensor) -> None:
        """Add half of its gradient in u."""

    def _steps(self, values: Tensor, axis: int) -> Tensor:
        steps = values.roll(-1, axis).sub_(values)
        return steps.sub_(self.slopes[axis]) if self.slopes else steps

    def _around(self) -> Tensor:
        """The weights of all the steps that meet at each pixel."""
        total = self.weights * sum(self.axes.values())
        for axis, share in self.axes.items():
            add_rolled(total, self.weights, axis, share)
        return total

    def _add_divergence(self, flow: Tensor, axis: int, total: Tensor) -> None:
        add_rolled(total.sub_(flow, alpha=self.axes[axis]), flow, axis, self.axes[axis])


class Roughness(Penalty):
    """Good's roughness, Σ w·|∇√x|². It forgives a slope where there is much light, so peaks stay sharp."""

    def __init__(self, exposure: Exposure, weights: Tensor) -> None:
        super().__init__(exposure, weights)
        self.curvature = self._around()
        if self.slopes:
            root = exposure.backprojection.sqrt()
            self.slopes = {axis: slope / (root + root.roll(-1, axis)) for axis, slope in self.slopes.items()}

    def add_gradient(self, u: Tensor, total: Tensor) -> None:
        for axis in self.axes:
            self._add_divergence(self._steps(u, axis).mul_(self.weights), axis, total)


class Variation(Penalty):
    """Total variation, Σ w·√(|∇x|² + ε²)."""

    def __init__(self, exposure: Exposure, weights: Tensor) -> None:
        super().__init__(exposure, weights)
        self.rounding = (_ROUNDING * exposure.backprojection).square_()
        self.curvature = self._around() * (4 / _ROUNDING)

    def add_gradient(self, u: Tensor, total: Tensor) -> None:
        x, squares, slope = u.square(), self.rounding.clone(), torch.zeros_like(u)
        steps = {axis: self._steps(x, axis) for axis in self.axes}
        for axis, share in self.axes.items():
            squares.addcmul_(steps[axis], steps[axis], value=share)
        conductance = squares.rsqrt() * self.weights
        for axis, step in steps.items():
            self._add_divergence(step * conductance, axis, slope)
        total.addcmul_(slope, u)


class Total(Penalty):
    """Σ w·x, which is the ℓ1 norm of light."""

    def __init__(self, exposure: Exposure, weights: Tensor) -> None:
        super().__init__(exposure, weights * exposure.inside)
        self.curvature = self.weights

    def add_gradient(self, u: Tensor, total: Tensor) -> None:
        total.addcmul_(self.weights, u)
