"""Reduce aligned frames to one picture under one kernel.

Under even noise nothing is lost: Σ‖kᵢ∗x − yᵢ‖² and n‖k∗x − y‖² differ by a constant, if k̂ = √mean|k̂ᵢ|² and
ŷ = mean(k̂ᵢ*·ŷᵢ)/k̂. Only those two sums are kept, so memory does not grow with the frames.
"""

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2

from restore.imaging.burst.aligning import Aligned
from restore.imaging.operators.fourier import fast_size, power, transfer
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_max, box_mean, ramped
from restore.psf.grid import trimmed
from restore.solvers import Inclusion, solve

_FITTED_SIDE, _STEPS, _FAINT = 768, 120, 0.02
"""A kernel is fitted on the middle of so many pixels a side. Parts under this share of its peak are noise."""
_MOVED, _AT_EDGES = 4.0, 0.5
"""Something moved where the local misfit is so many times the usual, plus this share of the local slope."""


def _around_origin(lags: Tensor, reach: int) -> Tensor:
    return lags.roll((reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1]


def fitted_kernel(scene: Tensor, frame: Tensor, weights: Tensor, reach: int) -> Tensor:
    """The non-negative kernel that best takes the slopes of `scene` to those of `frame`, both (H, W)."""
    middle = tuple(slice(max(n - _FITTED_SIDE, 0) // 2, (n + _FITTED_SIDE) // 2) for n in scene.shape)
    window = (
        torch.outer(*(torch.hann_window(n, False).to(scene) ** 0.25 for n in scene[middle].shape))
        * weights[middle]
    )
    size = [fast_size(length, 8) for length in window.shape]
    x, y = (rfft2(torch.stack(torch.gradient(each[middle])) * window, size) for each in (scene, frame))
    auto, cross = (
        _around_origin(irfft2((x.conj() * each).sum(0), size), n) for each, n in ((x, 2 * reach), (y, reach))
    )
    grid, side = (fast_size(4 * reach + 1),) * 2, 2 * reach + 1
    gain = transfer(auto, grid).real
    gain, cross = gain / (bound := gain.abs().max().clamp_min(1e-30)), cross / bound

    def slope(kernel: Tensor) -> Tensor:
        return irfft2(rfft2(kernel, grid) * gain, grid)[:, :side, :side] - cross

    problem = Inclusion(slope, lambda kernel, _: kernel.clamp_min(0), lipschitz=1.0, cocoercive=True)
    kernel = solve(problem, torch.zeros_like(cross)[None], "fista", _STEPS, 0).x[0].clamp_min(0)
    kernel = kernel * (kernel > _FAINT * kernel.max())
    if not kernel.sum() > 0:  # A flat scene shows no blur.
        kernel[reach, reach] = 1
    return kernel / kernel.sum()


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
    """The sums over frames, each of which is the `scene` (C, H, W) under a kernel within `reach`."""

    def __init__(self, scene: Tensor, reach: int) -> None:
        self.frame, self.reach, self._grey = scene.shape[1:], reach, scene.mean(0)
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

    def add(self, frame: Aligned) -> None:
        """Where it saw something else, or nothing, it counts as having seen the scene."""
        weights = frame.seen
        for _ in range(2):
            kernel = fitted_kernel(self._grey, frame.values.mean(0), weights[0], self.reach)
            blur = transfer(kernel, self.canvas)
            predicted = self._inside(self._scene * blur)
            values, gain = self._exposed(frame, predicted, weights)
            weights = frame.seen * _stillness(values, predicted)
            if weights.sum() > 0.97 * frame.seen.sum():
                break
        # The prediction near the border rests on a scene that nobody saw.
        rest = ramped((values - predicted) * weights, self.canvas)
        self._data += (rfft2(rest) + self._scene * blur) * blur.conj() / gain**2
        self._power += power(blur) / gain**2

    def picture(self) -> tuple[Tensor, Kernel]:
        """The priors know no negative kernels, so the picture is filtered to suit the nearest other."""
        root = (self._power / self._power[0, 0]).sqrt()
        kernel = _around_origin(irfft2(root, self.canvas), self.reach)
        kernel = kernel * (kernel > 1e-3 * kernel.max())
        kernel = kernel / kernel.sum()
        spectrum = self._data * transfer(kernel, self.canvas) / (self._power + 1e-6 * self._power[0, 0])
        return self._inside(spectrum), trimmed(kernel.double().numpy())
