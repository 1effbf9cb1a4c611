"""The last rounds on a kernel for print: ink that lies to one side of the paper's tone, on a few pixels.

Small letters have no flat parts for `polish` to go by. That the paper is bare says far more, and it shows a
faint tail that the search has pruned.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.blur.search.polish import Level, fitted_kernel
from restore.imaging.blur.search.regions import Regions
from restore.imaging.blur.search.window import centred, prune
from restore.imaging.operators.fourier import power, transfer
from restore.imaging.operators.total_variation import gradients

_REGION, _SPARE, _WINDOW, _ROUNDS, _MOMENTUM = 256, 12, 81, 22, 0.7
_SETTLED, _STEADY = 0.2, 0.97
"""The rounds end once under the first share is left, and three of them have left the second of that."""
_TIE = 1.04
"""A kernel moves onto the grid that the print was drawn on, unless that leaves so many times as much."""
_FLOOR, _LAST_FLOORS, _USUAL_PEAK = 0.012, (0.04, 0.04, 0.015), 0.025
"""Weights are cut under these shares of the peak. A bright head counts only as the usual peak."""
_SHADE = 100
"""Half the variance, in pixels, of the Gaussian that smooths the paper's tone."""
_SCHEDULE = tuple(zip(np.geomspace(0.007, 0.4, 6).tolist(), np.linspace(0.35, 0.15, 6).tolist(), strict=True))
"""The splitting's coupling, and the share of full ink under which a pixel counts as bare."""
_SKEW, _UNEVEN = 0.15, 0.5
"""Print's details are this skewed. Its paper's tone varies by under this share of them, unlike a scene's."""
_HOPELESS, _EXPLAINED = 0.55, 0.3
"""The ink leaves under these shares of the details, at first and at last."""


class _Sheet(Level):
    """Regions as `ink` on `paper`. `skew` is positive if the ink is the brighter."""

    def __init__(self, regions: Regions, kernel: Tensor) -> None:
        super().__init__(*regions.at(0, _REGION), tuple(length + 4 for length in kernel.shape), None)
        self.shade, self.seen = (self.roughness * -_SHADE).exp(), self.frame > 0
        scene = self._wiener(transfer(kernel, self.size))
        details = (scene - (usual := self._smooth(scene)))[self.seen]
        self.skew = float(details.pow(3).mean() / details.std().pow(3).clamp_min(1e-12))
        area = self.frame.sum((2, 3), True).clamp_min(1)
        unevenness = (usual - (usual * self.frame).sum((2, 3), True) / area)[self.seen].std()
        self.is_print = abs(self.skew) > _SKEW and bool(unevenness < _UNEVEN * details.std())
        self.paper, self.ink = usual + details.median(), torch.zeros_like(scene)

    def _smooth(self, image: Tensor) -> Tensor:
        return irfft2(rfft2(image) * self.shade, s=self.size)

    def _wiener(self, spectrum: Tensor) -> Tensor:
        scale = power(spectrum) + 0.004 * self.roughness + 1e-4
        return irfft2(rfft2(self.extended) * (spectrum.conj() / scale), s=self.size)

    def read(self, kernel: Tensor) -> float:
        """Find the ink by half-quadratic splitting, and return the share of the picture that it leaves."""
        spectrum, sign = transfer(kernel, self.size), 1 if self.skew > 0 else -1
        scene, passed = self._wiener(spectrum), power(spectrum)
        full = float(((scene - self.paper) * sign)[self.seen][::7].quantile(0.995))

        def inked(bare: float) -> Tensor:
            ink = scene - self.paper
            return ink.mul_(ink * sign > bare * full)

        for coupling, bare in _SCHEDULE:
            self.paper = self._smooth(scene - (ink := inked(bare)))
            fitted = torch.add(
                rfft2(self.extended) * spectrum.conj(), rfft2(ink + self.paper), alpha=coupling
            )
            scene = irfft2(fitted.mul_(1 / (passed + coupling)), s=self.size)
            self.extended = torch.lerp(irfft2(fitted * spectrum, s=self.size), self.extended, self.frame)
        self.ink = inked(_SCHEDULE[-1][1])
        self.rest = self.extended - irfft2(rfft2(self.ink + self.paper) * spectrum, s=self.size)
        return float(self.rest[self.seen].std() / (self.extended - self.paper)[self.seen].std())

    def refit(self, kernel: Tensor, floor: float) -> Tensor:
        """The kernel that best blurs the ink last read into the picture."""
        edges = gradients(self.ink)
        spectra = (
            rfft2(gradients(self.rest) * self.mask) * rfft2(edges).conj(),
            power(rfft2(edges * self.mask)),
        )
        pull, lags = (irfft2(each.sum((0, 1, 2)), s=self.size) for each in spectra)
        fitted = fitted_kernel(kernel, pull, lags, torch.ones_like(kernel))
        if not fitted.sum() > 0:
            return kernel
        return prune(fitted / fitted.sum(), floor * min(1, float(_USUAL_PEAK * fitted.sum() / fitted.max())))


class Print(NamedTuple):
    """A kernel, and the shares of the picture that ink leaves unexplained: under it, and `before`."""

    kernel: Tensor
    left: float
    before: float


def _grown(sheet: _Sheet, kernel: Tensor) -> Print:
    """With momentum, since the ink takes in most of a kernel's error and a round undoes only the rest."""
    lefts: list[float] = []
    while len(lefts) < _ROUNDS:
        lefts.append(sheet.read(kernel))
        is_steady = len(lefts) > 4 and lefts[-1] < _SETTLED and lefts[-1] > _STEADY * lefts[-4]
        if is_steady or not lefts[-1] < _HOPELESS:
            break
        kernel = sheet.refit(kernel, _FLOOR).lerp(kernel, -_MOMENTUM * (len(lefts) > 2)).clamp_min_(0)
        kernel /= kernel.sum()
    return Print(kernel, lefts[-1], lefts[0])


def for_print(regions: Regions, kernel: Tensor) -> Print | None:
    """The kernel, refined and centred, or None if the picture is no print."""
    kernel = centred(kernel, _SPARE, None)
    if regions.ceiling is not None or not _Sheet(regions, kernel).is_print:
        return None
    side = min(_WINDOW, regions.shorter // 3)
    kernel = functional.pad(kernel, [max(side - n, 0) // 2 for n in kernel.shape[::-1] for _ in range(2)])
    kernel, left, before = _grown(sheet := _Sheet(regions, kernel), kernel)
    # The low floor that let a tail grow has let specks in too.
    for floor in _LAST_FLOORS if left < _HOPELESS else ():
        left = sheet.read(kernel)
        kernel = sheet.refit(kernel, floor)
    if not left < _EXPLAINED:
        return None
    kernel = _tight(kernel, None)
    if (offset := sheet.grid_offset(_tight(kernel, (0, 0)))) is not None:
        moved = _tight(kernel, offset)
        kernel = moved if sheet.read(moved) < _TIE * sheet.read(kernel) else kernel
    return Print(kernel, left, before)


def _tight(kernel: Tensor, offset: tuple[float, float] | None) -> Tensor:
    return centred(kernel, 1.5, offset, faint=1e-3)
