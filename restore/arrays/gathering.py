"""From solved jobs to a `Result` in the image's own kind."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.arrays.batches import Job
from restore.arrays.devices import CPU
from restore.arrays.examining import Examined
from restore.arrays.given import Given
from restore.arrays.magnitudes import scaled_back
from restore.arrays.result import UNCHANGED, Result
from restore.imaging.assessment.consistency import consistent, with_sharp_parts
from restore.imaging.assessment.residual import with_unblurred_parts
from restore.imaging.camera.capture import inpainted
from restore.imaging.camera.observation import Observation
from restore.imaging.camera.resampled import reduced_kernel
from restore.imaging.finishing import at_resolution, grain_of, interpolated
from restore.imaging.operators import kernels
from restore.imaging.operators.sampling import enlarged
from restore.imaging.operators.shapes import Kernel
from restore.imaging.halving import doubled

_FLUX_KEPT = 0.01
"""Rounding may change the light above the darkest value by this share."""


def _resolution(examined: Examined, given: Given) -> float | None:
    """The FWHM of the result's PSF. A 0 in the options turns off the estimate's own."""
    return examined.estimate.resolution if given.options.resolution is None else given.options.resolution


def _scene(job: Job, seen: Observation, examined: Examined, given: Given) -> Tensor:
    """A job's (C, H, W), at the result's size and in the picture's units."""
    assert job.restored is not None
    scene, estimate, options = job.restored, examined.estimate, given.options
    if job.observation is not seen:
        scene = doubled(scene, seen, estimate.kernel)
    elif scene.shape[-1] < given.target.frame[-1]:  # A flat picture is not solved.
        scene = enlarged(scene, options.scale)
    if estimate.grid is None and estimate.kernel.ndim == 2 and not options.solving.resamples:
        scene = consistent(scene, seen, estimate.kernel)
        if seen.has_outliers and not seen.curve.photon_noise:
            scene = with_unblurred_parts(scene, seen, estimate.kernel)
    elif estimate.grid is not None and not options.solving.resamples:
        scene = with_sharp_parts(scene, seen, estimate.grid)
    if width := _resolution(examined, given):
        scene = at_resolution(scene, width)
    return scaled_back(scene.flatten(1, -2), examined.unit)


def joined(examined: Examined, given: Given) -> Examined:
    """With the scenes of its solved jobs as `restored`."""
    if examined.channels:
        return replace(examined, channels=tuple(joined(channel, given) for channel in examined.channels))
    parts = [
        _scene(*pair, examined, given) for pair in zip(examined.jobs, examined.observations, strict=False)
    ]
    return replace(examined, restored=torch.cat(parts) if len(parts) > 1 else parts[0] if parts else None)


def _picture(examined: Examined, given: Given) -> Tensor:
    if examined.channels:
        return torch.cat([_picture(channel, given) for channel in examined.channels])
    options, pixels, missing, estimate = given.options, examined.pixels, examined.missing, examined.estimate
    if (picture := examined.restored) is None:
        return enlarged(pixels, options.scale).clone()
    if options.grain or options.strength != 1:
        before = pixels if missing is None else inpainted(pixels, missing)
        if options.grain:
            blur = estimate.blur if options.scale == 1 else reduced_kernel(estimate.kernel, options.scale)
            grain = grain_of(picture, before, blur, examined.observations[0].curve, max(examined.noises))
            picture = picture.add(grain, alpha=options.grain)
        picture = interpolated(before, options.scale).lerp(picture, options.strength)
    if options.fill or missing is None:
        return picture
    return torch.where(enlarged(missing, options.scale), enlarged(pixels, options.scale), picture)


def _remarks(examined: Examined, given: Given) -> list[str]:
    one, many = "1 broken pixel was repaired", f"{examined.repaired} broken pixels were repaired"
    remarks = [examined.estimate.note, *[one if examined.repaired == 1 else many] * bool(examined.repaired)]
    if examined.jobs and (width := _resolution(examined, given)):
        remarks.append(f"the result's PSF is a Gaussian of FWHM {width:g} pixels")
    return [*remarks, *examined.notes]


def _loses_flux(pixels: Tensor) -> bool:
    """Whether rounding would. Light of under half a count a pixel is otherwise lost whole."""
    values = pixels.nan_to_num(0, 0, 0).flatten(2)
    light = (values.mean(2) - values.amin(2).floor()).double()
    return bool(((values.round() - values).mean(2).abs() > _FLUX_KEPT * light).any())


def repacked(pixels: Tensor, given: Given) -> tuple[Any, str]:
    """In the image's own kind, and a note if its type is too narrow for the result."""
    source, target = given.source, given.target
    widened = target.widened if given.is_linear and not given.options.dtype else None
    # The highlights of an 8-bit photograph are meant to end at white.
    is_watched = target.highest < 1e30 and (given.is_linear or max(source.highest, target.highest) > 255)
    if is_watched and (peak := float(pixels.nan_to_num(0, 0, 0).max())) > target.highest + 0.5:
        outgrown = f"peaks reach {peak:.0f}, past the {target.highest:.0f} that the type holds"
        if widened:
            return widened(pixels), f"{outgrown}, so the result is of floats"
        was_clipped = not given.is_linear and float(source.pixels.max()) >= source.highest
        return target.repack(
            pixels
        ), "" if was_clipped else f"{outgrown}, and were clipped: pass floats to keep them"
    if widened and target.white > 1 and _loses_flux(pixels):
        return widened(pixels), "rounding to whole numbers would change the flux, so the result is of floats"
    return target.repack(pixels), ""


def _result(examined: Examined, given: Given, image: Any, note: str) -> Result:
    source, estimate, observations = given.source, examined.estimate, examined.observations
    kernel: Kernel | Tensor = estimate.kernel
    home = image.device if isinstance(image, Tensor) else CPU
    if isinstance(image, Tensor):
        kernel = torch.tensor(kernel, dtype=source.precision, device=home)
    idle = Job(observations[0], estimate.kernel, source.precision, given.options.solving)
    slowest = max(examined.jobs, key=lambda job: job.iterations, default=idle)
    return Result(
        image,
        kernel,
        min(sum(noise / len(observations) for noise in examined.noises) / source.white, sys.float_info.max),
        slowest.iterations,
        slowest.status if examined.jobs or given.options.solving.resamples else UNCHANGED,
        replace(slowest.history, residual=slowest.history.residual.to(home)),
        estimate.name,
        estimate.doubtful,
        "; ".join(filter(None, [*_remarks(examined, given), given.note, note])),
        repaired=examined.repaired,
        noise_model="poisson" if any(one.curve.photon_noise for one in observations) else "gaussian",
        gamma=max(one.curve.gamma for one in observations),
        confidence=estimate.confidence,
        prior=given.options.prior,
        grid=estimate.grid,
        kept=None if examined.kept is None else examined.kept.numpy(),
        resolution=(_resolution(examined, given) or None) if examined.jobs else None,
    )


def gather(examined: list[Examined], given: Given) -> Result:
    """The result of an image whose pictures have all been solved."""
    pictures, arrangement = [_picture(one, given) for one in examined], given.target.arrangement
    # Grey that was stored as colour has been solved once.
    pictures = [each.expand(given.source.pixels.shape[1], -1, -1).contiguous() for each in pictures]
    batch, note = repacked(torch.stack(pictures) if len(pictures) > 1 else pictures[0][None], given)
    if len(pictures) == 1:
        return _result(examined[0], given, batch, note)
    images = arrangement.samples(batch) if arrangement else batch
    samples = tuple(_result(one, given, image, note) for one, image in zip(examined, images, strict=True))
    slowest = max(samples, key=lambda sample: sample.iterations)
    first = examined[0].estimate
    differ = any(
        not np.array_equal(one.estimate.kernel, first.kernel) or one.estimate.grid is not first.grid
        for one in examined
    )
    return replace(
        slowest,
        image=batch,
        kernel=kernels.stack([sample.kernel for sample in samples]) if differ else slowest.kernel,
        blur="estimated for each picture" if differ else slowest.blur,
        noise=sum(sample.noise for sample in samples) / len(samples),
        doubtful=any(sample.doubtful for sample in samples),
        note="; ".join(dict.fromkeys(sample.note for sample in samples if sample.note)),
        samples=samples,
        grid=None if differ else slowest.grid,
        repaired=sum(sample.repaired for sample in samples),
        confidence=min(sample.confidence for sample in samples),
    )
