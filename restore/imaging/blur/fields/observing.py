"""Observe a picture whose blur varies. The sensor's tests each need one kernel."""

from dataclasses import replace
from functools import reduce

import numpy as np
import torch
from torch.nn import functional

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.observation import Observation, observe
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import local_powers
from restore.options import Sensing
from restore.psf.grid import KernelGrid, trimmed

_SIDE, _KERNELS_A_SIDE, _PLACES = 224, 4, 5
_ALIKE = 0.8


def sharpest(grid: KernelGrid) -> Kernel:
    """The kernel that keeps most of a point. What it rules out as broken, all do."""
    return trimmed(grid.palette[(grid.palette**2).sum((1, 2)).argmax()])


def envelope(grid: KernelGrid) -> Kernel:
    """A kernel that passes each frequency as well as the best does. What it stops is noise everywhere."""
    spread = (
        torch.fft.fftshift(torch.fft.ifft2(reduce(torch.maximum, local_powers(grid)).sqrt()).real)
        .double()
        .numpy()
    )
    reaches = [length // 2 for length in grid.kernels.shape[-2:]]
    kernel = spread[
        tuple(slice(n // 2 - r, n // 2 + r + 1) for n, r in zip(spread.shape, reaches, strict=True))
    ]
    return trimmed(np.where(abs(kernel) > 1e-5 * kernel.max(), kernel, 0)) / kernel.sum()


def _least_likeness(grid: KernelGrid) -> float:
    """The least cosine between the central kernel and another, after a Gaussian of one pixel."""
    from scipy import ndimage  # One kernel need not wait for SciPy.

    middle = grid.at(grid.size[0] / 2, grid.size[1] / 2)
    soft = ndimage.gaussian_filter(np.concatenate([middle[None], grid.palette]), (0, 1, 1), mode="constant")
    soft /= np.linalg.norm(soft, axis=(1, 2), keepdims=True)
    return float((soft * soft[0]).sum((1, 2)).min())


def _telling(capture: Capture, grid: KernelGrid) -> tuple[Capture, Kernel]:
    """The part with the boldest edges under a blur that is marked and even, and the kernel there."""
    sides = [min(max(_SIDE, _KERNELS_A_SIDE * max(grid.kernels.shape[-2:])), n) for n in grid.size]

    def boxed(top: int, left: int) -> tuple[Capture, Kernel]:
        part = capture.part(slice(top, top + sides[0]), slice(left, left + sides[1]))
        return part, grid.at(top + sides[0] / 2, left + sides[1] / 2)

    def worth(corner: tuple[int, int]) -> float:
        part, kernel = boxed(*corner)
        coarse = functional.adaptive_avg_pool2d(part.values, 28)
        edges = sum(float(coarse.diff(dim=axis).abs().mean()) for axis in (1, 2))
        around = [grid.at(corner[0] + a * sides[0], corner[1] + b * sides[1]) for a in (0, 1) for b in (0, 1)]
        evenness = np.minimum(kernel, np.array(around)).sum() / len(around)
        return edges * evenness * (1 - float((kernel**2).sum()))

    tops, lefts = (np.linspace(0, n - s, _PLACES).astype(int) for n, s in zip(grid.size, sides, strict=True))
    part, kernel = boxed(*max(((top, left) for top in tops for left in lefts), key=worth))
    return part, trimmed(kernel)


def observe_varying(capture: Capture, grid: KernelGrid, choices: Sensing) -> list[Observation]:
    """The noise is read over the whole frame. The tone curve, and how well the kernels fit, in one part.

    A blur that hardly varies is observed as its central kernel would be.
    """
    if _least_likeness(grid) > _ALIKE:
        return observe(capture, grid.centre, choices)
    local = observe(*_telling(capture, grid), choices)
    gamma, doubt = max(one.curve.gamma for one in local), max(one.doubt for one in local)
    # The kernel changes within the part too, which accounts for about half of what it seems to miss there.
    least = max((0.0, *((one.noise * one.reported_noise) ** 0.5 for one in local if _is_even(one))))
    # Only where one kernel holds can the noise of the channels be compared.
    parts = [capture] if len(local) == 1 else map(capture.channel, range(len(local)))
    choices = replace(choices, gamma=choices.gamma or gamma, is_robust=False)
    return [
        replace(one, noise=max(one.noise, least), doubt=max(one.doubt, doubt)) if _is_even(one) else one
        for part in parts
        for one in observe(part, envelope(grid), choices)
    ]


def _is_even(seen: Observation) -> bool:
    return not seen.curve.photon_noise and seen.reported_noise > 0
