"""Proximal maps. Each is a resolvent `J(v, step)` that an `Inclusion` accepts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from restore.errors import InputError, UsageError
from restore.solvers.linear import Constant, Matrix

if TYPE_CHECKING:
    from torch import Tensor


def shrunk(v: Tensor, threshold: Tensor) -> Tensor:
    """Each entry nearer to 0 by its threshold, or 0. A complex one keeps its phase."""
    if v.is_complex():
        return v.sgn() * (v.abs() - threshold).clamp_min(0)
    return v - v.clamp(-threshold, threshold)


class L1:
    """The proximal map of `sum(weight * |x|)`: soft thresholding. The weight broadcasts against x.

    >>> import torch
    >>> L1(0.5)(torch.tensor([[-3.0, 0.5]]), 2.0).tolist()
    [[-2.0, 0.0]]
    """

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = Constant(weight, "the l1 weight", real=True)
        if self.weight.value.is_cpu and (self.weight.value < 0).any():
            raise UsageError("the l1 weight is negative; choose one in [0, inf)")

    def __call__(self, v: Tensor, step: Tensor | float) -> Tensor:
        return shrunk(v, self.weight.like(v) * step)


class Quadratic:
    """The proximal map of `<x, Qx> / 2 + <linear, x>`.

    `curvature` is Q: a number, a vector (its diagonal) or a positive semidefinite matrix, of which only
    the symmetric part counts. Vectors and matrices act on the last axis.

    >>> import torch
    >>> Quadratic(6.0)(torch.tensor([[8.0]]), 0.5).tolist()
    [[2.0]]
    """

    def __init__(self, curvature: Any = 1.0, linear: Any = 0.0) -> None:
        import torch

        values = Constant(curvature, "the curvature").value
        self.basis: Matrix | None = None
        rounding = 0.0
        if values.ndim >= 2:
            if values.ndim > 2 or values.shape[0] != values.shape[1]:
                raise InputError(f"the curvature has shape {tuple(values.shape)}; give a square matrix")
            values, basis = torch.linalg.eigh((values + values.mH) / 2)
            self.basis = Matrix(basis)
            rounding = len(values) * torch.finfo(values.dtype).eps
        values = Constant(values, "the curvature's diagonal", real=True).value
        if values.is_cpu and values.min() < -rounding * values.abs().max():
            raise UsageError("the curvature has a negative eigenvalue; make it positive semidefinite")
        self.eigenvalues = Constant(values.clamp_min(0), "the curvature")
        self.linear = Constant(linear, "the linear term")

    def __call__(self, v: Tensor, step: Tensor | float) -> Tensor:
        shifted = v - step * self.linear.like(v)
        damping = 1 + step * self.eigenvalues.like(v)
        if self.basis is None:
            return shifted / damping
        return self.basis(self.basis.adjoint(shifted) / damping)
