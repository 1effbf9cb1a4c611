"""Sparse matrices, and the linear operators of SciPy and PyLops, as operators on batches of tensors."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.errors import InputError
from restore.solvers.vectors import of_kind

_Product = Callable[[np.ndarray], np.ndarray]


class _ThroughNumpy(torch.autograd.Function):
    """A product with each row of (B, n). Its gradient is the adjoint's product."""

    @staticmethod
    def forward(context: Any, rows: Tensor, product: _Product, adjoint: _Product) -> Tensor:
        context.maps, context.is_real = (adjoint, product), not rows.is_complex()
        return _multiplied(rows, product)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        back = _ThroughNumpy.apply(gradients[0], *context.maps)
        return back.real if context.is_real else back, None, None


def _multiplied(rows: Tensor, product: _Product) -> Tensor:
    return of_kind(torch.from_numpy(np.asarray(product(rows.numpy(force=True).T)).T), rows)


def _as_rows(x: Tensor, sides: tuple[int, ...]) -> Tensor:
    """(count, n), from a last axis of n entries or from last axes of `sides`."""
    length = math.prod(sides)
    if x.ndim < 2 or (x.shape[-1] != length and tuple(x.shape[1:][-len(sides) :]) != sides):
        raise InputError(
            f"the operator takes {length} entries but got shape {tuple(x.shape)}; use shape (batch, {length})"
        )
    return x.reshape(-1, length)


def _adjoint(operator: Any, columns: np.ndarray) -> Any:
    try:
        return operator.rmatmat(columns)
    except (TypeError, NotImplementedError):
        # SciPy tells of a missing adjoint only when it is asked for a single product.
        try:
            operator.rmatvec(columns[:, 0])
        except NotImplementedError as error:
            raise InputError("the operator has no adjoint; give it an rmatvec") from error
        raise


class Foreign:
    """A `scipy.sparse.linalg.LinearOperator` or an operator of PyLops, which computes on the CPU.

    It acts on the last axis, or on as many as its `dims` name.
    """

    def __init__(self, operator: Any) -> None:
        self._is_complex = np.dtype(operator.dtype).kind == "c"
        self._sides = [
            tuple(getattr(operator, name, [n]))
            for name, n in zip(("dimsd", "dims"), operator.shape, strict=True)
        ]
        self._product, self._adjoint = self._typed(operator.matmat), self._typed(partial(_adjoint, operator))

    def _typed(self, product: _Product) -> _Product:
        """Many operators keep their own dtype, and would drop an imaginary part or write into their input."""

        def typed(columns: np.ndarray) -> np.ndarray:
            if columns.dtype.kind == "c" and not self._is_complex:
                return typed(columns.real) + 1j * typed(columns.imag)
            return product(columns.astype(np.result_type(columns, 1j if self._is_complex else 1.0)))

        return typed

    def _applied(self, x: Tensor, is_adjoint: bool) -> Tensor:
        given, made = self._sides[not is_adjoint], self._sides[is_adjoint]
        maps = (self._adjoint, self._product) if is_adjoint else (self._product, self._adjoint)
        rows = _ThroughNumpy.apply(_as_rows(x, given), *maps)
        is_flat = x.shape[-1] == math.prod(given)
        return rows.reshape(*x.shape[:-1], -1) if is_flat else rows.reshape(*x.shape[: -len(given)], *made)

    def __call__(self, x: Tensor) -> Tensor:
        return self._applied(x, False)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._applied(y, True)


class SparseMatrix:
    """A sparse (m, n) matrix of SciPy or torch, in any layout, that acts on the last axis."""

    def __init__(self, entries: Any) -> None:
        self.shape = tuple(entries.shape)
        if len(self.shape) != 2:
            raise InputError(f"the sparse matrix has shape {self.shape}; give it shape (m, n)")
        self._given = entries.to_sparse_coo().coalesce() if isinstance(entries, Tensor) else entries.copy()
        self.requires_grad = getattr(entries, "requires_grad", False)
        self._on_device: dict[object, tuple[Tensor, Tensor]] = {}
        if getattr(entries, "is_cpu", True) and not np.isfinite(self.by_columns.data).all():
            raise InputError("the matrix holds NaN or infinity; replace those entries")

    @cached_property
    def by_columns(self) -> Any:
        """As SciPy's CSC."""
        from scipy import sparse

        given = self._given
        if isinstance(given, Tensor):
            given = sparse.coo_array(
                (given.values().numpy(force=True), given.indices().numpy(force=True)), self.shape
            )
        return sparse.csc_array(given, dtype=np.result_type(given.dtype, np.float32))

    @cached_property
    def _products(self) -> tuple[_Product, _Product]:
        return self.by_columns.__matmul__, self.by_columns.T.conj(copy=False).__matmul__

    def _tensors(self, like: Tensor) -> tuple[Tensor, Tensor]:
        if (key := (like.dtype, like.device)) not in self._on_device or self.requires_grad:
            given = self._given
            if not isinstance(given, Tensor):
                listed = self.by_columns.tocoo()
                places = torch.from_numpy(np.stack([listed.row, listed.col]))
                given = torch.sparse_coo_tensor(
                    places, torch.from_numpy(listed.data), self.shape, check_invariants=False
                )
            matrix = of_kind(given, like)
            matrix = matrix.to(torch.promote_types(matrix.dtype, like.dtype)).coalesce()
            self._on_device[key] = matrix, matrix.t().conj_physical().coalesce()
        return self._on_device[key]

    def _applied(self, x: Tensor, is_adjoint: bool) -> Tensor:
        rows = _as_rows(x, (self.shape[not is_adjoint],))
        if not x.is_cpu or self.requires_grad:
            matrix = self._tensors(x)[is_adjoint]
            rows = torch.sparse.mm(matrix, rows.T.to(matrix.dtype)).T
        elif x.requires_grad:
            rows = _ThroughNumpy.apply(rows, *self._products[:: -1 if is_adjoint else 1])
        else:
            rows = _multiplied(rows, self._products[is_adjoint])
        return rows.reshape(*x.shape[:-1], -1)

    def __call__(self, x: Tensor) -> Tensor:
        return self._applied(x, False)

    def adjoint(self, y: Tensor) -> Tensor:
        return self._applied(y, True)
