"""A U-Net as the prior: one fixed denoiser in every evaluation."""

from torch import Tensor
from torch.nn import functional

from restore.imaging.priors.denoiser import denoised
from restore.imaging.priors.freezing import ready_for
from restore.imaging.priors.legacy.unet_network import STRIDE, UNetwork
from restore.imaging.priors.tv import warm_start
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.formulation import LEAST_NETWORK_LEVEL, Conditions, Formulation
from restore.imaging.solve.scaling import Layout


class Learned:
    """The network's estimate of the error in x, always computed in float32.

    The grey network takes any number of channels, one by one.
    """

    MARGIN = 2 * STRIDE
    """The network does worst at the edge of what it sees, so that edge is moved into a margin this wide."""

    def __init__(
        self,
        network: UNetwork,
        data: DataTerm,
        guess: Tensor,
        noise: Tensor,
        doubt: Tensor,
        wrap: bool = False,
    ) -> None:
        """With `wrap`, a canvas that has no margin is given one from its opposite side."""
        self.network, self.group = network, network.channels
        self.extra = self.MARGIN if wrap and min(guess.shape[2:]) >= self.MARGIN else 0
        self.weight = network.weight(noise, doubt, data.passed).to(noise.dtype)
        unseen = data.unseen()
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


class UNet(UNetwork):
    """The network as a prior."""

    layout = Layout(margin=Learned.MARGIN)

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        guess, level = warm_start(data, conditions.level), conditions.level.clamp_min(LEAST_NETWORK_LEVEL)
        wraps = data.blur.canvas == data.blur.frame
        residual = Learned(ready_for(self, guess), data, guess, level, conditions.doubt, wraps)
        return denoised(residual, data, level, guess, weight)
