"""Priors of the form μ(x − N(x)), for the shipped network or a user's denoiser N."""

import copy
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from restore.errors import UsageError
from restore.imaging.colour import opponent
from restore.imaging.network import Network


@cache
def shipped_network(device: torch.device) -> Network:
    """The trained network. Its weights lie inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    # On the meta device, building the layers draws nothing from the user's random generator.
    with torch.device("meta"):
        network = Network()
    network.load_state_dict(load_file(folder / "prior.safetensors"), assign=True)
    network.to(device=device, dtype=torch.float32, memory_format=torch.channels_last)  # type: ignore[call-overload]
    return network.requires_grad_(False)


class Learned:
    """The network's estimate of the error in x, always computed in float32.

    Three channels are a colour; any other number are taken one by one.
    """

    def __init__(self, network: Network, noise: Tensor, doubt: Tensor, channels: int) -> None:
        self.network, self.group = network, 3 if channels == 3 else 1
        self.weight = network.weight(noise, doubt, self.group).to(noise.dtype)
        copies = channels // self.group
        self.noise, self.doubt = (
            each.float()[:, None].expand(-1, copies).flatten() for each in (noise, doubt)
        )

    def curvature(self, size: tuple[int, int]) -> Tensor:
        return self.weight

    def __call__(self, x: Tensor) -> Tensor:
        groups = x.reshape(-1, self.group, *x.shape[2:]).float()
        return self.network(groups, self.noise, self.doubt).contiguous().view(x.shape).to(x.dtype)


class Plugged:
    """x − N(x) for a user's N, which sees (B, C, H, W) in RGB or grey, with values of about 0 to 1.

    If N has a second argument without a default, or one named `sigma`, that is a deviation of noise to remove.
    N then gets one picture at a time, with that deviation as a float.
    """

    def __init__(self, denoiser: Callable[..., Tensor], noise: Tensor, brightness: Tensor) -> None:
        self.denoiser, self.brightness = denoiser, brightness
        self.strength = 0.04 * (noise / 0.01) ** 0.5
        self.weight = (0.8 * (noise / self.strength).square()).view(-1, 1, 1, 1)
        call = denoiser.forward if isinstance(denoiser, nn.Module) else denoiser
        try:
            second = list(inspect.signature(call).parameters.values())[1:2]
        except (TypeError, ValueError):
            second = []
        self.takes_level = any(
            each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
            and (each.default is each.empty or each.name == "sigma")
            for each in second
        )
        if isinstance(denoiser, nn.Module):
            # A copy, so that the user's module keeps its mode, its device and its running statistics.
            self.denoiser = copy.deepcopy(denoiser).to(noise.device, noise.dtype).eval()

    def curvature(self, size: tuple[int, int]) -> Tensor:
        return self.weight

    def _checked(self, picture: Tensor, *level: float) -> Tensor:
        clean = self.denoiser(picture.clone(), *level)
        if getattr(clean, "shape", None) != picture.shape:
            found = tuple(clean.shape) if hasattr(clean, "shape") else type(clean).__name__
            raise UsageError(f"the denoiser returned {found}: it must keep the shape {tuple(picture.shape)}")
        return torch.as_tensor(clean).to(picture)

    def __call__(self, x: Tensor) -> Tensor:
        picture = opponent(x, inverse=True) + self.brightness
        if not self.takes_level:
            return opponent(picture - self._checked(picture))
        pairs = zip(picture.split(1), self.strength.tolist(), strict=True)
        return opponent(picture - torch.cat([self._checked(one, level) for one, level in pairs]))
