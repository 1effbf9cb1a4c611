"""Hold a result to what the data allow, whatever the prior would make of them."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from restore.imaging.assessment.finishing import at_resolution
from restore.imaging.assessment.unblurred import with_unblurred_parts
from restore.imaging.assessment.wiener import empirical_wiener
from restore.imaging.camera.light import Light
from restore.imaging.camera.observation import Observation
from restore.imaging.magnitudes import scaled_back
from restore.imaging.operators.sampling import enlarged
from restore.imaging.operators.shapes import Kernel
from restore.imaging.recording import Examined, Job
from restore.imaging.solve.halving import doubled
from restore.psf.grid import KernelGrid, tents, trimmed

_FILTERED = 0.7
"""The share of a denoised picture that comes from Wiener's filter. Set by hand."""
_DEVIATIONS = 5
"""Noise is taken to stay within so many sigmas."""


def _consistent(picture: Tensor, seen: Observation, kernel: Kernel, denoises: bool) -> Tensor:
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
    if denoises and noise:
        # A prior flattens fine texture and print, which the data hold well above the noise.
        held = held.lerp(empirical_wiener(data, held, seen.reported_noise), _FILTERED)
    if (clipped := seen.clipped()) is not None and kept < 1:
        held = torch.where(clipped, picture.maximum(held), held)
    return held if seen.known is None else held.where(seen.known, picture)


def _with_sharp_parts(picture: Tensor, seen: Observation, grid: KernelGrid) -> Tensor:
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


def _scene(job: Job, seen: Observation, examined: Examined, device: torch.device) -> Tensor:
    """A job's (C, H, W), at the result's size and in the picture's units."""
    assert job.restored is not None
    scene, estimate, options = job.restored, examined.estimate, examined.recording.options
    is_halved = job.observation is not seen
    if estimate.grid is None and (is_halved or seen.has_outliers):  # These take FFTs of the whole picture.
        scene, seen = scene.to(device), seen.part(lambda values: values.to(device))
    if is_halved:
        scene = doubled(scene, seen, estimate.kernel)
    elif scene.shape[-1] < options.scale * examined.recording.frame[-1]:  # A flat picture is not solved.
        scene = enlarged(scene, options.scale)
    if estimate.grid is None and estimate.kernel.ndim == 2 and not options.solving.resamples:
        scene = _consistent(scene, seen, estimate.kernel, options.denoises)
        if seen.has_outliers and not seen.curve.photon_noise:
            scene = with_unblurred_parts(scene, seen, estimate.kernel)
    elif estimate.grid is not None and not options.solving.resamples:
        scene = _with_sharp_parts(scene, seen, estimate.grid)
    if width := examined.resolution:
        scene = at_resolution(scene, width)
    return scaled_back(scene.cpu().flatten(1, -2), examined.unit)


def consistent_result(examined: Examined, device: torch.device) -> Examined:
    """With the scenes of its solved jobs as `restored`."""
    if examined.channels:
        return replace(
            examined, channels=tuple(consistent_result(each, device) for each in examined.channels)
        )
    parts = [
        _scene(*pair, examined, device) for pair in zip(examined.jobs, examined.observations, strict=False)
    ]
    return replace(examined, restored=torch.cat(parts) if len(parts) > 1 else parts[0] if parts else None)
