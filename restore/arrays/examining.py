"""Examine each picture of an image: its missing pixels, its blur and its sensor. That makes its jobs."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import numpy as np
import torch
from torch import Tensor

from restore.arrays import blurs
from restore.arrays.batches import Job
from restore.arrays.estimating import estimated
from restore.arrays.given import Given
from restore.arrays.magnitudes import scaled_back, unit_of
from restore.imaging.blur.estimate import Estimate
from restore.imaging.blur.fields.observing import observe_varying, sharpest
from restore.imaging.camera.capture import Capture, either, inpainted
from restore.imaging.camera.fill_values import blank_rows, fill_values
from restore.imaging.camera.interlacing import deinterlaced
from restore.imaging.camera.light import observe_light, repaired_volume
from restore.imaging.camera.observation import Observation, observe, with_mismatch
from restore.imaging.camera.resampled import observe_mosaic, reduced_kernel, with_least_noise
from restore.imaging.operators import kernels
from restore.imaging.operators.measured import narrowed
from restore.imaging.operators.sampling import Mosaic
from restore.imaging.operators.shapes import Kernel, bicubic
from restore.imaging.halving import halved
from restore.options import Sensing
from restore.psf.grid import KernelGrid

_UNEVEN = 3.0
"""The usual noise of a raw file is up to so many times that of its calmest colour and tone."""


@dataclass(frozen=True)
class Examined:
    """One (C, H, W) picture. It has a job for each of its observations, unless there is nothing to undo."""

    pixels: Tensor
    missing: Tensor | None
    repaired: int
    estimate: Estimate
    observations: list[Observation]
    jobs: list[Job]
    channels: tuple["Examined", ...] = ()
    unit: float = 1.0
    """What 1 in the observations stands for in `pixels`."""
    notes: tuple[str, ...] = ()
    restored: Tensor | None = None
    """Its jobs' scenes as one picture, once they are solved."""
    mended: Tensor | None = None
    """`pixels` with stand-ins for the broken and the missing, if any are broken."""
    kept: Tensor | None = None
    """The share of the change that the critic kept in each block, unless that is all."""
    share: float = 1.0
    """The same over the whole change."""

    @property
    def noises(self) -> list[float]:
        own = [self.unit * one.reported_noise for one in self.observations]
        return [noise for channel in self.channels for noise in channel.noises] or own


def _with_misfit(estimate: Estimate, capture: Capture, given: Given) -> Estimate:
    """Doubtful if a given PSF does not suit the frame's own points."""
    from restore.imaging.blur.stars import misfit  # It loads SciPy.

    stated = given.options.stated
    if not (note := misfit(capture, estimate.kernel, stated.saturation, stated.is_sky)):
        return estimate
    return replace(estimate, doubtful=True, note="; ".join(filter(None, [estimate.note, note])))


def _in_light(
    given: Given, choices: Sensing, variance: Tensor | None, capture: Capture, kernel: Kernel
) -> list[Observation]:
    frame = given.source.frame if kernel.ndim == 3 else tuple(capture.values.shape[1:])
    spacing = (given.options.spacing or ())[-len(frame) :]
    spacing = spacing if len(spacing) == len(frame) else ()
    channels = map(capture.channel, range(len(capture.values))) if len(capture.values) > 1 else [capture]
    variances = cycle([None] if variance is None else variance.split(1))
    return [observe_light(one, frame, kernel, choices, spacing, next(variances)) for one in channels]


def _telling_defects(kernel: Kernel, estimate: Estimate, given: Given) -> Kernel | None:
    """A kernel that no true detail is sharper than, if any. A star's core must not pass for broken."""
    if given.options.mosaic or (kernel.size == 1 and given.options.scale > 1):
        return None
    if not given.is_linear:
        return kernel
    return None if estimate.doubtful else narrowed(kernel)


def observed(
    capture: Capture, variance: Tensor | None, estimate: Estimate, given: Given
) -> tuple[Capture, list[Observation]]:
    """The capture without its broken pixels, and what the sensor made of it."""
    options, frame, grid = given.options, given.source.frame, estimate.grid
    choices, kernel = options.sensing(given.source.white), estimate.kernel if grid is None else sharpest(grid)
    if variance is not None and choices.noise is None and (options.mosaic or not given.is_linear):
        choices, variance = replace(choices, noise=float(variance.median().sqrt())), None
    if options.solving.resamples and not given.is_linear and choices.noise_model == "auto":
        choices = replace(choices, noise_model="gaussian")  # Aliased detail would pass for photon noise.
    if options.scale > 1:
        kernel, grid = reduced_kernel(kernel, options.scale) if kernel.size > 1 else kernel, None
    if choices.is_robust and (sharp := _telling_defects(kernel, estimate, given)) is not None:
        capture = repaired_volume(capture, frame[0], sharp) if len(frame) == 3 else capture.repaired(sharp)
    observer = (
        partial(_in_light, given, choices, variance) if given.is_linear else partial(observe, choices=choices)
    )
    if options.mosaic:
        found = observe_mosaic(capture, options.mosaic, kernel, observer)
    elif grid is None or given.is_linear:
        found = observer(capture, kernel)
    else:
        found = observe_varying(capture, grid, choices)
    if options.solving.resamples and choices.noise is None and capture.known is None:
        samples = Mosaic(frame, options.mosaic)(capture.values[None])[0] if options.mosaic else capture.values
        least = [
            with_least_noise(one, kernel, samples, round(len(options.mosaic or "1") ** 0.5)) for one in found
        ]
        # That is the noise of the calmest colour and tone. In a noisy raw file the others have more.
        is_noise = least[0].is_noisy and found[0].noise < _UNEVEN * least[0].noise
        found = found if options.stated.is_raw and is_noise else least
    return capture, [
        with_mismatch(one) for one in found
    ] if estimate.is_approximate and not given.is_linear else found


def _with_reduction(blur: Kernel | KernelGrid, scale: int) -> Kernel | KernelGrid:
    """The blur, and then what a bicubic reduction does before it samples."""
    from scipy.signal import convolve

    if not isinstance(blur, KernelGrid):
        return np.asarray(convolve(blur, bicubic(scale)))
    palette = kernels.stack([convolve(each, bicubic(scale)) for each in blur.palette])
    return replace(blur, kernels=palette, index=blur.choice)


def _job(seen: Observation, estimate: Estimate, given: Given) -> Job:
    """At half the size if that loses nothing. A user's weight or prior is meant for the full size."""
    options, choices = given.options, given.options.solving
    blur = estimate.blur if options.scale == 1 else _with_reduction(estimate.blur, options.scale)
    choices = replace(choices, is_smoothed=bool(options.resolution or estimate.resolution))
    job = Job(seen, blur, given.source.precision, choices)
    is_usual = options.prior == "learned" and options.weight is None and options.boundary == "unknown"
    may_halve = is_usual and estimate.grid is None and not choices.resamples and seen.tones.contrast
    if may_halve and (small := halved(seen, estimate.kernel)):
        job.observation, job.blur = small
    return job


def _examine_values(
    capture: Capture, variance: Tensor | None, known: Estimate | None, given: Given, device: torch.device
) -> Examined:
    options, precision, pixels = given.options, given.source.precision, capture.values
    noise = options.sensing(given.source.white).noise
    if is_void := capture.missing is not None and bool(capture.missing.all()):
        estimate = replace(known or Estimate.none(""), note="no pixel holds data")
    elif capture.tones.contrast == 0:
        estimate = replace(known or Estimate.none(""), note="the picture is flat")
    elif known and given.is_linear and known.kernel.ndim == 2 and known.kernel.size > 1 and not known.grid:
        estimate = _with_misfit(known, capture, given)
    else:
        estimate = known or estimated(capture, options, device, given.is_no_shake)
    fills, kernel = options.fill and capture.missing is not None and not is_void, estimate.kernel
    # With one pixel for a kernel, only a user who names the noise or wants more pixels is asking for a solve.
    is_idle = (
        kernel.size == 1 and estimate.grid is None and not (known and noise or options.solving.resamples)
    )
    if capture.tones.contrast == 0 or is_idle:
        estimate = replace(estimate, note=estimate.note or "the kernel is a single pixel")
        observations = observe(capture, np.ones((1, 1)), Sensing(noise, "gaussian", 1, is_robust=False))
        jobs = [Job(observations[0], kernel, precision, options.solving, pixels)] if fills else []
        return Examined(pixels, capture.missing, 0, estimate, observations, jobs)
    capture, observations = observed(capture, variance, estimate, given)
    jobs = [_job(one, estimate, given) for one in observations]
    for job in jobs:
        job.restored = None if job.observation.tones.contrast else job.pixels.clone()
    repaired = 0 if capture.broken is None else int(capture.broken.any(0).sum())
    mended = capture.values if repaired else None
    return Examined(pixels, capture.missing, repaired, estimate, observations, jobs, mended=mended)


def _examine_frame(
    values: Tensor,
    missing: Tensor | None,
    variance: Tensor | None,
    known: Estimate | None,
    given: Given,
    device: torch.device,
) -> Examined:
    """Without a letterbox, and without the comb of an interlaced frame."""
    options, capture = given.options, Capture.of(values, missing)
    is_photo = not (given.is_linear or options.mosaic or options.preset == "paper")
    if (whole := deinterlaced(capture.values) if is_photo else None) is not None:
        capture = replace(capture, values=whole)
    examined = _examine_values(capture, variance, known, given, device)
    has_fill = capture.missing is not None and capture.missing is not missing
    if has_fill and options.scale > 1 and examined.estimate.kernel.size == 1 and not examined.estimate.grid:
        # With no blur, a step is no sign of a letterbox: it is the outline of a logo on its ground.
        capture = Capture(values if missing is None else inpainted(values, missing), missing)
        return _examine_values(capture, variance, known or Estimate.none(""), given, device)
    if whole is None or not examined.jobs:
        return examined
    note = "it is an interlaced frame, whose moving parts were taken from one field"
    return replace(examined, notes=(note,), mended=whole if examined.mended is None else examined.mended)


def _examine(
    pixels: Tensor,
    missing: Tensor | None,
    variance: Tensor | None,
    known: Estimate | None,
    given: Given,
    device: torch.device,
) -> Examined:
    """Without any fill values or blank planes, and in units whose squares a float holds."""
    notes, stated = [], given.options.stated
    if values := fill_values(pixels, missing):
        missing = either(missing, torch.isin(pixels, pixels.new_tensor(values)))
        listed = " and ".join(f"{value:g}" for value in values)
        notes.append(f"pixels of {listed} lie far outside the data, and were taken as missing")
    if len(given.source.frame) == 3 and (blank := blank_rows(pixels)) is not None:
        missing = either(missing, blank)
        notes.append("a plane is blank, wholly or in part, and was taken as missing there")
    values_seen = pixels if stated.saturation is None else pixels.clamp_max(stated.saturation)
    if (unit := unit_of(pixels, missing)) != 1:
        values_seen, variance = values_seen / unit, None if variance is None else variance / unit / unit
        stated = replace(stated, saturation=stated.saturation and stated.saturation / unit)
        source = replace(given.source, white=given.source.white / unit)
        given = replace(given, source=source, options=replace(given.options, stated=stated))
    examined = _examine_frame(values_seen, missing, variance, known, given, device)
    notes += examined.notes
    notes += [note for one in examined.observations if (note := getattr(one, "note", ""))]
    mended = None if examined.mended is None else scaled_back(examined.mended, unit)
    return replace(examined, pixels=pixels, mended=mended, unit=unit, notes=tuple(notes))


def _is_grey(pixels: Tensor) -> bool:
    return all(torch.equal(pixels[0], plane) for plane in pixels[1:])


def examine_sample(index: int, given: Given, device: torch.device) -> Examined:
    """The channels of a volume are examined apart, and so are those that have kernels of their own."""
    source, known = given.source, given.known
    pixels = source.pixels[index]
    missing, variance = (None if each is None else each[index] for each in (source.missing, given.variance))
    is_shared = len(known) < 2 and given.options.prior == "learned" and (missing is None or len(missing) == 1)
    if is_shared and len(pixels) == 3 and variance is None and not given.options.mosaic and _is_grey(pixels):
        pixels = pixels[:1]
    if len(pixels) == 1 or (len(known) < 2 and len(source.frame) == 2):
        examined = _examine(pixels, missing, variance, known[0] if known else None, given, device)
        return replace(examined, repaired=given.repaired[index]) if given.repaired else examined
    masks, variances = (
        [None] * len(pixels) if each is None else each.expand_as(pixels).split(1)
        for each in (missing, variance)
    )
    parts = [_examine(*each, given, device) for each in zip(pixels.split(1), masks, variances, cycle(known))]
    return Examined(
        pixels,
        None,
        sum(part.repaired for part in parts),
        blurs.joined([part.estimate for part in parts]),
        [one for part in parts for one in part.observations],
        [job for part in parts for job in part.jobs],
        tuple(parts),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )
