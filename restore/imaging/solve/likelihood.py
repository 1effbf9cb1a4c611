"""How the data follow, pixel by pixel, from the light that reached the sensor."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

_TOE = 0.04
"""Below this value, at a contrast of 1, a power goes on as a line, so noise may cross zero. Set by hand."""
_SHADOW = 0.12
"""No value counts as darker when a change of light is turned into one of value. Set by hand."""
_BLOCK = 4
"""The side, in pixels, of the blocks in which outliers are judged. The network was trained with it."""
_FEWEST_PHOTONS = 0.3
"""No value is taken to have less noise than so many photons have. Set by hand."""
_OUTLIER = 6.0
"""Without a network to say so, a weight halves at this multiple of the usual squared residual. Set by
hand."""


@dataclass(frozen=True, kw_only=True)
class Likelihood(ABC):
    """The noise of a batch. Its numbers broadcast against the data, (B, C, ...), and are in their units.

    sigma: the noise's standard deviation.
    clipped: 1 where the sensor saturated, so that the light was at least as bright as recorded.
    """

    sigma: Tensor
    clipped: Tensor | None = None

    @abstractmethod
    def gradient(self, prediction: Tensor, data: Tensor) -> Tensor:
        """That of the negative log-likelihood in the prediction, times sigma²."""

    def light(self, values: Tensor) -> Tensor:
        """What the operator acts on."""
        return values

    def values(self, light: Tensor) -> Tensor:
        """The inverse of `light`."""
        return light


@dataclass(frozen=True, kw_only=True)
class Poisson(Likelihood):
    """Counted photons with read noise. `sigma` is the deviation where there is no light.

    gain: what a unit of light adds to the variance.
    dark: the variance where there is no light. Both may differ from pixel to pixel.
    least: under this prediction the likelihood goes on as a parabola, which bounds its slope.
    """

    gain: Tensor
    dark: Tensor
    least: Tensor | None = None

    def variance(self, light: Tensor) -> Tensor:
        return torch.addcmul(self.dark, self.gain, light)

    def gradient(self, prediction: Tensor, data: Tensor) -> Tensor:
        light = prediction.clamp_min(0) if self.least is None else prediction.maximum(self.least)
        slope = (prediction - data).div_(light.mul_(self.gain).add_(self.dark)).mul_(self.sigma.square())
        return slope if self.clipped is None else slope.minimum(slope * (1 - self.clipped))


@dataclass(frozen=True, kw_only=True)
class Gaussian(Likelihood):
    """Even noise on data that are a power of the light, and may hold outliers.

    A tone curve is such a power, and so is Anscombe's transform of counts. Scenes are held in the same terms
    as the data, in which a prior does best.

    exponent: light is this power of a value. None is 1.
    mismatch: from 0 to 1, how far the operator may be wrong. The noise then has Cauchy's heavy tails.
    """

    exponent: Tensor | None = None
    mismatch: Tensor | None = None

    def gradient(self, prediction: Tensor, data: Tensor) -> Tensor:
        slope = prediction - data
        return slope if (weights := self.robust_weights(prediction, data)) is None else slope * weights

    def light(self, values: Tensor) -> Tensor:
        if self.exponent is None:
            return values
        lifted = values.clamp_min(_TOE)
        # A power by `log` and `exp` vectorises, and `pow` does not.
        ratio = (lifted.log() * (self.exponent - 1)).exp()
        tangent = torch.addcmul(lifted, values - lifted, self.exponent)
        return torch.addcmul((self.exponent - 1) * _TOE**self.exponent, ratio, tangent)

    def values(self, light: Tensor) -> Tensor:
        if self.exponent is None:
            return light
        # In these terms the straight toe ends at 0, and the power begins.
        knee, slope = _TOE**self.exponent, self.exponent * _TOE ** (self.exponent - 1)
        above = light - slope * _TOE
        return ((above.clamp_min(0) + knee).log() / self.exponent).exp() + above.clamp_max(0) / slope

    def proximal(self, prediction: Tensor, data: Tensor, step: Tensor) -> Tensor:
        """The proximal map of `step` times the negative log-likelihood times sigma², with no curve."""
        return prediction.lerp(data, step / (1 + step))

    def log_slope(self, values: Tensor) -> Tensor:
        """The logarithm of d light / d value."""
        assert self.exponent is not None
        return torch.addcmul(self.exponent.log(), values.clamp_min(_SHADOW).log(), self.exponent - 1)

    def weights(self, residual: Tensor, outlier: Tensor) -> Tensor | None:
        """Each pixel's weight in a least-squares step from the data less their prediction; None if all are 1.

        A clipped pixel has none once the prediction is brighter. Under a mismatch, the weight halves where
        the residual's local mean square reaches `outlier`.
        """
        residual = residual.detach()
        weights = None if self.clipped is None else 1 - self.clipped * (residual < 0)
        if self.mismatch is None:
            return weights
        squares = (residual if weights is None else residual * weights).square().mean(1, keepdim=True)
        robust = 1 / (1 + functional.avg_pool2d(squares, _BLOCK, ceil_mode=True) * (self.mismatch / outlier))
        robust = functional.interpolate(robust, scale_factor=_BLOCK, mode="bilinear")
        robust = robust[..., : residual.shape[2], : residual.shape[3]]
        return robust if weights is None else weights * robust

    def robust_weights(self, prediction: Tensor, data: Tensor) -> Tensor | None:
        """The same, with outliers judged against the residual as a whole, which shrinks as a run goes on."""
        if self.mismatch is None and self.clipped is None:
            return None
        residual = (data - prediction).detach()
        usual = residual.abs().flatten(1).mean(1).view_as(self.sigma).maximum(self.sigma)
        return self.weights(residual, _OUTLIER * usual.square())


@dataclass(frozen=True, kw_only=True)
class Counted(Gaussian):
    """Photons under any operator, for priors that are made for even noise. `sigma` is that at the mean.

    counts: the data, from the value of no photons on. gain: the value of one.
    """

    counts: Tensor
    gain: Tensor

    def variance(self, residual: Tensor) -> Tensor:
        return self.gain * (self.counts - residual).maximum(_FEWEST_PHOTONS * self.gain)

    def weights(self, residual: Tensor, outlier: Tensor) -> Tensor:
        """No step counts a value for more than one at the mean."""
        return (self.sigma.square().view_as(self.gain) / self.variance(residual.detach())).clamp_max(1)

    def robust_weights(self, prediction: Tensor, data: Tensor) -> Tensor:
        return self.weights(data - prediction, self.sigma)

    def proximal(self, prediction: Tensor, data: Tensor, step: Tensor) -> Tensor:
        zero, step = data - self.counts, step * self.sigma.square().view_as(self.gain) / self.gain
        half = (prediction - zero - step) / 2
        return zero + half + (half.square() + step * self.counts.clamp_min(0) + 1e-20).sqrt()
