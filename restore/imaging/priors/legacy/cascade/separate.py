"""Cascades that are for grey or for colour alone, and know one noise level and no trust."""

import torch
from torch import Tensor

from restore.imaging.priors.freezing import ready_for
from restore.imaging.priors.legacy.cascade.separate_network import Memory, SeparateNetwork
from restore.imaging.priors.legacy.cascade.stages import LAYOUT, Staged, level_for
from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.first_guess import CLOSE, first_guess
from restore.imaging.solve.formulation import LEAST_NETWORK_LEVEL, Conditions, Formulation


class Rounds(Staged):
    """A run through all the stages, `rounds` times. A grey network takes any number of channels, in turn."""

    def __init__(
        self,
        network: SeparateNetwork,
        data: DataTerm,
        guess: Tensor,
        noise: Tensor,
        doubt: Tensor,
        rounds: int = 1,
        turned: bool = False,
    ) -> None:
        super().__init__(data, guess, noise, rounds * len(network.stages), turned)
        self.network = network
        self.facts = [each.float().expand(len(noise)) for each in (noise, doubt, data.passed)]
        self._begin_round()
        self._begin()

    @property
    def _place(self) -> int:
        """The stage's place in its round."""
        return self.stage % len(self.network.stages)

    @property
    def ends_round(self) -> bool:
        return self._place == len(self.network.stages) - 1

    def _begin_round(self, last: Memory | None = None) -> None:
        """Nothing is kept from the first round: it would hold memory, and training has freed its graph."""
        self.weights = self.network.weights(*self.facts)[int(last is not None)]
        groups = self.estimate.shape[1] // self.network.channels
        facts = [each[:, None].expand(1 + self.turned, -1, groups).flatten() for each in self.facts]
        border = self._shown(self.data.unseen().expand(len(self.estimate), groups, -1, -1), 1)
        first = self.network.first_memory(border, *facts)
        self.memory = first if last is None else self.network.carried(first, last)

    def stage_weights(self) -> Tensor:
        return self.weights[self._place]

    def denoise(self, u: Tensor) -> tuple[Tensor, Memory]:
        spectra = (self.lift / self.unit) * torch.view_as_complex(u), self.details * self.estimate
        views = [
            self._shown(torch.fft.irfft2(each, s=self.canvas), self.network.channels) for each in spectra
        ]
        change, memory = self.network.stages[self._place](torch.cat(views, 1), self.memory)
        return self._placed(self._agreed(change)), memory

    def remember(self, memory: Memory) -> None:
        self.memory = memory
        if self._place == 0:
            self._begin_round(memory)


class SeparateCascade(SeparateNetwork):
    """The networks as a prior."""

    layout = LAYOUT

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        level, rounds = level_for(conditions, weight), self.rounds if conditions.is_noisy else 1
        guess, level = first_guess(data, level, CLOSE), level.clamp_min(LEAST_NETWORK_LEVEL)
        network = ready_for(self, data.image)
        return Rounds(network, data, guess, level, conditions.doubt, rounds, rounds > 1).formulation()
