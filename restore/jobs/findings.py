"""What was found in a picture, in a photographer's words."""

import numpy as np

from restore.arrays.result import UNCHANGED, Result
from restore.imaging.operators.kernels import extents, is_round
from restore.psf.grid import KernelGrid

_ONE_SIDED = 0.1
"""Soft parts lie to one side if their centre is this share of the frame from its middle."""


def _about(length: float) -> str:
    step = 1 if length < 10 else 5
    return f"about {max(step * round(length / step), 2)} pixels"


def _where(grid: KernelGrid) -> str:
    softness = np.array([extents(kernel)[0] - 1 for kernel in grid.palette])[grid.choice]
    down, across = (
        np.average(nodes / length - 0.5, weights=softness.sum(other) + 1e-9)
        for nodes, length, other in zip((grid.y, grid.x), grid.size, (1, 0), strict=True)
    )
    if max(abs(down), abs(across)) < _ONE_SIDED:
        return "all over" if (softness > 1).mean() > 0.75 else "in places"
    if abs(across) > abs(down):
        return "on the left" if across < 0 else "on the right"
    return "at the top" if down < 0 else "at the bottom"


def finding(result: Result) -> str:
    """Empty for a blur that the user gave, and where none was undone."""
    if result.blur.startswith("defocus") and result.grid is not None:
        return f"focus missed {_where(result.grid)}"
    if not result.blur.startswith("estimated") or result.status == UNCHANGED:
        return ""
    if result.samples and result.blur == "estimated for each picture":
        return next(filter(None, map(finding, result.samples)), "")
    kernel = result.kernel if result.grid is None else max(result.grid.palette, key=extents)
    length = extents(kernel)[0]
    if "region" in result.blur:
        return f"movement of {_about(length)} in the region"
    if "roll" in result.blur:
        return f"shake of up to {_about(length)}, with a turn of the camera"
    return f"{'softness' if is_round(kernel) else 'shake'} of {_about(length)}"
