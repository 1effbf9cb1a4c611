"""Hold a result to what the data allow, whatever the prior would make of them."""

import numpy as np
import torch
from torch import Tensor

from restore.imaging.camera.light import Light
from restore.imaging.camera.observation import Observation
from restore.imaging.operators.shapes import Kernel
from restore.psf.grid import KernelGrid, tents, trimmed

_DEVIATIONS = 5


def consistent(picture: Tensor, seen: Observation, kernel: Kernel) -> Tensor:
    """(C, H, W), within the distance from the data that the kernel and the noise can account for.

    If the kernel leaves a share c > ½ of a pixel's light in place, the scene's range is at most the data's
    over 2c − 1, and a pixel differs from its datum by at most 1 − c of that, plus the noise. So a kernel of
    one pixel with no noise returns its input. A wider kernel gives no such bound.
    """
    kept = float(kernel[kernel.shape[0] // 2, kernel.shape[1] // 2] / abs(kernel).sum())
    is_even = not isinstance(seen, Light) and not seen.curve.photon_noise
    if kept <= 0.5 or not is_even or (seen.curve.exponent != 1 and kept < 1):
        return picture
    noise = _DEVIATIONS * seen.reported_noise
    reach = noise + (1 - kept) * (seen.tones.high - seen.tones.low + 2 * noise) / (2 * kept - 1)
    data = seen.values.to(picture)
    held = picture.clamp(data - reach, data + reach)
    if (clipped := seen.clipped()) is not None and kept < 1:
        held = torch.where(clipped, picture.maximum(held), held)
    return held if seen.known is None else held.where(seen.known, picture)


def with_sharp_parts(picture: Tensor, seen: Observation, grid: KernelGrid) -> Tensor:
    """(C, H, W) with the data themselves wherever a grid's kernel is one pixel, and so is no blur."""
    is_dot = np.array([trimmed(kernel).size == 1 for kernel in grid.palette])
    if not is_dot.any():
        return picture
    down, across = (
        tents(nodes, np.arange(n)) for nodes, n in zip((grid.y, grid.x), picture.shape[1:], strict=True)
    )
    share = picture.new_tensor(down @ is_dot[grid.choice]) @ picture.new_tensor(across.T)
    data = seen.values if isinstance(seen, Light) else seen.curve.unstabilise(seen.values)
    return picture.lerp(data.to(picture), share if seen.known is None else share * seen.known)
