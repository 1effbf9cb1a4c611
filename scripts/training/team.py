"""Training by several processes under `torchrun`: each draws its own batches, and all take the same step."""

import os

import torch
from torch import distributed, nn


def join() -> int:
    """This process's rank, which is 0 if it works alone."""
    if "RANK" not in os.environ:
        return 0
    distributed.init_process_group("gloo")
    return distributed.get_rank()


def agreed(choice: int) -> int:
    """The first process's choice. All wait for the slowest, so their batches should cost the same."""
    if not distributed.is_initialized():
        return choice
    distributed.broadcast(shared := torch.tensor(choice), 0)
    return int(shared)


def share_gradients(network: nn.Module) -> None:
    """Replace each gradient by its mean over the processes."""
    if not distributed.is_initialized():
        return
    weights = list(network.parameters())
    flat = torch.cat([(torch.zeros_like(w) if w.grad is None else w.grad).flatten() for w in weights])
    distributed.all_reduce(flat)
    flat /= distributed.get_world_size()
    for weight, mean in zip(weights, flat.split([w.numel() for w in weights]), strict=True):
        weight.grad = torch.empty_like(weight).copy_(mean.view(weight.shape))
