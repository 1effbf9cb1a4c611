"""Undo a varying blur cell by cell, so that every prior and method meets the problem that it knows.

A rough fit under the exact operator gives a scene, as for any picture that is not plain. A cell's picture is
that scene under the cell's one kernel, wrapped around, plus what the fit left over. So a cell has no unknown
border, and the error of its kernel acts only on the little that the fit missed.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from restore.imaging.deconvolve import Deconvolution
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import fast_size
from restore.imaging.operators.varying import Share, Varying
from restore.imaging.problem.straightening import Straight
from restore.imaging.sensor.curves import Curve
from restore.imaging.sensor.observation import Observation
from restore.imaging.varying.cells import cells
from restore.options import Solving
from restore.psf.grid import KernelGrid
from restore.solvers import History, Solution, Status

_OVERLAP, _TAPER, _STEP = 8, 8, 8
"""A cell sees so far beyond its kernel's reach. Networks favour sides that are multiples of the last."""


def _window(canvas: Tensor, starts: list[int], size: list[int]) -> Tensor:
    for axis, start, length in zip((-2, -1), starts, size, strict=True):
        canvas = canvas.index_select(
            axis, torch.arange(start, start + length, device=canvas.device) % canvas.shape[axis]
        )
    return canvas


def _taper(size: list[int], like: Tensor) -> Tensor:
    """1 inside, and 0 on the rim."""
    ramps = [(torch.arange(length).to(like) / _TAPER).clamp_max(1) for length in size]
    return torch.outer(*(ramp * ramp.flip(0) for ramp in ramps))


def _solved(
    cell: Share, straight: Straight, layers: Tensor, choices: Solving, iterations: int | None
) -> tuple[Tensor, Solution]:
    """The levelled scene on a cell. `layers` are what the fit left and then its belief, on the canvas."""
    shape, precision = cell.weight.shape, straight.blur.kernel.dtype
    size = [
        fast_size(n + k // 2 + 2 * _OVERLAP, _STEP) for n, k in zip(shape, cell.kernel.shape, strict=True)
    ]
    top, left = ((total - length) // 2 for total, length in zip(size, shape, strict=True))
    starts = [cell.corner[0] - top, cell.corner[1] - left]
    scene, layers = (_window(each, starts, size) for each in (straight.scene, layers))
    taper, mean = _taper(size, scene), scene.mean((2, 3), True)
    blur = Convolution(cell.kernel, tuple(size), "periodic", dtype=scene.dtype, device=scene.device)
    values = blur(mean.lerp(scene, taper)).addcmul_(layers[:, :-1], taper)[0]
    seen = replace(straight.seen, values=values, known=None, ceiling=None, curve=Curve(), is_plain=True)
    wrapped, belief = replace(choices, boundary="periodic"), layers[:, -1:].to(precision)
    task = Deconvolution.of([seen], cell.kernel, wrapped, precision, belief)
    scene, solution = task.solve(iterations)
    return scene[..., top : top + shape[0], left : left + shape[1]], solution


def solve_in_cells(
    seen: Observation,
    grid: KernelGrid,
    choices: Solving,
    precision: torch.dtype,
    iterations: int | None,
    progress: Callable[[float], object],
) -> tuple[Tensor, Solution]:
    """The picture (1, C, H, W) in its own units, and the solution of the slowest cell.

    Where the kernel is a single pixel, the picture stays as it is.
    """
    given, soft = seen.curve.unlevel(seen.values)[None], [one for one in cells(grid) if one.kernel.size > 1]
    slowest = Solution(
        given, 0, Status.CONVERGED, History(torch.empty(0, 1), [], []), (0,), (Status.CONVERGED,)
    )
    if not soft:
        return given, slowest
    blur = Varying(grid, grid.size, choices.boundary, slack=8, step=8, dtype=precision, device=given.device)
    straight = Straight.of(seen, blur)
    layers = blur.embed(torch.cat([straight.picture - blur(straight.scene), straight.belief], 1))
    scene, covered = straight.scene.clone(), given.new_zeros(grid.size)
    for done, cell in enumerate(soft, 1):
        part, solution = _solved(cell, straight, layers, choices, iterations)
        (top, left), (height, width), weight = cell.corner, cell.weight.shape, scene.new_tensor(cell.weight)
        box = (..., slice(top, top + height), slice(left, left + width))
        scene[box].addcmul_(part - straight.scene[box], weight)
        covered[box] += weight
        slowest = max(slowest, solution, key=lambda each: each.iterations)
        progress(done / len(soft))
    return given.lerp(straight.finish(scene), covered.clamp_max_(1)), slowest
