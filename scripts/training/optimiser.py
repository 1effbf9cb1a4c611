"""Muon (Jordan et al. 2024) for convolutions; torch's own takes matrices only."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from restore.imaging.networks.precision import QUICKEST


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Bring every singular value of each matrix near 1 by five Newton–Schulz steps."""
    x = (matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)).to(QUICKEST)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.float()


class Muon(torch.optim.Optimizer):
    """Momentum whose step is orthogonalised, scaled so that `lr` means what it does for Adam."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, decay: float = 0.02) -> None:
        super().__init__(parameters, {"lr": lr, "decay": decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            by_shape: dict[torch.Size, list[Tensor]] = {}
            for weight in group["params"]:
                if weight.grad is not None:
                    by_shape.setdefault(weight.shape, []).append(weight)
            for weights in by_shape.values():
                matrices = _orthogonalise(torch.stack([self._direction(weight) for weight in weights]))
                size = 0.2 * group["lr"] * max(matrices.shape[1:]) ** 0.5
                for weight, matrix in zip(weights, matrices, strict=True):
                    stored = weight.movedim(1, -1).mul_(1 - group["lr"] * group["decay"])
                    stored.sub_(matrix.view(stored.shape), alpha=size)

    def _direction(self, weight: Tensor) -> Tensor:
        """Nesterov's momentum as a matrix, in the order in which channels-last weights are stored."""
        assert weight.grad is not None
        if "momentum" not in self.state[weight]:
            self.state[weight]["momentum"] = torch.zeros_like(weight)
        momentum = self.state[weight]["momentum"].lerp_(weight.grad, 0.05)
        return weight.grad.lerp(momentum, 0.95).movedim(1, -1).flatten(1)
