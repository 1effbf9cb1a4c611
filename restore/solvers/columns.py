"""A LASSO's normal operator on a few of its columns, which differ from sample to sample."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.solvers.foreign import SparseMatrix
from restore.solvers.linear import Linear, Matrix, Operator, multiply
from restore.solvers.vectors import of_kind, real_like

_IN_CACHE = 2**21
"""Entries of the Gram matrices that a CPU solves together."""
_SMALL = 2**17
"""So many entries of sparse columns are quicker as dense ones."""


class Columns:
    """Those of any operator, for points like `x`. It is applied whole, so only the conditioning gains."""

    def __init__(self, operator: Linear, x: Tensor) -> None:
        self.operator, self.x = operator, x

    def image(self, x: Tensor) -> Tensor:
        """A·x, for an x that is mostly zeros."""
        return self.operator(x)

    def group(self, size: int) -> int:
        """How many samples to solve together, on so many columns each."""
        return len(self.x)

    def normal(self, samples: Tensor, chosen: Tensor, is_scaled: bool) -> tuple[Operator, Tensor | float]:
        """u ↦ S·AᴴA·S·u on the `chosen` (count, k) columns, and S, which may bring their lengths to 1."""

        def product(u: Tensor) -> Tensor:
            whole = torch.zeros_like(self.x).flatten(1)
            whole[samples[:, None], chosen] = u
            back = self.operator.adjoint(self.operator(whole.view_as(self.x)))
            return real_like(back, u).flatten(1)[samples[:, None], chosen]

        return product, 1.0


def _scales(squares: Tensor, is_scaled: bool) -> Tensor:
    return squares.rsqrt().nan_to_num(posinf=1) if is_scaled else torch.ones_like(squares)


def _of_gram(gram: Tensor, like: Tensor, is_scaled: bool) -> tuple[Operator, Tensor]:
    gram = real_like(gram, like).to(like)
    scales = _scales(gram.diagonal(dim1=1, dim2=2).real, is_scaled)
    gram = gram.mul_(scales[:, None]).mul_(scales[..., None])
    if len(gram) == 1:
        return gram[0].__rmatmul__, scales
    return lambda u: torch.bmm(u[:, None], gram)[:, 0], scales


class _Dense(Columns):
    operator: Matrix

    @cached_property
    def _by_columns(self) -> Tensor:
        """Many samples read enough columns to repay a transposed copy."""
        columns = self.operator.entries.like(self.x).mT
        return columns.contiguous() if len(self.x) > 8 else columns

    def image(self, x: Tensor) -> Tensor:
        used, every = x.any(0).nonzero()[:, 0], self.operator.entries.like(x)
        if x.shape[1] != every.shape[-1] or every.ndim > 2 or len(used) > x.shape[1] // 8:
            return self.operator(x)
        return multiply(x[:, used], self._by_columns[used])

    def group(self, size: int) -> int:
        return max(_IN_CACHE // size**2, 1) if self.x.is_cpu else len(self.x)

    def normal(self, samples: Tensor, chosen: Tensor, is_scaled: bool) -> tuple[Operator, Tensor]:
        every = self._by_columns
        if every.ndim == 3:
            columns = every[samples[:, None], chosen]
        elif every.is_contiguous():
            columns = every[chosen]
        else:
            columns = every.mT.index_select(1, chosen.flatten()).mT.unflatten(0, chosen.shape)
        if columns.shape[1] <= 2 * columns.shape[2]:
            return _of_gram(columns @ columns.mH, self.x, is_scaled)
        scales = _scales(torch.linalg.vector_norm(columns, dim=2).square(), is_scaled)
        part = Matrix((columns * scales[..., None]).mT)
        return lambda u: real_like(part.adjoint(part(u)), u), scales


class _Sparse(Columns):
    """The samples' columns are laid along the diagonal of one sparse matrix."""

    operator: SparseMatrix

    def image(self, x: Tensor) -> Tensor:
        if x.shape[1] != self.operator.shape[1]:
            return self.operator(x)
        matrix, rows = self.operator.by_columns, x.numpy(force=True)
        images = [
            matrix[:, used] @ row[used]
            for row, used in zip(rows, map(np.flatnonzero, rows != 0), strict=True)
        ]
        return of_kind(torch.from_numpy(np.stack(images)), x)

    def normal(self, samples: Tensor, chosen: Tensor, is_scaled: bool) -> tuple[Operator, Tensor]:
        from scipy import sparse

        part, (count, size) = self.operator.by_columns[:, chosen.flatten().numpy()], chosen.shape
        if count == 1 and size * part.shape[0] <= _SMALL:
            columns = of_kind(torch.from_numpy(part.toarray().T), self.x)[None]
            return _of_gram(columns @ columns.mH, self.x, is_scaled)
        lengths, height = np.diff(part.indptr), part.shape[0]
        owners = np.repeat(np.arange(count * size), lengths)
        squares = torch.from_numpy(np.bincount(owners, abs(part.data) ** 2, count * size))
        scales = _scales(squares, is_scaled)
        layout = part.data * scales.numpy()[owners], part.indices + owners // size * height, part.indptr
        forward: Any = sparse.csc_array(layout, (count * height, count * size))
        back = forward.T.conj(copy=False)
        maps: list[Callable[[np.ndarray], np.ndarray]] = [forward.__matmul__, back.__matmul__]
        # The columns of a very sparse matrix seldom meet, and then their Gram matrix is sparser still.
        if forward.nnz <= count * height:
            maps = [(back @ forward).__matmul__]

        def product(u: Tensor) -> Tensor:
            values = u.numpy().ravel()
            for each in maps:
                values = each(values)
            return real_like(torch.from_numpy(values), u).to(u.dtype).view_as(u)

        return product, scales.view(count, size).to(self.x.real.dtype)


def columns_of(operator: Linear, x: Tensor) -> Columns:
    if x.ndim == 2 and isinstance(operator, Matrix):
        return _Dense(operator, x)
    return (_Sparse if x.ndim == 2 and x.is_cpu and isinstance(operator, SparseMatrix) else Columns)(
        operator, x
    )
