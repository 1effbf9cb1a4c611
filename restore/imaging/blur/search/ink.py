"""The last rounds on a kernel for print: ink that lies to one side of the paper's tone, on a few pixels.

Small letters have no flat parts for `polish` to go by. That the paper is bare says far more, and it shows a
faint tail that the search has pruned.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.fft import rfft2
from torch.nn import functional

from restore.imaging.blur.fitting import NormalEquations
from restore.imaging.blur.latent import Split, half_quadratic
from restore.imaging.blur.search.polish import Level, refitted
from restore.imaging.blur.search.regions import LARGE_REGION, Regions
from restore.imaging.blur.search.window import centred
from restore.imaging.operators.fourier import transfer
from restore.imaging.operators.total_variation import gradients

_SPARE = 12
"""Pixels by which a kernel may grow on each side, at least. Set by hand."""
_WINDOW = 81
"""The side, in pixels, of the window in which a tail is sought. Set by hand."""
_ROUNDS = 22
"""The most fits in which a tail may grow. Set by hand."""
_STEADY = 0.97
"""They end once three of them have left this share of the residual. Set by hand."""
_MOMENTUM = 0.7
"""The share of its step by which a round overshoots, since the ink hides most of an error. Set by hand."""
_FLOORS = 0.012, 0.04, 0.04, 0.015
"""The shares of its peak under which a kernel is cut: while it grows, then in each last fit. Set by hand."""
_USUAL_PEAK = 0.025
"""For those floors, a bright head counts only as a peak with this share of the light. Set by hand."""
_TIE = 1.04
"""A kernel moves onto the print's grid, unless that leaves so many times the residual. Set by hand."""
_SHADE = 100
"""Half the variance, in pixels squared, of the Gaussian that smooths the paper's tone. Set by hand."""
_THRESHOLDS = dict(
    zip(np.geomspace(0.007, 0.4, 6).tolist(), np.linspace(0.35, 0.15, 6).tolist(), strict=True)
)
"""For each coupling of the splitting, the share of full ink under which a pixel is bare. Set by hand."""
_SKEW = 0.15
"""The least skewness of the details of print. Set by hand."""
_UNEVEN = 0.5
"""Paper's tone varies by under this share of the details' deviation, unlike a scene's. Set by hand."""
_HOPELESS = 0.55
"""The rounds end if the ink leaves this share of the details unexplained. Set by hand."""
_EXPLAINED = 0.3
"""A picture is print if in the end the ink leaves under this share. Set by hand."""


class _Sheet(Level):
    """Regions as `ink` on `paper`. `skew` is positive if the ink is the brighter."""

    def __init__(self, regions: Regions, kernel: Tensor) -> None:
        super().__init__(*regions.at(0, LARGE_REGION), tuple(length + 4 for length in kernel.shape), None)
        known = self.blurred.known
        self.shade, self.seen = (self.blurred.laplacian * -_SHADE).exp(), known > 0
        scene = self.blurred.image(self._wiener(transfer(kernel, self.size)))
        details = (scene - (usual := self._smooth(scene)))[self.seen]
        self.skew = float(details.pow(3).mean() / details.std().pow(3).clamp_min(1e-12))
        means = (usual * known).sum((2, 3), True) / known.sum((2, 3), True).clamp_min(1)
        is_even = bool((usual - means)[self.seen].std() < _UNEVEN * details.std())
        self.is_print = is_even and abs(self.skew) > _SKEW
        self.paper, self.ink = usual + details.median(), torch.zeros_like(scene)

    def _smooth(self, image: Tensor) -> Tensor:
        return self.blurred.image(rfft2(image) * self.shade)

    def _wiener(self, otf: Tensor) -> Tensor:
        return self.blurred.spectrum * self.blurred.wiener(otf, 0.004)

    def read(self, kernel: Tensor) -> float:
        """Find the ink under a kernel, and return the share of the details that it leaves unexplained."""
        otf, sign = transfer(kernel, self.size), 1 if self.skew > 0 else -1
        scene = self._wiener(otf)
        full = float(((self.blurred.image(scene) - self.paper) * sign)[self.seen][::7].quantile(0.995))

        def inked(scene: Tensor, coupling: float) -> Tensor:
            ink = scene - self.paper
            return ink.mul_(ink * sign > _THRESHOLDS[coupling] * full)

        def proximal(scene: Tensor, coupling: float) -> Tensor:
            self.paper = self._smooth(scene - (ink := inked(scene, coupling)))
            return ink + self.paper

        scene = half_quadratic(self.blurred, otf, scene, Split(proximal, 1.0), list(_THRESHOLDS))
        self.blurred = blurred = self.blurred.refilled(scene * otf)
        self.ink = inked(blurred.image(scene), max(_THRESHOLDS))
        self.residual = blurred.values - blurred.image(rfft2(self.ink + self.paper) * otf)
        return float(self.residual[self.seen].std() / (blurred.values - self.paper)[self.seen].std())

    def refit(self, kernel: Tensor, floor: float) -> Tensor:
        """The kernel that best blurs the ink last read into the picture."""
        edges, residual = (
            rfft2(each).transpose(1, 2)
            for each in (gradients(self.ink), gradients(self.residual) * self.mask)
        )
        equations = NormalEquations.of(kernel[None], edges, residual, self.size, is_exact=True)
        return refitted(kernel, equations, floor * min(1, _USUAL_PEAK / float(kernel.max())))


class Inked(NamedTuple):
    """A kernel, and its `residual` as a share of that under the kernel that it started from."""

    kernel: Tensor
    residual: float


def for_print(regions: Regions, kernel: Tensor) -> Inked | None:
    """The kernel, refined and centred, or None if the picture is no print."""
    kernel = centred(kernel, _SPARE, None)
    if regions.ceiling is not None or not _Sheet(regions, kernel).is_print:
        return None
    side = min(_WINDOW, regions.shorter // 3)
    kernel = functional.pad(kernel, [max(side - n, 0) // 2 for n in kernel.shape[::-1] for _ in range(2)])
    sheet, lefts = _Sheet(regions, kernel), list[float]()
    for turn in range(_ROUNDS):
        lefts.append(left := sheet.read(kernel))
        if not left < _HOPELESS:
            return None
        if turn > 3 and _STEADY * lefts[-4] < left < _EXPLAINED:
            break
        kernel = sheet.refit(kernel, _FLOORS[0]).lerp(kernel, -_MOMENTUM * (turn > 1)).clamp_min_(0)
        kernel /= kernel.sum()
    # The low floor that let a tail grow has let specks in too.
    for floor in _FLOORS[1:]:
        left = sheet.read(kernel)
        kernel = sheet.refit(kernel, floor)
    if not left < _EXPLAINED:
        return None
    kernel = _tight(kernel, None)
    if (offset := sheet.grid_offset(_tight(kernel, (0, 0)))) is not None:
        moved = _tight(kernel, offset)
        kernel = moved if sheet.read(moved) < _TIE * sheet.read(kernel) else kernel
    return Inked(kernel, left / lefts[0])


def _tight(kernel: Tensor, offset: tuple[float, float] | None) -> Tensor:
    return centred(kernel, 1.5, offset, faint=1e-3)
