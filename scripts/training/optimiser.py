"""Muon (Jordan et al. 2024) for convolutions; torch's own takes matrices only."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Bring every singular value near 1 by five Newton–Schulz steps."""
    x = matrix.bfloat16()
    x = x / (x.norm() + 1e-12)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.float()


class Muon(torch.optim.Optimizer):
    """Momentum whose step is orthogonalised, scaled so that `lr` means what it does for Adam."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, decay: float = 0.02) -> None:
        super().__init__(parameters, {"lr": lr, "decay": decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                momentum.lerp_(weight.grad, 0.05)
                matrix = weight.grad.lerp(momentum, 0.95).flatten(1)
                weight.mul_(1 - group["lr"] * group["decay"])
                size = 0.2 * group["lr"] * max(matrix.shape) ** 0.5
                weight.sub_(_orthogonalise(matrix).view(weight.shape), alpha=size)
