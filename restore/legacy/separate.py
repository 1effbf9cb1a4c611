"""A cascade for grey or for colour alone, as a prior."""

import torch
from torch import Tensor

from restore.imaging.networks.freezing import ready_for
from restore.imaging.solve.formulation import Formulation
from restore.imaging.solve.model import Model
from restore.legacy.plain import Plain
from restore.legacy.separate_network import Memory, SeparateNetwork
from restore.legacy.stages import LAYOUT, Staged


class Rounds(Staged):
    """A run through all the stages, twice for noisy colour. A grey network takes the channels in turn."""

    def __init__(self, network: SeparateNetwork, plain: Plain, weight: Tensor | None) -> None:
        super().__init__(plain, weight)
        self.network, rounds = network, network.rounds if self.is_noisy else 1
        self.longest, self.turned = rounds * len(network.stages), rounds > 1
        self.weights = network.weights(*self.conditioning).flatten(0, 1)
        groups = self.estimate.shape[1] // network.channels
        conditioning = self.conditioning.repeat_interleave(groups, 1).repeat(1, 1 + self.turned)
        border = self.shown(plain.unseen().expand(len(self.estimate), groups, -1, -1), 1)
        self.memory = self._first = network.first_memory(border, *conditioning)

    def stage_weights(self) -> Tensor:
        return self.weights[self.stage]

    def denoise(self, step: Tensor) -> tuple[Tensor, Memory]:
        views = [self.shown(each, self.network.channels) for each in (step, self.details())]
        change, memory = self.network.stages[self.stage % len(self.network.stages)](
            torch.cat(views, 1), self.memory
        )
        return self.agreed(change), memory

    def remember(self, memory: Memory) -> None:
        begins_round = self.stage % len(self.network.stages) == 0
        self.memory = self.network.carried(self._first, memory) if begins_round else memory


class SeparateCascade(SeparateNetwork):
    """The networks as a prior."""

    layout = LAYOUT

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        plain = Plain(model)
        return Rounds(ready_for(self, model.data), plain, weight).formulation()
