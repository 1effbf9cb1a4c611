"""How the data were made: one operator and one likelihood."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from restore.imaging.operators.base import Operator
from restore.imaging.operators.fourier import laplacian
from restore.imaging.solve.likelihood import Likelihood

_PASSED_BY_SHAKE = 0.03


@dataclass(frozen=True)
class Model:
    """`data` = `likelihood`(`operator`(light)), for a batch of scenes at a contrast near 1.

    `start` is a smooth first estimate of the scenes. The operator has a norm near 1 and states its `gram`;
    `operators.probed` supplies both for one that does not.
    """

    operator: Operator
    likelihood: Likelihood
    data: Tensor
    start: Tensor

    def gram(self, covariance: Tensor) -> Tensor:
        seen = self.operator.gram(covariance, self.operator.domain)
        assert seen is not None
        return seen

    def pixels(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfftn(spectrum, self.operator.domain, self.operator.axes)

    def spectrum(self, scene: Tensor) -> Tensor:
        return torch.fft.rfftn(scene, dim=self.operator.axes)

    def gradient(self, spectrum: Tensor) -> Tensor:
        """That of ½‖√W(Ax − y)‖², from x, for a model with no curve. Both are half-spectra."""
        residual = self.data - self.operator.apply_spectrum(spectrum)
        weights = self.likelihood.robust_weights(residual)
        return -self.operator.adjoint_spectrum(residual if weights is None else residual * weights)

    @cached_property
    def laplacian(self) -> Tensor:
        return laplacian(self.operator.domain, self.data)

    @cached_property
    def passed(self) -> Tensor:
        """The share of white noise's power that the operator passes, over that of a typical shake."""
        seen = self.gram(torch.ones_like(self.laplacian)[None, None])
        return seen.mean((1, *self.operator.axes), keepdim=True) / _PASSED_BY_SHAKE
