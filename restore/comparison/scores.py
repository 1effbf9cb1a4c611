"""The scores of `imaging.metrics`, on the device and quick enough to take after every iteration.

scikit-image's SSIM, or one by `avg_pool2d`, takes several times as long as the iteration that it scores.
"""

import math

import torch
from torch import Tensor

_WINDOW = 7
"""The side of SSIM's window, in pixels. scikit-image's default."""
_C1 = 0.01**2
"""What steadies SSIM's ratio of means, for white at 1. scikit-image's default."""
_C2 = 0.03**2
"""What steadies its ratio of variances. scikit-image's default."""


class Scorer:
    """SNR, PSNR and SSIM against one clean (C, H, W) picture, whose own statistics are taken once."""

    def __init__(self, clean: Tensor) -> None:
        side = min(_WINDOW, *clean.shape[1:])
        self._clean, self._side = clean, side - 1 + side % 2
        self._power = clean.cpu().double().square().mean().log10().item()
        self._mean = self._local(clean)
        self._square = self._mean.square()
        self._variance = self._local(clean.square()) - self._square

    def __call__(self, image: Tensor) -> tuple[float, float, float]:
        """NaN for a picture on its way to diverging, whose squares overflow."""
        image = image.to(self._clean)
        error = (image - self._clean).square_().mean().cpu().double().log10().item()
        if not error < math.inf:
            return math.nan, math.nan, math.nan
        similarity = sum(map(self._similarity, image, range(len(image)))) / len(image)
        return 10 * (self._power - error), -10 * error, similarity

    def _local(self, values: Tensor) -> Tensor:
        """The mean of each window that lies wholly inside."""
        for axis in (-2, -1):
            length = values.shape[axis] - self._side + 1
            total = values.narrow(axis, self._side - 1, length).clone()
            pairs = values.narrow(axis, 0, values.shape[axis] - 1) + values.narrow(
                axis, 1, values.shape[axis] - 1
            )
            for offset in range(0, self._side - 1, 2):
                total += pairs.narrow(axis, offset, length)
            values = total
        return values.div_(self._side**2)

    def _similarity(self, plane: Tensor, channel: int) -> float:
        if self._side < 3:
            return math.nan
        # The variances are sample ones. Their factor is divided out of the second ratio.
        low, fine = _C1, _C2 * (1 - self._side**-2)
        mean = self._local(plane)
        square, product = mean.square(), mean.mul_(self._mean[channel])
        covariance = self._local(plane * self._clean[channel]).sub_(product)
        variances = self._local(plane.square()).sub_(square).add_(self._variance[channel])
        top = product.add_(low / 2).mul_(covariance.add_(fine / 2))
        bottom = square.add_(self._square[channel]).add_(low).mul_(variances.add_(fine))
        return 4 * torch.mean(top.div_(bottom)).item()
