"""How the data were made: one operator and one likelihood."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from restore.imaging.camera.noise_laws import BANDWIDTH_OF_SHAKE
from restore.imaging.operators.base import Operator
from restore.imaging.operators.convolution import Convolution, blur_and_picture
from restore.imaging.operators.fourier import laplacian
from restore.imaging.solve.likelihood import Counted, Likelihood
from restore.imaging.solve.start import first_estimate


@dataclass(frozen=True)
class Model:
    """`data` = `likelihood`(`operator`(scene)), for a batch of scenes at a contrast near 1.

    The operator has a norm near 1 and states its `gram`; `operators.probed` supplies both for one that does
    not. `black` is a scene's value where there is no light. `guess` is a first estimate of the scenes, if
    whoever made the model has one. `spacing` is that of the scene's pixels along each axis, if it is known.

    Of amounts of light, `black` is the ground, and only narrow structure goes down to `darkest`. `series` is
    the data of the mean of a series, and how many frames' noise that has, if these are among its frames.
    One that `is_linearised` is a blur between the gains that stand for its tone curve.
    """

    operator: Operator
    likelihood: Likelihood
    data: Tensor
    black: Tensor
    guess: Tensor | None = None
    spacing: tuple[float, ...] = ()
    darkest: Tensor | None = None
    series: tuple[Tensor, Tensor] | None = None
    bounds: tuple[Tensor, Tensor] | None = None
    is_linearised: bool = False

    @cached_property
    def start(self) -> Tensor:
        """A smooth first estimate of the scenes."""
        return first_estimate(self.operator, self.likelihood, self.data) if self.guess is None else self.guess

    @cached_property
    def blurred(self) -> tuple[Convolution, Tensor] | None:
        """The operator's blur, if it begins with one, and the data as a whole picture under that."""
        return blur_and_picture(self.operator, self.data)

    def bounded(self, scene: Tensor) -> Tensor:
        """Within the `bounds`, if there are any."""
        return scene if self.bounds is None else scene.clamp(*self.bounds)

    @property
    def is_plain(self) -> bool:
        """Whether it is a blur under even noise and with no bounds, which the quick ways are made for."""
        is_blur = self.is_linearised or self.blurred is not None
        return is_blur and not self.bounds and not isinstance(self.likelihood, Counted)

    def prediction(self, scene: Tensor) -> Tensor:
        """The data of a scene, without noise or clipping."""
        return self.likelihood.values(self.operator(self.likelihood.light(scene)))

    def pixels(self, spectrum: Tensor) -> Tensor:
        return torch.fft.irfftn(spectrum, self.operator.domain, self.operator.axes)

    def spectrum(self, scene: Tensor) -> Tensor:
        return torch.fft.rfftn(scene, dim=self.operator.axes)

    def gradient(self, spectrum: Tensor) -> Tensor:
        """That of the likelihood in the scene, for a model with no curve. Both are half-spectra."""
        slope = self.likelihood.gradient(self.operator.apply_spectrum(spectrum), self.data)
        return self.operator.adjoint_spectrum(slope)

    @cached_property
    def _of_ones(self) -> Tensor:
        """A convolution treats all channels alike, so one serves for all."""
        if isinstance(self.operator, Convolution):
            return self.operator(self.data.new_ones(len(self.data), 1, *self.operator.domain))
        scene = self.start if self.blurred is None else self.blurred[1]
        return self.operator(self.data.new_ones(*scene.shape[:2], *self.operator.domain))

    @property
    def flat(self) -> Tensor:
        """The data of a scene of ones."""
        return self._of_ones.expand_as(self.data)

    @cached_property
    def coverage(self) -> Tensor:
        """The share of each pixel's light that the data hold, in one channel or all."""
        return self.operator.adjoint(self._of_ones).clamp(0, 1)

    @cached_property
    def laplacian(self) -> Tensor:
        return laplacian(self.operator.domain, self.data)

    @cached_property
    def mtf2(self) -> Tensor:
        """The squared modulation transfer function: the share of each frequency's power that passes."""
        mtf2 = self.operator.gram(torch.ones_like(self.laplacian)[None, None], self.operator.domain)
        assert mtf2 is not None
        return mtf2

    @cached_property
    def bandwidth(self) -> Tensor:
        """The share of white noise's power that the operator passes, over that of a typical shake."""
        return self.mtf2.mean((1, *self.operator.axes), keepdim=True) / BANDWIDTH_OF_SHAKE
