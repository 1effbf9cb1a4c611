"""Networks in the form that a run needs."""

import copy
from typing import TypeVar

import torch
from torch import Tensor, nn

from restore.errors import UnsuitedError

Module = TypeVar("Module", bound=nn.Module)


def freeze(network: Module, device: torch.device) -> Module:
    """The network itself, in float32 on `device`, with no gradients."""
    with torch.inference_mode(False):
        network.to(device, torch.float32, memory_format=torch.channels_last)  # type: ignore[call-overload]
    network.requires_grad_(False).eval()
    return network


def ready_for(network: Module, image: Tensor) -> Module:
    """The network, frozen for (B, C, H, W) pictures. One that is not yet is copied, so it stays as it was.

    While gradients are recorded, one that is being trained serves as it is.
    """
    channels, wanted = image.shape[1], (False, torch.float32, image.device)
    if network.channels not in (1, channels):
        raise UnsuitedError(f"a colour network needs 3 channels, not {channels}: use a grey one")
    weight = next(network.parameters())
    if torch.is_grad_enabled() and (weight.requires_grad, weight.dtype, weight.device) == (True, *wanted[1:]):
        return network
    if not network.training and (weight.requires_grad, weight.dtype, weight.device) == wanted:
        return network
    with torch.inference_mode(False):
        return freeze(copy.deepcopy(network), image.device)
