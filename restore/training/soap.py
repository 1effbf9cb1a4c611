"""SOAP (Vyas et al. 2024): Adam in the eigenvectors of the gradient's covariance along each axis."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

_MEAN = 0.95
"""How much of the gradients' running mean a step keeps."""
_SQUARE = 0.99
"""The same for their squares."""
_COVARIANCE = 0.99
"""The same for their covariances."""
_REFRESH = 20


def _cube(weight: Tensor) -> Tensor:
    """A view of a convolution's channels-last weights as (outputs, taps, inputs)."""
    return weight.movedim(1, -1).flatten(1, 2)


def _rotated(cube: Tensor, bases: Sequence[Tensor]) -> Tensor:
    outputs, taps, inputs = bases
    return taps.T @ (outputs.T @ (cube @ inputs).flatten(1)).view(cube.shape)


def _restored(cube: Tensor, bases: Sequence[Tensor]) -> Tensor:
    return _rotated(cube, [basis.T for basis in bases])


class Soap(torch.optim.Optimizer):
    """For the weights of convolutions. `lr` means what it does for Adam."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, decay: float = 0.01) -> None:
        super().__init__(parameters, {"lr": lr, "decay": decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    move = self._move(self.state[weight], _cube(weight.grad))
                    _cube(weight).mul_(1 - group["lr"] * group["decay"]).sub_(move, alpha=group["lr"])

    @staticmethod
    def _move(state: dict[str, Any], slope: Tensor) -> Tensor:
        if not state:
            state.update(count=0, mean=torch.zeros_like(slope), square=torch.zeros_like(slope))
            state["covariances"] = [1e-12 * torch.eye(length).to(slope) for length in slope.shape]
            state["bases"] = [torch.eye(length).to(slope) for length in slope.shape]
        state["count"] = count = state["count"] + 1
        for axis, covariance in enumerate(state["covariances"]):
            rows = slope.movedim(axis, 0).flatten(1)
            covariance.addmm_(rows, rows.T, beta=_COVARIANCE)
        if count % _REFRESH == 2:
            # One step of the power method keeps each vector in its place, and so Adam's squares stay valid.
            mean, pairs = (
                _restored(state["mean"], state["bases"]),
                zip(state["covariances"], state["bases"], strict=True),
            )
            state["bases"] = [
                torch.linalg.qr((c / c.trace() + 1e-7 * torch.eye(len(c)).to(c)) @ b).Q for c, b in pairs
            ]
            state["mean"] = _rotated(mean, state["bases"])
        turned = _rotated(slope, state["bases"])
        state["mean"].lerp_(turned, 1 - _MEAN)
        state["square"].lerp_(turned.square_(), 1 - _SQUARE)
        size = (1 - _SQUARE**count) ** 0.5 / (1 - _MEAN**count)
        # After the bases have turned, a mean may meet a square that is still near 0.
        move = (state["mean"] / state["square"].sqrt().add_(1e-10)).mul_(size).clamp_(-3, 3)
        return _restored(move, state["bases"])
