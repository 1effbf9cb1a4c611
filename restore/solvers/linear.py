"""Linear operators with an adjoint, and the constant data that operators and sets hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, cast

from restore.errors import InputError, UsageError
from restore.solvers.vectors import of_kind

if TYPE_CHECKING:
    from torch import Tensor

Operator: TypeAlias = "Callable[[Tensor], Tensor]"
Resolvent: TypeAlias = "Callable[[Tensor, Tensor], Tensor]"


class Linear(Protocol):
    """Anything that can be called on a batch and has an `adjoint` that can."""

    def __call__(self, x: Tensor, /) -> Tensor: ...

    def adjoint(self, y: Tensor, /) -> Tensor: ...


class Constant:
    """A number, list, array or tensor that follows the iterate's dtype and device, converting once."""

    def __init__(self, value: Any, what: str, *, infinite: bool = False, real: bool = False) -> None:
        import numpy as np
        import torch

        if not isinstance(value, torch.Tensor):
            value = value.toarray() if _is_sparse(value) else value
            try:
                is_complex = np.iscomplexobj(value)
                value = torch.tensor(_forward(np.asarray(value, complex if is_complex else float)))
            except (TypeError, ValueError) as error:
                raise InputError(f"{what} is not numeric; pass a number, an array or a tensor") from error
        elif _is_sparse(value):
            value = value.to_dense()
        if real and value.is_complex():
            raise InputError(f"{what} is complex; give real numbers")
        # Data on a GPU is taken on trust, since looking at it would wait for the device.
        is_sound = not value.is_cpu or value.detach().sum().isfinite()
        if not is_sound and not (~value.isnan() if infinite else value.isfinite()).all():
            raise InputError(f"{what} holds NaN or infinity; replace those entries")
        self.value: Tensor = value
        self._converted, self._kind = value, (value.dtype, value.device)

    def like(self, x: Tensor) -> Tensor:
        """The data in the precision and on the device of `x`. It stays real, or stays complex."""
        if self.value.requires_grad:
            return of_kind(self.value, x)
        if self._kind != (x.dtype, x.device):
            self._converted, self._kind = of_kind(self.value, x), (x.dtype, x.device)
        return self._converted


def _forward(array: Any) -> Any:
    """Without the reversed axes that torch refuses."""
    return array.copy() if min(array.strides, default=0) < 0 else array


def _is_sparse(value: Any) -> bool:
    """Of SciPy or of torch."""
    return hasattr(value, "tocsc") or "sparse" in str(getattr(value, "layout", ""))


class Composable:
    """A `Linear` operator for which `outer @ inner` is `outer` after `inner`."""

    def __matmul__(self, inner: Composable) -> Composition:
        if not isinstance(inner, Composable):
            return NotImplemented
        return Composition(self.complexified(), inner.complexified())

    def complexified(self) -> Linear:
        """The operator in a form that takes complex values, which its neighbour may hand it."""
        return cast(Linear, self)


class Composition(Composable):
    """`outer` after `inner`."""

    def __init__(self, outer: Linear, inner: Linear) -> None:
        self.outer, self.inner = outer, inner

    def __call__(self, x: Tensor) -> Tensor:
        return self.apply(x)

    def apply(self, x: Tensor) -> Tensor:
        return self.outer(self.inner(x))

    def adjoint(self, y: Tensor) -> Tensor:
        return self.inner.adjoint(self.outer.adjoint(y))


@dataclass(frozen=True)
class LinearOperator(Composable):
    """A linear operator made of two functions. `@` composes it with another, or with `restore.operators`.

    >>> import torch
    >>> shift = LinearOperator(lambda x: x.roll(1, -1), adjoint=lambda y: y.roll(-1, -1))
    >>> shift.adjoint(shift(torch.tensor([[1.0, 2.0, 3.0]]))).tolist()
    [[1.0, 2.0, 3.0]]
    >>> (shift @ shift)(torch.tensor([[1.0, 2.0, 3.0]])).tolist()
    [[2.0, 3.0, 1.0]]
    """

    apply: Callable[[Tensor], Tensor]
    adjoint: Callable[[Tensor], Tensor]

    def __call__(self, x: Tensor) -> Tensor:
        return self.apply(x)


class Matrix(Composable):
    """A dense (m, n) matrix that acts on the last axis, or (B, m, n) for a matrix a sample.

    >>> import torch
    >>> Matrix([[1.0, 2.0]])(torch.ones(1, 2)).tolist()
    [[3.0]]
    """

    def __init__(self, entries: Any) -> None:
        self.entries, self._factored = Constant(entries, "the matrix"), dict[bool, tuple[Matrix, Constant]]()
        if self.entries.value.ndim not in (2, 3):
            shape = tuple(self.entries.value.shape)
            raise InputError(f"the matrix has shape {shape}; give it shape (m, n) or (B, m, n)")

    def __call__(self, x: Tensor) -> Tensor:
        return multiply(x, self.entries.like(x).mT)

    def adjoint(self, y: Tensor) -> Tensor:
        return multiply(y, self.entries.like(y).conj())

    def solve_shifted(self, v: Tensor, step: Tensor) -> Tensor:
        """`(I + step * A*A)^-1 v`, at the cost of A and its adjoint once the matrix has been factored."""
        basis, squares = self._factors(v.is_complex())
        weights = squares.like(v)
        if weights.ndim == 2:
            weights = weights.reshape(len(weights), *[1] * (v.ndim - 2), -1)
        return v - basis.adjoint(basis(v) * (step * weights / (1 + step * weights)))

    def _factors(self, is_complex: bool) -> tuple[Matrix, Constant]:
        import torch

        if is_complex not in self._factored or self.entries.value.requires_grad:
            entries = self.entries.value
            if entries.is_complex() and not is_complex:  # For real unknowns, each part is a row of its own.
                entries = torch.cat([entries.real, entries.imag], -2)
            entries = entries.to(torch.promote_types(entries.dtype, torch.float64))
            _, values, basis = torch.linalg.svd(entries, full_matrices=False)
            self._factored[is_complex] = Matrix(basis), Constant(values.square(), "the matrix")
        return self._factored[is_complex]


def multiply(x: Tensor, matrix: Tensor) -> Tensor:
    if x.ndim < 2 or x.shape[-1] != matrix.shape[-2]:
        raise InputError(
            f"the matrix takes {matrix.shape[-2]} entries but got shape {tuple(x.shape)}; "
            f"use shape (batch, {matrix.shape[-2]})"
        )
    if x.is_complex() and not matrix.is_complex():
        return multiply(x.real, matrix) + 1j * multiply(x.imag, matrix)
    x = x.to(matrix.dtype)
    if matrix.ndim == 2:
        return x @ matrix
    rows = x.reshape(x.shape[0], -1, x.shape[-1]) @ matrix
    return rows.reshape(*x.shape[:-1], -1)


IDENTITY = LinearOperator(lambda x: x, lambda y: y)


def as_linear(operator: Any) -> Linear:
    """The operator itself if it has an adjoint, and otherwise the matrix that it spells."""
    if _is_sparse(operator) or hasattr(operator, "rmatmat"):
        from restore.solvers.foreign import Foreign, SparseMatrix

        return SparseMatrix(operator) if _is_sparse(operator) else Foreign(operator)
    if not callable(operator):
        return Matrix(operator)
    if not callable(getattr(operator, "adjoint", None)):
        raise UsageError("the linear operator has no adjoint; wrap it as LinearOperator(apply, adjoint)")
    return cast(Linear, operator)
