"""A cascade of format 2 as a prior."""

import torch
from torch import Tensor

from restore.imaging.networks.freezing import ready_for
from restore.imaging.networks.layers import fold, unfold
from restore.imaging.networks.precision import precision_for
from restore.imaging.operators.colour import opponent
from restore.imaging.operators.windows import box_mean
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.model import Model
from restore.legacy.cascade_network import CascadeNetwork, Memory
from restore.legacy.designs import DEEP, UNTIED
from restore.legacy.plain import Plain
from restore.legacy.stages import LAYOUT, Staged


class Planned(Staged):
    """A run through the stages of a plan. Three channels go jointly, unless the cascade is for grey."""

    def __init__(self, network: CascadeNetwork, plain: Plain, weight: Tensor | None) -> None:
        super().__init__(plain, weight)
        self.network, design, count = network, network.design, self.estimate.shape[1]
        self.order = design.plan_for(count, self.is_noisy, bool(plain.mismatch.any()))
        self.longest, self.turned = len(self.order), self.order in (DEEP, UNTIED)
        self.channels = 3 if count == 3 and design.kind != "grey" else 1
        self.weights = network.weights(self.order, self.conditioning, self.channels)
        conditioning = self.conditioning.repeat_interleave(count // self.channels, 1).repeat(
            1, 1 + self.turned
        )
        details, maps = self.shown(self.details(), self.channels), self.shown(self._maps(), 3)
        with precision_for(self.model.data):
            self.memory = network.first_memory(details, maps, conditioning)

    def _maps(self) -> Tensor:
        """Three maps on the canvas for each group of channels, as (B × groups, 3, H, W).

        They are the lack of trust in a pixel, the share of its light that fell on pixels without trust, and
        the logarithm of the local variance of what the start leaves unexplained, over the noise's.
        """
        blur, data, clipped = self.plain.blur, self.model.data, self.model.likelihood.clipped
        trust = blur.embed(
            torch.ones_like(data[:, :1]) if clipped is None else 1 - clipped.mean(1, keepdim=True)
        )
        misfit = blur.embed(blur(self.estimate) - opponent(data))[:, :: self.channels] / self.sigma
        noise = box_mean(misfit.square() * trust + 1 - trust, 4, "replicate").add(0.05).log()
        maps = 2 - 2 * trust, 2 - 2 * blur.around(trust, adjoint=True), noise
        return torch.stack(torch.broadcast_tensors(*maps), 2).flatten(0, 1)

    def stage_weights(self) -> Tensor:
        return self.weights[self.stage]

    def denoise(self, step: Tensor) -> tuple[Tensor, Memory]:
        step = fold(self.shown(step, self.channels))
        with precision_for(self.model.data):
            folded, fine, coarse = self.network(self.order, self.stage, step, self.memory)
        change = self.agreed(unfold(folded))
        if self.turned:
            folded = fold(torch.cat([change, change.flip(2, 3)]))
        return change, Memory(self.memory.details.add(folded, alpha=0.5), fine, coarse)

    def remember(self, memory: Memory) -> None:
        self.memory = memory


class Cascade(CascadeNetwork):
    """The networks as a prior."""

    layout = LAYOUT

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        plain = Plain(model)
        return Planned(ready_for(self, model.data), plain, weight).formulation()
