"""The linear operator that takes a scene to the data, and the two ways to combine operators."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import torch
from torch import Tensor

from restore.errors import UsageError
from restore.solvers.linear import Composable, Composition, Linear, LinearOperator

_Part = TypeVar("_Part")
Grid = tuple[int, ...]
"""The sides of a picture or a volume, without its batch and channels."""
REGULAR = 1
"""The `inner_iterations` of an operator whose `gram` is exact away from the border."""
IRREGULAR = 3
"""Those of one whose `gram` is right on average."""
UNSTRUCTURED = 8
"""Those of one whose `gram` is only a bound."""


class Operator(Composable, ABC):
    """A linear map from scenes (B, C, *domain) to data (B, C′, *codomain).

    A subclass writes `apply` and `adjoint`. The other methods state structure that makes the solve quicker,
    and have defaults that hold for any operator. `outer @ inner` composes two operators, and keeps their
    structure if both have one.
    """

    domain: Grid
    codomain: Grid
    stride = 1
    """How many of the scene's pixels lie between two of the data's."""
    inner_iterations = UNSTRUCTURED
    """How many preconditioned steps come near to inverting it. More than `IRREGULAR` get inertia."""
    tightness = 1.0
    """The power that it passes at a typical place, as a share of what its `gram` states."""

    @abstractmethod
    def apply(self, scene: Tensor) -> Tensor: ...

    @abstractmethod
    def adjoint(self, data: Tensor) -> Tensor: ...

    def __call__(self, scene: Tensor) -> Tensor:
        return self.apply(scene)

    def __matmul__(self, inner: Composable) -> Any:
        if isinstance(inner, Operator):
            return StructuredComposition(self, inner)
        return super().__matmul__(inner)

    def complexified(self) -> Linear:
        return LinearOperator(partial(_by_parts, self.apply), partial(_by_parts, self.adjoint))

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.domain), 0))

    def apply_spectrum(self, spectrum: Tensor) -> Tensor:
        """`apply`, given the scene's half-spectrum."""
        return self.apply(torch.fft.irfftn(spectrum, self.domain, self.axes))

    def adjoint_spectrum(self, data: Tensor) -> Tensor:
        """The half-spectrum of `adjoint`."""
        return torch.fft.rfftn(self.adjoint(data), dim=self.axes)

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor | None:
        """The circulant nearest to A·C·Aᵀ, or None if it is not known. Both are half-spectra on `grid`."""
        return None

    def rough_inverse(self, data: Tensor) -> Tensor | None:
        """A smooth scene that roughly explains the data, or None if there is no quick way to one."""
        return None


def _by_parts(real_map: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    if values.is_complex():
        return torch.complex(real_map(values.real), real_map(values.imag))
    return real_map(values)


def require_shape(values: Tensor, grid: Grid, who: str) -> None:
    if tuple(values.shape[-len(grid) :]) != grid:
        raise UsageError(
            f"{who} takes sides of {grid} but got shape {tuple(values.shape)}: build it for that size"
        )


class StructuredComposition(Composition, Operator):
    """A composition with the structure that follows from that of its two operators."""

    outer: Operator
    inner: Operator

    def __init__(self, outer: Operator, inner: Operator) -> None:
        if outer.domain != inner.codomain:
            raise UsageError(
                f"the inner operator returns sides of {inner.codomain} but the outer one takes "
                f"{outer.domain}: build the outer one for that size"
            )
        super().__init__(outer, inner)
        self.domain, self.codomain = inner.domain, outer.codomain
        self.stride = outer.stride * inner.stride
        self.inner_iterations = max(outer.inner_iterations, inner.inner_iterations)
        self.tightness = outer.tightness * inner.tightness

    def apply_spectrum(self, spectrum: Tensor) -> Tensor:
        return self.outer.apply(self.inner.apply_spectrum(spectrum))

    def adjoint_spectrum(self, data: Tensor) -> Tensor:
        return self.inner.adjoint_spectrum(self.outer.adjoint(data))

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor | None:
        # After a decimation, the outer operator's pixels are no longer those of the grid.
        seen = self.inner.gram(covariance, grid) if self.inner.stride == 1 else None
        return None if seen is None else self.outer.gram(seen, grid)

    def rough_inverse(self, data: Tensor) -> Tensor | None:
        between = self.outer.rough_inverse(data)
        return None if between is None else self.inner.rough_inverse(between)


class Stack(Operator):
    """Several views of one scene, such as the frames of a burst. Their data lie side by side as channels.

    With a `restore.LinearOperator` among the views, the stack is one too, and states no structure.
    """

    def __new__(cls, *parts: Composable) -> Any:
        if all(isinstance(part, Operator) for part in parts):
            return super().__new__(cls)
        if not all(isinstance(part, Composable) for part in parts):
            raise UsageError("a stack takes operators: wrap yours as restore.LinearOperator(apply, adjoint)")
        views = [part.complexified() for part in parts]
        return LinearOperator(partial(_side_by_side, views), partial(_sum_of_adjoints, views))

    def __init__(self, *parts: Any) -> None:
        if len({(part.domain, part.codomain) for part in parts}) != 1:
            raise UsageError("a stack needs one or more operators of the same sizes: build them alike")
        self.parts: Sequence[Operator] = parts
        self.domain, self.codomain = parts[0].domain, parts[0].codomain
        self.stride = max(part.stride for part in parts)
        self.inner_iterations = max(IRREGULAR, *(part.inner_iterations for part in parts))

    def apply(self, scene: Tensor) -> Tensor:
        return _side_by_side(self.parts, scene)

    def adjoint(self, data: Tensor) -> Tensor:
        return _sum_of_adjoints(self.parts, data)

    def apply_spectrum(self, spectrum: Tensor) -> Tensor:
        return torch.cat([part.apply_spectrum(spectrum) for part in self.parts], 1)

    def adjoint_spectrum(self, data: Tensor) -> Tensor:
        return reduce(torch.add, (part.adjoint_spectrum(share) for part, share in _shares(self.parts, data)))

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor | None:
        return _total([part.gram(covariance, grid) for part in self.parts])

    def rough_inverse(self, data: Tensor) -> Tensor | None:
        total = _total([part.rough_inverse(share) for part, share in _shares(self.parts, data)])
        return None if total is None else total / len(self.parts)


def _side_by_side(parts: Sequence[Linear], scene: Tensor) -> Tensor:
    views = [part(scene) for part in parts]
    if len(shapes := {tuple(view.shape) for view in views}) > 1:
        raise UsageError(f"a stack's operators return the shapes {sorted(shapes)}: build them alike")
    return torch.cat(views, 1)


def _sum_of_adjoints(parts: Sequence[Linear], data: Tensor) -> Tensor:
    return reduce(torch.add, (part.adjoint(share) for part, share in _shares(parts, data)))


def _shares(parts: Sequence[_Part], data: Tensor) -> list[tuple[_Part, Tensor]]:
    if data.shape[1] % len(parts):
        raise UsageError(f"a stack of {len(parts)} cannot share {data.shape[1]} channels: give each as many")
    return list(zip(parts, data.chunk(len(parts), 1), strict=True))


def _total(terms: list[Tensor | None]) -> Tensor | None:
    known = [term for term in terms if term is not None]
    return reduce(torch.add, known) if len(known) == len(terms) else None
