"""A cascade as a prior."""

import torch
from torch import Tensor

from restore.imaging.operators.channels import pixels_of
from restore.imaging.priors.freezing import ready_for
from restore.imaging.priors.layers import fold, unfold
from restore.imaging.priors.legacy.cascade.designs import DEEP, UNTIED
from restore.imaging.priors.legacy.cascade.maps import local_maps
from restore.imaging.priors.legacy.cascade.network import CascadeNetwork, Memory
from restore.imaging.priors.legacy.cascade.stages import LAYOUT, Staged, level_for
from restore.imaging.priors.precision import precision_for
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.first_guess import CLOSE, first_guess
from restore.imaging.solve.formulation import LEAST_NETWORK_LEVEL, Conditions, Formulation


class Planned(Staged):
    """A run through the stages of a plan. Three channels go jointly, unless the cascade is for grey."""

    def __init__(
        self,
        network: CascadeNetwork,
        data: DataTerm,
        guess: Tensor,
        level: Tensor,
        conditions: Conditions,
        may_turn: bool = False,
    ) -> None:
        self.network, design = network, network.design
        self.plan = design.plan_for(guess.shape[1], conditions.is_noisy, conditions.is_doubtful)
        turned = may_turn and self.plan in (DEEP, UNTIED)
        super().__init__(data, guess, level, len(self.plan), turned)
        self.channels = 3 if guess.shape[1] == 3 and design.kind != "grey" else 1
        facts = torch.stack(torch.broadcast_tensors(level, conditions.doubt, data.passed)).float()
        self.weights = network.weights(self.plan, facts, self.channels)
        facts = facts.repeat_interleave(guess.shape[1] // self.channels, 1).repeat(1, 1 + turned)
        details = self._shown(pixels_of(guess, self.canvas, self.details), self.channels)
        maps = self._shown(local_maps(data, guess, level, self.channels), 3)
        with precision_for(data.image):
            self.memory = network.first_memory(details, maps, facts)
        del details, maps
        self._begin()

    def stage_weights(self) -> Tensor:
        return self.weights[self.stage]

    def denoise(self, u: Tensor) -> tuple[Tensor, Memory]:
        step = pixels_of(torch.view_as_complex(u), self.canvas, self.lift / self.unit)
        step = fold(self._shown(step, self.channels))
        with precision_for(self.data.image):
            folded, fine, coarse = self.network(self.plan, self.stage, step, self.memory)
        change = self._agreed(unfold(folded))
        if self.turned:
            folded = fold(torch.cat([change, change.flip(2, 3)]))
        return self._placed(change), Memory(self.memory.details.add(folded, alpha=0.5), fine, coarse)

    def remember(self, memory: Memory) -> None:
        self.memory = memory


class Cascade(CascadeNetwork):
    """The networks as a prior."""

    layout = LAYOUT
    recipe = CLOSE

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        level, network = level_for(conditions, weight), ready_for(self, data.image)
        guess, level = first_guess(data, level, self.recipe), level.clamp_min(LEAST_NETWORK_LEVEL)
        return Planned(network, data, guess, level, conditions, may_turn=True).formulation()
