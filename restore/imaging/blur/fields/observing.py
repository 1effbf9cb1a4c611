"""Observe a picture whose blur varies. The sensor's tests each need one kernel."""

from dataclasses import replace
from functools import reduce

import numpy as np
import torch
from torch.nn import functional

from restore.imaging.blur.search.stacks import likeness
from restore.imaging.camera.capture import Capture
from restore.imaging.camera.mismatch import WITH_OUTLIERS
from restore.imaging.camera.noise import Noise
from restore.imaging.camera.observation import Observation, gamma_of, observe
from restore.imaging.operators.fourier import around_origin
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.varying import local_powers
from restore.imaging.operators.windows import boldest_windows
from restore.options import Sensing
from restore.psf.grid import KernelGrid, trimmed

_SIDE = 224
"""The least side, in pixels, of the window in which one kernel is tested. Set by hand."""
_KERNELS_A_SIDE = 4
"""The window is also so many kernels wide. Set by hand."""
_CELLS_A_SIDE = 28
"""Edges are measured on cells of which it holds so many, and which no blur weakens much. Set by hand."""
_ALIKE = 0.8
"""Kernels with this `likeness` to the central one are observed as one. Set by hand."""


def sharpest(grid: KernelGrid) -> Kernel:
    """The kernel that keeps most of a point. What it rules out as broken, all do."""
    return trimmed(grid.palette[grid.spreads.argmin()])


def envelope(grid: KernelGrid) -> Kernel:
    """A kernel that passes each frequency as well as the best does. What it stops is noise everywhere."""
    spread = torch.fft.ifft2(reduce(torch.maximum, local_powers(grid)).sqrt()).real
    kernel = around_origin(spread, tuple(length | 1 for length in grid.kernels.shape[-2:])).double().numpy()
    return trimmed(np.where(abs(kernel) > 1e-5 * kernel.max(), kernel, 0)) / kernel.sum()


def _telling(capture: Capture, grid: KernelGrid) -> tuple[Capture, Kernel]:
    """The window with the boldest edges under a marked blur, and the kernel in its middle."""
    side = max(_SIDE, _KERNELS_A_SIDE * max(grid.kernels.shape[-2:]))
    size, cell = (
        (min(side, grid.size[0]), min(side, grid.size[1])),
        max(min(side, *grid.size) // _CELLS_A_SIDE, 1),
    )
    coarse = functional.avg_pool2d(capture.values, cell).cpu()
    edges = sum(coarse.diff(dim=axis, prepend=coarse.narrow(axis, 0, 1)).abs().mean(0) for axis in (1, 2))
    spread = grid.spread_in(coarse.shape[1:], cell)
    rows, columns = next(boldest_windows(torch.from_numpy(spread) * edges, size, cell))
    return capture.part(rows, columns), trimmed(
        grid.at(rows.start + size[0] / 2, columns.start + size[1] / 2)
    )


def _under_one(capture: Capture, kernel: Kernel, grid: KernelGrid, choices: Sensing) -> list[Observation]:
    """What passes for outliers under one of a grid's kernels may be detail that a sharper one has passed."""
    found = observe(capture, kernel, choices)
    is_doubted = any(one.mismatch == WITH_OUTLIERS for one in found)
    if not is_doubted or any(one.has_outliers for one in observe(capture, envelope(grid), choices)):
        return found
    return [
        replace(one, mismatch=0.0, has_outliers=False) if one.mismatch == WITH_OUTLIERS else one
        for one in found
    ]


def observe_varying(capture: Capture, grid: KernelGrid, choices: Sensing) -> list[Observation]:
    """The noise and the tone curve are read over the whole frame, and how well the kernels fit in one part.

    A blur that hardly varies is observed as its central kernel would be.
    """
    if likeness(torch.tensor(grid.centre).float(), torch.tensor(grid.palette).float()).min() > _ALIKE:
        return _under_one(capture, grid.centre, grid, choices)
    (part, kernel), widest = _telling(capture, grid), envelope(grid)
    local = _under_one(part, kernel, grid, choices)
    if not choices.gamma and any(_is_even(one) or one.curve.gamma > 1 for one in local):
        stated = choices.noise and Noise(choices.noise / capture.tones.contrast)
        choices = replace(choices, gamma=gamma_of(capture, grid, stated or part.noise(kernel), choices))
    gamma, mismatch = max(one.curve.gamma for one in local), max(one.mismatch for one in local)
    # The kernel changes within the part too, which accounts for about half of what it seems to miss there.
    least = max((0.0, *((one.noise * one.reported_noise) ** 0.5 for one in local if _is_even(one))))
    # Only where one kernel holds can the noise of the channels be compared.
    parts = [capture] if len(local) == 1 else map(capture.channel, range(len(local)))
    choices = replace(choices, gamma=choices.gamma or gamma, is_robust=False)
    return [
        replace(one, noise=max(one.noise, least), mismatch=max(one.mismatch, mismatch))
        if _is_even(one)
        else one
        for part in parts
        for one in observe(part, widest, choices)
    ]


def _is_even(seen: Observation) -> bool:
    return not seen.curve.photon_noise and seen.reported_noise > 0
