"""What every prior offers."""

from typing import Protocol

from torch import Tensor

from restore.imaging.solve.data_term import DataTerm
from restore.imaging.solve.formulation import Conditions, Formulation
from restore.imaging.solve.model import Model
from restore.imaging.solve.scaling import Layout


class Prior(Protocol):
    """What sharp looks like. It makes any model a problem for any method."""

    def pose(self, model: Model, weight: Tensor | None) -> Formulation:
        """With no `weight`, the prior takes its own from the noise."""


class ConvolutionPrior(Protocol):
    """A prior for one convolution. It says how it wants the scene laid out, and poses a data term."""

    @property
    def layout(self) -> Layout: ...

    def formulate(self, data: DataTerm, conditions: Conditions, weight: float | None) -> Formulation:
        """With no `weight`, the prior takes its own from the noise."""
