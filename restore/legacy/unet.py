"""A U-Net as the prior: one fixed denoiser in every evaluation."""

from torch import Tensor
from torch.nn import functional

from restore.imaging.networks.freezing import ready_for
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.layout import Layout
from restore.imaging.priors.denoiser import LEAST_SIGMA
from restore.imaging.priors.sparse import warm_scene
from restore.imaging.solve.formulation import LEAST_WEIGHT, Formulation
from restore.imaging.solve.model import Model
from restore.legacy.denoised import Denoised
from restore.legacy.plain import Plain
from restore.legacy.unet_network import STRIDE, UNetwork

_MARGIN = 2 * STRIDE
"""In pixels. The network does worst at the edge of what it sees, so that edge is moved into a margin."""


class Learned:
    """The network's estimate of the error in x, in float32. The grey one takes the channels one by one."""

    def __init__(self, network: UNetwork, plain: Plain, guess: Tensor) -> None:
        self.network, self.group = network, network.channels
        # A canvas that has no margin is given one from its opposite side.
        self.extra = (
            _MARGIN if plain.blur.canvas == plain.blur.frame and min(guess.shape[2:]) >= _MARGIN else 0
        )
        conditioning = plain.conditioning(plain.sigma.clamp_min(LEAST_SIGMA))
        self.weight = network.weight(*conditioning).to(guess)
        conditioning = conditioning.repeat_interleave(groups := guess.shape[1] // self.group, 1)
        unseen = plain.unseen().expand(len(guess), groups, -1, -1)
        self.context = network.context(self._shown(guess, self.group), self._shown(unseen, 1), *conditioning)

    def _shown(self, x: Tensor, channels: int) -> Tensor:
        shown = x.reshape(-1, channels, *x.shape[2:]).float().roll((STRIDE, STRIDE), (2, 3))
        return functional.pad(shown, (0, self.extra, 0, self.extra), "circular") if self.extra else shown

    def __call__(self, x: Tensor) -> Tensor:
        error = self.network(self._shown(x, self.group), self.context).contiguous()
        error = error.roll((-STRIDE, -STRIDE), (2, 3))[..., : x.shape[2], : x.shape[3]]
        return error.reshape(x.shape).to(x.dtype)


class UNet(UNetwork):
    """The network as a prior."""

    layout = Layout(margin=_MARGIN)

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        plain = Plain(model)
        guess = opponent(warm_scene(plain.model))
        residual = Learned(ready_for(self, guess), plain, guess)
        if weight is not None:
            residual.weight = residual.weight / residual.weight[:, :1] * weight.clamp_min(LEAST_WEIGHT)
        return Denoised(plain.opposed, residual, guess).formulation(plain.scene)
