"""From the pipeline's answers to a `Result` in the image's own kind."""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from restore.arrays.containers import Unpacked
from restore.arrays.devices import CPU
from restore.arrays.given import Given
from restore.arrays.result import UNCHANGED, Result
from restore.imaging.assessment.fit import MISFIT
from restore.imaging.operators import kernels
from restore.imaging.operators.shapes import Kernel
from restore.imaging.recording import Examined, Job
from restore.support.text import joined_remarks

_FLUX_KEPT = 0.01
"""Rounding may change the light above the darkest value by this share. Set by hand."""


def _remarks(examined: Examined) -> list[str]:
    one, many = "1 broken pixel was repaired", f"{examined.repaired} broken pixels were repaired"
    remarks = [examined.estimate.note, *[one if examined.repaired == 1 else many] * bool(examined.repaired)]
    if width := examined.resolution:
        remarks.append(f"the result's PSF is a Gaussian of FWHM {width:g} pixels")
    return [*remarks, *examined.notes, examined.fit.note]


def _loses_flux(pixels: Tensor, rounded: Callable[[Tensor], Tensor]) -> bool:
    """Whether rounding would. Light of under half a step a pixel is otherwise lost whole."""
    values = pixels.nan_to_num(0, 0, 0).flatten(2)
    light = (values.mean(2) - values.amin(2).floor()).double()
    return bool(((rounded(values) - values).mean(2).abs() > _FLUX_KEPT * light).any())


def repacked(pixels: Tensor, given: Given) -> tuple[Any, str]:
    """In the image's own kind, and a note if its type is too narrow for the result."""
    source, target = given.source, given.target
    widened = target.widened if given.is_measurement and not given.options.dtype else None
    if widened and given.options.is_calibrated and target.white > 1:
        return widened(pixels), ""
    # The highlights of an 8-bit photograph are meant to end at white.
    is_watched = target.highest < 1e30 and (given.is_measurement or max(source.highest, target.highest) > 255)
    if is_watched and (peak := float(pixels.nan_to_num(0, 0, 0).max())) > target.highest + 0.5:
        outgrown = f"peaks reach {peak:.0f}, past the {target.highest:.0f} that the type holds"
        if widened:
            return widened(pixels), f"{outgrown}, so the result is of floats"
        was_clipped = not given.is_measurement and float(source.pixels.max()) >= source.highest
        note = "" if was_clipped else f"{outgrown}, and were clipped: pass floats to keep them"
        return target.repack(pixels), note
    if widened and target.white > 1 and _loses_flux(pixels, torch.round):
        return widened(pixels), "rounding to whole numbers would change the flux, so the result is of floats"
    if widened and target.highest == torch.finfo(torch.half).max and _loses_flux(pixels, Tensor.half):
        return widened(pixels), "half precision would change the flux, so the result is of single precision"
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
        estimate.doubtful or bool(examined.fit.note),
        "; ".join(filter(None, [*_remarks(examined), given.note, note])),
        repaired=examined.repaired,
        noise_model="poisson" if any(one.curve.photon_noise for one in observations) else "gaussian",
        gamma=max(one.curve.gamma for one in observations),
        confidence=estimate.confidence,
        prior=given.options.prior,
        grid=estimate.grid,
        kept=None if examined.kept is None else examined.kept.numpy(),
        resolution=examined.resolution,
        kind=estimate.kind,
        chi2=examined.fit.chi2,
    )


def _as_floats(pixels: Tensor, like: Unpacked) -> Any:
    """In the image's own kind, or for a PIL image as an array."""
    if like.widened:
        return like.widened(pixels)
    return pixels[0].movedim(0, -1).squeeze(-1).numpy()


def _residual(examined: Examined) -> Tensor:
    """(C, H, W), which is 0 where nothing was solved."""
    if examined.channels:
        return torch.cat([_residual(channel) for channel in examined.channels])
    parts = [0 * job.pixels if job.residual is None else job.residual for job in examined.jobs]
    pixels = examined.recording.pixels
    return (
        torch.cat([part.flatten(1, -2).to(pixels) for part in parts]) if parts else torch.zeros_like(pixels)
    )


def gather(examined: list[Examined], given: Given) -> Result:
    """The result of an image whose pictures have all been solved."""
    result = _gathered(examined, given)
    if given.is_measurement and not given.options.solving.resamples:
        residual = torch.stack([_residual(one) for one in examined])
        result = replace(result, residual=_as_floats(residual, given.source))
    if not given.options.draws:
        return result
    return with_draws(result, torch.stack([cast(Tensor, one.draws) for one in examined], 1), given)


def with_draws(result: Result, draws: Tensor, given: Given) -> Result:
    """`draws` are (count, B, C, H, W)."""
    each = [_as_floats(one, given.target) for one in draws]
    stack = torch.stack if isinstance(each[0], Tensor) else np.ma.stack if np.ma.isMA(each[0]) else np.stack
    return replace(result, draws=stack(each), errors=_as_floats(draws.std(0), given.target))


def _placed(sample: Result, number: int, status: str) -> str:
    """A picture's note, as one among several of a batch of this `status`."""
    if sample.status == UNCHANGED != status and sample.note:
        return f"picture {number} was left alone: {sample.note}"
    return re.sub(f"({MISFIT}[^;]*)", rf"\1 of picture {number}", sample.note)


def _gathered(examined: list[Examined], given: Given) -> Result:
    pictures, arrangement = [cast(Tensor, one.restored) for one in examined], given.target.arrangement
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
        chi2=sum(sample.chi2 for sample in samples) / len(samples),
        doubtful=any(sample.doubtful for sample in samples),
        note=joined_remarks(_placed(each, at, slowest.status) for at, each in enumerate(samples, 1)),
        samples=samples,
        kind=next((each.kind for each in samples if each.kind.is_estimated), slowest.kind),
        grid=None if differ else slowest.grid,
        repaired=sum(sample.repaired for sample in samples),
        confidence=min(sample.confidence for sample in samples),
    )
