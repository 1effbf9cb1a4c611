"""How the data follow, pixel by pixel, from the light that reached the sensor."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

_TOE = 0.04
"""Below this value the response goes on as a straight line, so that noise may cross zero."""
_SHADOW = 0.12
"""No value counts as darker when a change of light is turned into one of value, or it would have no bound."""
_BLOCK = 4
_OUTLIER = 6.0
"""Without a network to say so, a weight halves at this multiple of the usual squared residual."""


@dataclass(frozen=True)
class Likelihood:
    """Gaussian noise on the data, which are a power of the light and may be clipped or hold outliers.

    A tone curve is such a power. So is photon noise, after Anscombe's transform. Scenes are held in the same
    terms as the data, in which a prior does best. The numbers are (B, 1, 1, 1), at a contrast near 1.

    noise: its standard deviation.
    exponent: light is this power of a value. None is 1.
    clipped: 1 where the sensor saturated, so that the light was at least as bright as recorded.
    mismatch: from 0 to 1, how far the operator is in doubt. The noise then has Cauchy's heavy tails.
    """

    noise: Tensor
    exponent: Tensor | None = None
    clipped: Tensor | None = None
    mismatch: Tensor | None = None

    def light(self, values: Tensor) -> Tensor:
        if self.exponent is None:
            return values
        lifted = values.clamp_min(_TOE)
        # A power by `log` and `exp` vectorises, and `pow` does not.
        ratio = (lifted.log() * (self.exponent - 1)).exp()
        tangent = torch.addcmul(lifted, values - lifted, self.exponent)
        return torch.addcmul((self.exponent - 1) * _TOE**self.exponent, ratio, tangent)

    def values(self, light: Tensor) -> Tensor:
        """The inverse of `light`."""
        if self.exponent is None:
            return light
        # In these terms the straight toe ends at 0, and the power begins.
        knee, slope = _TOE**self.exponent, self.exponent * _TOE ** (self.exponent - 1)
        above = light - slope * _TOE
        return ((above.clamp_min(0) + knee).log() / self.exponent).exp() + above.clamp_max(0) / slope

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

    def robust_weights(self, residual: Tensor) -> Tensor | None:
        """The same, with outliers judged against the residual as a whole, which shrinks as a run goes on."""
        if self.mismatch is None:
            return self.weights(residual, self.noise)
        usual = residual.detach().abs().mean((1, 2, 3), True).maximum(self.noise)
        return self.weights(residual, _OUTLIER * usual.square())
