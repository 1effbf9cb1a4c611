"""Reduce aligned frames to one picture under one kernel.

Under even noise nothing is lost: Σ‖kᵢ∗x − yᵢ‖² and n‖k∗x − y‖² differ by a constant, if k̂ = √mean|k̂ᵢ|² and
ŷ = mean(k̂ᵢ*·ŷᵢ)/k̂. Only those two sums are kept, so memory does not grow with the frames.
"""

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.burst.aligning import Aligned, pyramid, refined
from restore.imaging.burst.fitting import Window, fitted_kernel
from restore.imaging.operators.fourier import around_origin, fast_size, power, transfer
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_max, box_mean, ramped
from restore.psf.grid import trimmed

_MOVED, _AT_EDGES = 4.0, 0.5
"""Something moved where the local misfit is so many times the usual, plus this share of the local slope."""


def _stillness(values: Tensor, predicted: Tensor) -> Tensor:
    """(1, H, W): near 1 where a frame shows the scene, and near 0 where something has moved."""
    misfit = box_mean(
        box_mean(values - predicted, 1, "replicate").square().mean(0, keepdim=True), 2, "replicate"
    )
    slopes = sum(each.square() for each in torch.gradient(predicted.mean(0, keepdim=True), dim=(1, 2)))
    usual = misfit[:, ::5, ::5].median() * _MOVED**2 + 1e-20
    excess = misfit / (box_mean(torch.as_tensor(slopes), 2, "replicate") * _AT_EDGES**2 + usual)
    return box_mean(1 / (1 + box_max(excess[None], 3)[0].square()), 2, "replicate")


class Joint:
    """The sums over frames, each of which is the `scene` (C, H, W) under a kernel within `reach`.

    The kernels are fitted to the `guide`, the best estimate of what lies in a `window` of the scene.
    """

    def __init__(self, scene: Tensor, guide: Tensor, window: Window, reach: int) -> None:
        self.frame, self.reach, self._guide, self._window = scene.shape[1:], reach, guide.mean(0), window
        self.canvas = tuple(fast_size(length + 4 * reach, 8) for length in self.frame)
        self._scene = rfft2(ramped(scene, self.canvas))
        self._data, self._power = torch.zeros_like(self._scene), torch.zeros_like(self._scene[0].real)

    def _inside(self, spectrum: Tensor) -> Tensor:
        return irfft2(spectrum, self.canvas)[:, : self.frame[0], : self.frame[1]]

    def _exposed(self, frame: Aligned, predicted: Tensor, weights: Tensor) -> tuple[Tensor, float]:
        """The frame at the scene's exposure, and the gain that took. Ratios of spreads ignore the noise."""
        soft = [box_mean(each[:, ::2, ::2], 3, "replicate") for each in (frame.values, predicted)]
        weights = weights[:, ::2, ::2] / weights[:, ::2, ::2].sum().clamp_min(1e-6)
        means = [(each * weights).sum((1, 2), True) for each in soft]
        spreads = [
            float(((each - mean).square() * weights).sum()) for each, mean in zip(soft, means, strict=True)
        ]
        gain = (spreads[1] / spreads[0]) ** 0.5 if min(spreads) > 0 else 1.0
        return (frame.values - means[0]) * gain + means[1], gain

    def _kernel(self, inside: Tensor, weights: Tensor) -> Tensor:
        """That of the part of a frame that lies in the window."""
        return fitted_kernel(self._guide, inside.mean(0), weights[0], self.reach)

    def realigned(self, frame: Tensor, known: Tensor | None, matrix: Tensor) -> Tensor:
        """A better map for a frame. That between two frames is biased a pixel or two by their blurs."""
        inside = Aligned.of(frame, known, matrix, self._window)
        blur = transfer(self._kernel(inside.values, inside.seen), self.canvas)
        predicted = self._inside(self._scene.mean(0, keepdim=True) * blur)
        return refined(pyramid(predicted)[-1], pyramid(frame)[-1], inside.matrix)

    def misfit(self, frame: Aligned) -> float:
        """How ill the scene explains a frame, above the scale of its noise."""
        inside = (slice(None), *self._window)
        kernel = self._kernel(frame.values[inside], frame.seen[inside])
        predicted = self._inside(self._scene * transfer(kernel, self.canvas))
        rest = box_mean(self._exposed(frame, predicted, frame.seen)[0] - predicted, 1).mean(0)
        rest = (rest.abs_() * frame.seen[0])[self.reach : -self.reach, self.reach : -self.reach]
        return float(rest.mean())

    def add(self, frame: Aligned) -> None:
        """Where it saw something else, or nothing, it counts as having seen the scene."""
        weights, window = frame.seen, (slice(None), *self._window)
        for _ in range(2):
            kernel = self._kernel(frame.values[window], weights[window])
            blur = transfer(kernel, self.canvas)
            predicted = self._inside(self._scene * blur)
            values, gain = self._exposed(frame, predicted, weights)
            weights = frame.seen * _stillness(values, predicted)
            if weights[window].sum() > 0.97 * frame.seen[window].sum():
                break
        # The prediction near the border rests on a scene that nobody saw.
        rest = ramped((values - predicted) * weights, self.canvas)
        self._data += (rfft2(rest) + self._scene * blur) * blur.conj() / gain**2
        self._power += power(blur) / gain**2

    def picture(self) -> tuple[Tensor, Kernel]:
        """The priors know no negative kernels, so the picture is filtered to suit the nearest other."""
        root = (self._power / self._power[0, 0]).sqrt()
        kernel = around_origin(irfft2(root, self.canvas), (2 * self.reach + 1,) * 2)
        kernel = kernel * (kernel > 1e-3 * kernel.max())
        kernel = kernel / kernel.sum()
        spectrum = self._data * transfer(kernel, self.canvas) / (self._power + 1e-6 * self._power[0, 0])
        return self._inside(spectrum), trimmed(kernel.double().numpy())
