"""What was found in a picture, in a photographer's words."""

import numpy as np

from restore.arrays.result import UNCHANGED, Result
from restore.imaging.operators.kernels import extents, is_round
from restore.psf.grid import KernelGrid
from restore.psf.kinds import BlurKind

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
    if result.samples:
        return next(filter(None, map(finding, result.samples)), "")
    if result.status == UNCHANGED:
        return ""
    if result.kind == BlurKind.DEFOCUS and result.grid is not None:
        return f"focus missed {_where(result.grid)}"
    if result.kind not in (BlurKind.UNIFORM, BlurKind.ROLL, BlurKind.SUBJECT):
        return ""
    kernel = result.kernel if result.grid is None else max(result.grid.palette, key=extents)
    length = _about(extents(kernel)[0])
    if result.kind == BlurKind.SUBJECT:
        return f"movement of {length} in the region"
    if result.kind == BlurKind.ROLL:
        return f"shake of up to {length}, with a turn of the camera"
    return f"{'softness' if is_round(kernel) else 'shake'} of {length}"
