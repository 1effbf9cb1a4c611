"""From a user's operator and data, in any of their forms, to a real pair of maps on (B, C, ...)."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.errors import InputError, RestoreError, UsageError
from restore.imaging.operators.base import Operator
from restore.solvers.linear import as_linear

Map = Callable[[Tensor], Tensor]
_WIDEST = 1024
"""Square scenes up to this side are tried on a function that is given no shape."""


@dataclass(frozen=True)
class Posed:
    """`data` = `apply`(scene) + noise. `returned` takes such scenes to the form that the user expects."""

    data: Tensor
    apply: Map
    adjoint: Map
    returned: Callable[[Tensor], Any] = lambda scene: scene

    def of_real_scene(self) -> "Posed":
        """Complex data become two real halves along the channels."""
        if not self.data.is_complex():
            return self

        def halves(scene: Tensor) -> Tensor:
            seen = self.apply(scene)
            return _halves(seen if seen.is_complex() else seen.to(self.data.dtype))

        return Posed(_halves(self.data), halves, lambda data: self.adjoint(_joined(data)).real, self.returned)

    def of_complex_scene(self) -> "Posed":
        """The scene becomes two such halves too."""
        return Posed(
            _halves(self.data),
            lambda scene: _halves(self.apply(_joined(scene))),
            lambda data: _halves(self.adjoint(_joined(data))),
            lambda scene: self.returned(_joined(scene)),
        )


def _halves(values: Tensor) -> Tensor:
    return torch.cat([values.real, values.imag], 1)


def _joined(halves: Tensor) -> Tensor:
    return torch.complex(*halves.chunk(2, 1))


def _parts(y: Any) -> list[Any] | None:
    """The tensors of stacked data: a list, a tuple, or DeepInverse's `TensorList`."""
    parts = getattr(y, "x", y)
    is_stack = isinstance(parts, list | tuple) and parts and all(isinstance(each, Tensor) for each in parts)
    return list(parts) if is_stack else None


def _in_a_row(y: Any) -> Tensor:
    parts = _parts(y)
    return y if parts is None else torch.cat([each.flatten(1) for each in parts], 1)


def _stacked(y: Any, parts: list[Tensor], apply: Map, adjoint: Callable[[Any], Tensor]) -> tuple[Map, Map]:
    def apart(row: Tensor) -> Any:
        pieces = zip(row.split([each[0].numel() for each in parts], 1), parts, strict=True)
        return type(y)([(one if own.is_complex() else one.real).reshape(own.shape) for one, own in pieces])

    return lambda scene: _in_a_row(apply(scene)), lambda row: adjoint(apart(row))


def _shapes(function: Map, y: Tensor) -> Iterator[tuple[int, ...]]:
    """Those that a function's scenes may have: the data's, larger by what it shrinks them, and squares."""
    yield tuple(y.shape)
    with suppress(RuntimeError, ValueError, IndexError, RestoreError):
        seen = function(torch.zeros_like(y.real)).shape
        yield tuple(round(n * n / max(m, 1)) for n, m in zip(y.shape, seen, strict=True))
        return
    for channels in {1, 3, y.shape[1] if y.ndim > 2 else 1}:
        yield from ((len(y), channels, side, side) for side in range(2, _WIDEST + 1))


def _by_autograd(function: Map, y: Tensor, shape: tuple[int, ...] | None) -> Map:
    """The adjoint of a linear function. Its scenes are real if it takes no complex ones."""
    shapes = [(len(y), *shape)] if shape else _shapes(function, y)
    for each, dtype in ((each, dtype) for each in shapes for dtype in dict.fromkeys([y.dtype, y.real.dtype])):
        scene = torch.zeros((), dtype=dtype, device=y.device).expand(each)
        with suppress(RuntimeError, TypeError, ValueError, IndexError, RestoreError):
            if len(each) > 2 and getattr(function(scene), "shape", None) == y.shape:
                break
    else:
        raise UsageError(
            "no scene of a usual shape gives y under this function: give its shape, as (C, H, W)"
        )

    with torch.inference_mode(False), torch.enable_grad():
        is_learned = function(zero := torch.zeros(each, dtype=dtype, device=y.device)).requires_grad
        if not (seen := function(zero.requires_grad_())).requires_grad:
            raise UsageError("autograd finds no adjoint: pass restore.LinearOperator(apply, adjoint)")

    def adjoint(data: Tensor) -> Tensor:
        keeps_graph = torch.is_grad_enabled() and (is_learned or data.requires_grad)
        with torch.inference_mode(False), torch.enable_grad():
            return torch.autograd.grad(seen, zero, data.clone(), retain_graph=True, create_graph=keeps_graph)[
                0
            ]

    return adjoint


def _of_matrix(operator: Any, y: Tensor, shape: tuple[int, ...] | None) -> Posed:
    """It acts on flattened scenes. Any axes of y beyond its own are samples and channels."""
    linear, (rows, columns) = as_linear(operator), operator.shape[-2:]
    own = next((count for count in range(1, y.ndim + 1) if math.prod(y.shape[-count:]) == rows), 0)
    if not own or len(lead := tuple(y.shape[:-own])) > 2:
        raise UsageError(
            f"the operator gives {rows} values but y has shape {tuple(y.shape)}: make them agree"
        )
    sides = shape or tuple(getattr(operator, "dims", [columns]))
    sides = (
        sides[1:]
        if len(sides) > 2 and sides[0] == (lead + (1, 1))[1] and math.prod(sides[1:]) == columns
        else sides
    )
    if math.prod(sides) != columns:
        raise UsageError(f"the operator takes {columns} values, which is no scene of shape {sides}")
    return Posed(
        y.reshape(*(*lead, 1, 1)[:2], rows),
        lambda scene: linear(scene.flatten(2)),
        lambda data: linear.adjoint(data).unflatten(2, sides),
        lambda scene: scene.reshape(*lead, *sides),
    )


def posed(y: Any, operator: Any, shape: tuple[int, ...] | None) -> Posed:
    """`shape` is that of one scene, for an operator that does not tell it."""
    is_matrix = hasattr(operator, "rmatmat") or (hasattr(operator, "shape") and not callable(operator))
    if is_matrix and isinstance(y, np.ndarray):
        found = posed(torch.tensor(y), operator, shape)
        return replace(found, returned=lambda scene: found.returned(scene).numpy(force=True))
    data = _in_a_row(y)
    if not isinstance(data, Tensor) or data.ndim < 2 - is_matrix or data.numel() == 0:
        given = f"has shape {tuple(data.shape)}" if isinstance(data, Tensor) else f"is a {type(y).__name__}"
        raise InputError(f"y {given}: pass a tensor (B, C, ...) or (B, m) with at least one value")
    is_wide = data.dtype in (torch.float64, torch.complex128)
    data = data if is_wide else data.to(torch.complex64 if data.is_complex() else torch.float32)
    if not data.isfinite().all():
        raise InputError("y holds NaN or infinity: set those to 0, and leave them out with operators.Mask")
    if is_matrix:
        return _of_matrix(operator, data, shape)
    if isinstance(operator, Operator) and data.ndim < 2 + len(operator.codomain):
        raise InputError(
            f"y has shape {tuple(data.shape)}: pass a tensor (B, C, ...), with a batch and channels"
        )
    if hasattr(operator, "A") and hasattr(operator, "A_adjoint"):  # A DeepInverse physics, without its noise.
        apply, adjoint = operator.A, operator.A_adjoint
    elif not callable(operator):
        raise UsageError(f"the operator is a {type(operator).__name__}: pass a linear function or a matrix")
    else:
        apply, adjoint = operator, getattr(operator, "adjoint", None)
    if callable(adjoint) and (parts := _parts(y)):
        apply, adjoint = _stacked(y, parts, apply, adjoint)
    elif not callable(adjoint):
        adjoint = _by_autograd(apply := lambda scene: _in_a_row(operator(scene)), data, shape)
    if data.ndim > 2:
        return Posed(data, apply, adjoint)
    return Posed(data[:, None], lambda scene: apply(scene)[:, None], lambda flat: adjoint(flat[:, 0]))
