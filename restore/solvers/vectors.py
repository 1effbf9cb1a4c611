"""Hilbert-space arithmetic, one sample at a time.

A point is a real or complex tensor whose first axis is the batch; a per-sample scalar is a real tensor of
shape (B,).
torch is imported inside the few functions that need it, so the catalogue of methods loads without it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torch import Tensor

# From this many entries a sample on, BLAS beats multiply-and-sum on the CPU, as it allocates nothing.
_BLAS_SIZE = 1 << 14
# BLAS accumulates in the working precision: a float32 dot of 10**7 entries is off by about 1e-4,
# one of 10**6 entries by under 1e-6.
_BLAS_CHUNK = 1 << 20


def dot(a: Tensor, b: Tensor) -> Tensor:
    """The inner product of each pair of samples; of complex ones, its real part.

    >>> import torch
    >>> dot(torch.ones(2, 3), torch.ones(2, 3)).tolist()
    [3.0, 3.0]
    """
    if a.is_complex() or b.is_complex():
        return dot(a.real, b.real) + (dot(a.imag, b.imag) if a.is_complex() and b.is_complex() else 0)
    if a.ndim != 2 or b.ndim != 2:
        a, b = a.reshape(a.shape[0], -1), b.reshape(b.shape[0], -1)
    if a.shape[1] < _BLAS_SIZE or not a.is_cpu:
        return (a * b).sum(1)
    import torch

    chunks = [
        p.dot(q)
        for row, other in zip(a, b, strict=True)
        for p, q in zip(row.split(_BLAS_CHUNK), other.split(_BLAS_CHUNK), strict=True)
    ]
    return torch.stack(chunks).view(a.shape[0], -1).sum(1)


def root(square: Tensor) -> Tensor:
    """The square root, with value and gradient 0 where rounding left the square at or below 0."""
    if not square.requires_grad:
        return square.clamp_min(0).sqrt()
    empty = square <= 0
    return square.masked_fill(empty, 1).sqrt().masked_fill(empty, 0)


def norm(a: Tensor) -> Tensor:
    """The Euclidean norm of each sample.

    >>> import torch
    >>> norm(torch.tensor([[3.0, 4.0]])).tolist()
    [5.0]
    """
    return root(dot(a, a))


def epsilon(like: Tensor) -> float:
    """The relative rounding error of the tensor's dtype."""
    import torch

    return float(torch.finfo(like.dtype).eps)


def ratio(top: Tensor | float, bottom: Tensor, otherwise: float) -> Tensor:
    """`top / bottom`, or `otherwise` where the non-negative `bottom` has vanished or underflowed."""
    import torch

    empty = bottom < torch.finfo(bottom.dtype).tiny
    return (top / bottom.masked_fill(empty, 1)).masked_fill(empty, otherwise)


def per_sample(value: Tensor | float, like: Tensor) -> Tensor:
    """A number, or a tensor of one or B entries, as a per-sample scalar that matches `like`."""
    dtype = like.dtype.to_real() if like.is_complex() else like.dtype
    if isinstance(value, int | float):
        return like.new_full((like.shape[0],), value, dtype=dtype)
    return value.to(like.device, dtype).reshape(-1).expand(like.shape[0])


def of_kind(value: Tensor, like: Tensor) -> Tensor:
    """The value in the precision and on the device of `like`. It stays real, or stays complex."""
    if not (value.is_complex() or like.is_complex()):
        return value.to(like.device, like.dtype)
    return value.to(like.device, like.dtype.to_complex() if value.is_complex() else like.dtype.to_real())


def real_like(back: Tensor, x: Tensor) -> Tensor:
    """What an adjoint returned, as a point like x. For real unknowns the adjoint is its real part."""
    return back.real if back.is_complex() and not x.is_complex() else back


def is_zero(value: Tensor | float) -> bool:
    """Whether a term with this factor may be left out. A tensor's may not: it has a gradient even at 0."""
    return isinstance(value, int | float) and value == 0


def blend(x: Tensor, y: Tensor, weight: Tensor | float) -> Tensor:
    """`x + weight * (y - x)`, for a number or a per-sample weight."""
    return x.lerp(y, weight if isinstance(weight, int | float) else column(weight, x).to(x))


def column(scalar: Tensor, like: Tensor) -> Tensor:
    """A per-sample scalar reshaped to (B, 1, ...), so that it broadcasts against `like`."""
    return scalar.reshape((-1,) + (1,) * (like.ndim - 1))


def add_scaled(x: Tensor, factor: Tensor | float, direction: Tensor, *, consume: bool = False) -> Tensor:
    """`x + factor * direction` in one pass.

    With `consume`, the caller gives up `direction`, whose memory then holds the result unless autograd
    needs it.
    """
    if isinstance(factor, int | float):
        return x.add(direction, alpha=factor)
    factor = factor if factor.dtype == x.dtype else of_kind(factor, x)
    if consume and not (x.requires_grad or factor.requires_grad or direction.requires_grad):
        import torch

        return torch.addcmul(x, direction, column(factor, x), out=direction)
    return x.addcmul(direction, column(factor, x))


def choose(condition: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """The samples of `chosen` where the per-sample condition holds, and those of `other` elsewhere."""
    return chosen.where(column(condition, chosen), other)
