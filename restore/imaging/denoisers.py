"""The residual x − N(x), for the U-Net or a user's denoiser N."""

import copy
import inspect
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from restore.errors import UsageError
from restore.imaging.colour import opponent
from restore.imaging.fidelity import Fidelity
from restore.imaging.network import STRIDE, Network


class Learned:
    """The network's estimate of the error in x, always computed in float32.

    The grey network takes any number of channels, one by one.
    """

    MARGIN = 2 * STRIDE
    """The network does worst at the edge of what it sees, so that edge is moved into a margin this wide."""

    def __init__(
        self,
        network: Network,
        data: Fidelity,
        guess: Tensor,
        noise: Tensor,
        doubt: Tensor,
        wrap: bool = False,
    ) -> None:
        """With `wrap`, a canvas that has no margin is given one from its opposite side."""
        self.network, self.group = network, network.channels
        self.extra = self.MARGIN if wrap and min(guess.shape[2:]) >= self.MARGIN else 0
        self.weight = network.weight(noise, doubt, data.passed).to(noise.dtype)
        unseen = 1 - data.blur.adjoint(guess.new_ones(1, 1, *data.blur.frame))
        shape = len(noise), guess.shape[1] // self.group
        facts = (each.float()[:, None].expand(shape).flatten() for each in (noise, doubt, data.passed))
        self.context = network.context(self._shown(guess, self.group), self._shown(unseen, 1), *facts)

    def _shown(self, x: Tensor, channels: int) -> Tensor:
        shown = x.reshape(-1, channels, *x.shape[2:]).float().roll((STRIDE, STRIDE), (2, 3))
        return functional.pad(shown, (0, self.extra, 0, self.extra), "circular") if self.extra else shown

    def __call__(self, x: Tensor) -> Tensor:
        error = self.network(self._shown(x, self.group), self.context).contiguous()
        error = error.roll((-STRIDE, -STRIDE), (2, 3))[..., : x.shape[2], : x.shape[3]]
        return error.reshape(x.shape).to(x.dtype)


class Plugged:
    """x − N(x) for a user's N, which sees (B, C, H, W) in RGB or grey, with values of about 0 to 1.

    If N has a second argument without a default, or one named `sigma`, that is the noise to remove.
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
