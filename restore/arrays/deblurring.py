"""Deblur pictures that are in memory, under options that name no file."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import torch
from torch import Tensor

from restore.arrays import blurs
from restore.arrays.axes import doubt_about_bands
from restore.arrays.batches import Batcher, DeviceFullError, Job
from restore.arrays.containers import Unpacked, unpack, with_mask
from restore.arrays.devices import (
    CPU,
    automatic_device,
    choose_device,
    despite_onednn,
    few_plans,
    is_out_of_memory,
    passed_over,
    plain_torch,
)
from restore.arrays.magnitudes import scaled_back, unit_of
from restore.arrays.result import UNCHANGED, Result
from restore.arrays.threads import within_quota
from restore.errors import InputError, UnsuitedError
from restore.imaging.blind.estimate import Estimate
from restore.imaging.operators import kernels
from restore.imaging.operators.shapes import Kernel
from restore.imaging.problem.consistency import consistent
from restore.imaging.problem.halving import doubled, halved
from restore.imaging.sensor.capture import Capture, either
from restore.imaging.sensor.fill_values import fill_values
from restore.imaging.sensor.light import observe_light, repaired_volume
from restore.imaging.sensor.observation import Observation, observe
from restore.imaging.varying.observing import observe_varying, sharpest
from restore.options import LINEAR_PRIORS, SMALLEST_REGION, Options, Sensing, is_defocus, parse_region

Progress = Callable[[float], object]


@dataclass(frozen=True)
class _Examined:
    """One (C, H, W) picture. It has a job for each of its observations, unless there is nothing to undo."""

    pixels: Tensor
    missing: Tensor | None
    repaired: int
    estimate: Estimate
    observations: list[Observation]
    jobs: list[Job]
    channels: tuple["_Examined", ...] = ()
    unit: float = 1.0
    """What 1 in the observations stands for in `pixels`."""
    fill_values: tuple[float, ...] = ()

    @property
    def noises(self) -> list[float]:
        own = [self.unit * one.reported_noise for one in self.observations]
        return [noise for channel in self.channels for noise in channel.noises] or own

    def restored(self, fill: bool) -> Tensor:
        if self.channels:
            return torch.cat([channel.restored(fill) for channel in self.channels])
        size = self.pixels.shape[1:]
        parts = [job.restored.flatten(1, -2) for job in self.jobs if job.restored is not None]
        parts = [
            each if each.shape[1:] == size else doubled(each, seen, self.estimate.kernel)
            for each, seen in zip(parts, self.observations, strict=False)
        ]
        if self.estimate.grid is None and self.estimate.kernel.ndim == 2:
            kernel = self.estimate.kernel
            parts = [
                consistent(each, seen, kernel) for each, seen in zip(parts, self.observations, strict=False)
            ]
        parts = [scaled_back(each, self.unit) for each in parts]
        picture = torch.cat(parts) if len(parts) > 1 else parts[0] if parts else self.pixels.clone()
        return picture if fill or self.missing is None else torch.where(self.missing, self.pixels, picture)

    def remarks(self) -> list[str]:
        one, many = "1 broken pixel was repaired", f"{self.repaired} broken pixels were repaired"
        values = " and ".join(f"{value:g}" for value in self.fill_values)
        filled = [f"pixels of {values} lie far outside the data, and were taken as missing"] * bool(values)
        return [self.estimate.note, *[one if self.repaired == 1 else many] * bool(self.repaired), *filled]


def _box(capture: Capture, region: tuple[int, int, int, int]) -> tuple[slice, slice]:
    """The rows and columns that `region` names. One that runs over the edge is cut there."""
    (left, top, width, height), (rows, columns) = region, capture.values.shape[1:]
    if min(columns - left, rows - top) < SMALLEST_REGION:
        raise InputError(
            f"the region {left},{top},{width},{height} has under {SMALLEST_REGION} pixels a side within "
            f"this picture of {columns}x{rows}: move it inside"
        )
    part = capture.part(*(box := (slice(top, top + height), slice(left, left + width))))
    if part.missing is not None and part.missing.all():
        raise InputError(f"every pixel of the region {left},{top},{width},{height} is missing: move it")
    return box


def _estimated(capture: Capture, options: Options, device: torch.device) -> Estimate:
    from restore.imaging.varying import choice  # A known blur need not wait for the search's modules to load.

    if (region := parse_region(options.region)) is not None:
        return choice.estimate_region(capture, _box(capture, region), device)
    return (
        choice.estimate_defocus(capture)
        if is_defocus(options.blur)
        else choice.estimate_shake(capture, device)
    )


@dataclass(frozen=True)
class _Given:
    """An image, its options, and no kernel if that is to be estimated, else one, or one for each channel."""

    source: Unpacked
    options: Options
    known: list[Estimate]
    note: str

    @property
    def is_linear(self) -> bool:
        """Whether its values are solved for as amounts of light."""
        return len(self.source.frame) == 3 or self.options.prior == LINEAR_PRIORS[0]


def _given(image: Any, options: Options) -> _Given:
    sources, arrangement = blurs.fitted(image, options.blur, options.axes)
    note = doubt_about_bands(image.shape) if isinstance(image, np.ndarray) and not arrangement else ""
    source = unpack(image, options.fill, arrangement)
    if len(source.frame) == 3:
        options = options.for_measuring()
        if options.prior not in LINEAR_PRIORS:
            raise UnsuitedError(
                f"that prior knows only flat pictures: for a volume choose from {', '.join(LINEAR_PRIORS)}"
            )
    source = source if options.mask is None else with_mask(source, options.mask)
    return _Given(source, options, blurs.estimates(sources, source.frame, options.spacing), note)


def _observed(capture: Capture, estimate: Estimate, given: _Given) -> tuple[Capture, list[Observation]]:
    frame, choices, grid = given.source.frame, given.options.sensing(given.source.white), estimate.grid
    kernel = estimate.kernel if grid is None else sharpest(grid)
    if choices.is_wary:
        capture = repaired_volume(capture, frame[0], kernel) if len(frame) == 3 else capture.repaired(kernel)
    if not given.is_linear:
        return capture, observe(capture, kernel, choices) if grid is None else observe_varying(
            capture, grid, choices
        )
    spacing = (given.options.spacing or ())[-len(frame) :]
    spacing = spacing if len(spacing) == len(frame) else ()
    channels = map(capture.channel, range(len(capture.values))) if len(capture.values) > 1 else [capture]
    return capture, [observe_light(channel, frame, kernel, choices, spacing) for channel in channels]


def _job(seen: Observation, estimate: Estimate, given: _Given) -> Job:
    """At half the size if that loses nothing. A user's weight or prior is meant for the full size."""
    options = given.options
    job = Job(seen, estimate.blur, given.source.precision, options.solving)
    is_usual = options.prior == "learned" and options.weight is None and options.boundary == "unknown"
    if (
        is_usual
        and estimate.grid is None
        and seen.tones.contrast
        and (small := halved(seen, estimate.kernel))
    ):
        job.observation, job.blur = small
    return job


def _examine(
    pixels: Tensor, missing: Tensor | None, known: Estimate | None, given: _Given, device: torch.device
) -> _Examined:
    """Without any fill values, and in units whose squares a float holds."""
    if values := fill_values(pixels, missing):
        missing = either(missing, torch.isin(pixels, pixels.new_tensor(values)))
    if (unit := unit_of(pixels, missing)) != 1:
        given = replace(given, source=replace(given.source, white=given.source.white / unit))
    examined = _examine_values(pixels if unit == 1 else pixels / unit, missing, known, given, device)
    return replace(examined, pixels=pixels, unit=unit, fill_values=tuple(values))


def _examine_values(
    pixels: Tensor, missing: Tensor | None, known: Estimate | None, given: _Given, device: torch.device
) -> _Examined:
    options, precision = given.options, given.source.precision
    capture, noise = Capture.of(pixels, missing), options.sensing(given.source.white).noise
    if is_void := capture.missing is not None and bool(capture.missing.all()):
        estimate = replace(known or Estimate.none(""), note="no pixel holds data")
    elif capture.tones.contrast == 0:
        estimate = replace(known or Estimate.none(""), note="the picture is flat")
    else:
        estimate = known or _estimated(capture, options, device)
    fills, kernel = options.fill and capture.missing is not None and not is_void, estimate.kernel
    # With one pixel for a kernel, only a user who names the noise is asking for a solve.
    if capture.tones.contrast == 0 or (kernel.size == 1 and estimate.grid is None and not (known and noise)):
        estimate = replace(estimate, note=estimate.note or "the kernel is a single pixel")
        observations = observe(capture, np.ones((1, 1)), Sensing(noise, "gaussian", 1, is_wary=False))
        jobs = [Job(observations[0], kernel, precision, options.solving, capture.values)] if fills else []
        return _Examined(pixels, capture.missing, 0, estimate, observations, jobs)
    capture, observations = _observed(capture, estimate, given)
    jobs = [_job(one, estimate, given) for one in observations]
    for job in jobs:
        job.restored = None if job.observation.tones.contrast else job.pixels.clone()
    repaired = 0 if capture.broken is None else int(capture.broken.any(0).sum())
    return _Examined(pixels, capture.missing, repaired, estimate, observations, jobs)


def _examine_sample(index: int, given: _Given, device: torch.device) -> _Examined:
    """The channels of a volume are examined apart, and so are those that have kernels of their own."""
    source, known = given.source, given.known
    pixels, missing = source.pixels[index], None if source.missing is None else source.missing[index]
    if len(pixels) == 1 or (len(known) < 2 and len(source.frame) == 2):
        return _examine(pixels, missing, known[0] if known else None, given, device)
    masks = [None] * len(pixels) if missing is None else missing.expand_as(pixels).split(1)
    parts = [_examine(*each, given, device) for each in zip(pixels.split(1), masks, cycle(known))]
    return _Examined(
        pixels,
        None,
        sum(part.repaired for part in parts),
        blurs.joined([part.estimate for part in parts]),
        [one for part in parts for one in part.observations],
        [job for part in parts for job in part.jobs],
        tuple(parts),
        fill_values=tuple(dict.fromkeys(value for part in parts for value in part.fill_values)),
    )


def _repacked(pixels: Tensor, given: _Given) -> tuple[Any, str]:
    """In the image's own kind, and a note if its type is too narrow for the peaks."""
    source = given.source
    # The highlights of an 8-bit photograph are meant to end at white.
    is_watched = source.highest < 1e30 and (given.is_linear or source.highest > 255)
    if not is_watched or not (peak := float(pixels.nan_to_num(0, 0, 0).max())) > source.highest + 0.5:
        return source.repack(pixels), ""
    outgrown = f"peaks reach {peak:.0f}, past the {source.highest:.0f} that the type holds"
    if given.is_linear and source.widened:
        return source.widened(pixels), f"{outgrown}, so the result is of floats"
    was_clipped = not given.is_linear and float(source.pixels.max()) >= source.highest
    return source.repack(
        pixels
    ), "" if was_clipped else f"{outgrown}, and were clipped: pass floats to keep them"


def _result(examined: _Examined, given: _Given, image: Any, note: str) -> Result:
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
        slowest.status if examined.jobs else UNCHANGED,
        replace(slowest.history, residual=slowest.history.residual.to(home)),
        estimate.name,
        estimate.doubtful,
        "; ".join(filter(None, [*examined.remarks(), given.note, note])),
        repaired=examined.repaired,
        noise_model="poisson" if any(one.curve.grains for one in observations) else "gaussian",
        gamma=max(one.curve.gamma for one in observations),
        confidence=estimate.confidence,
        prior=given.options.prior,
        grid=estimate.grid,
    )


def _gather(examined: list[_Examined], given: _Given) -> Result:
    pictures, arrangement = [one.restored(given.options.fill) for one in examined], given.source.arrangement
    batch, note = _repacked(torch.stack(pictures) if len(pictures) > 1 else pictures[0][None], given)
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


def _examine_all(given: _Given, device: torch.device) -> list[_Examined]:
    """Only the search for a kernel uses the device. If that has no room, the CPU searches."""
    try:
        count = len(given.source.pixels)
        return [despite_onednn(partial(_examine_sample, at, given, device)) for at in range(count)]
    except RuntimeError as error:
        if device == CPU or not is_out_of_memory(error):
            raise
    return _examine_all(given, CPU)


@dataclass(frozen=True)
class Prepared:
    """An image whose blur and sensor are known, and that only waits to be solved. It serves once."""

    given: _Given
    examined: list[_Examined]


@torch.no_grad()
@plain_torch()
def prepare(image: Any, options: Options) -> Prepared:
    """The first half of `deblur_many`, which may run on another thread while a GPU solves."""
    given = _given(image, options)
    return Prepared(given, _examine_all(given, choose_device(options.device)))


@torch.no_grad()
@plain_torch()
@within_quota()
def deblur_many(images: Sequence[Any], options: Options, progress: Progress | None = None) -> list[Result]:
    """Deblur pictures of any sizes, batching those that are alike. Each gets what it would get alone."""
    givens = [image.given if isinstance(image, Prepared) else _given(image, options) for image in images]
    home = next((image.device for image in images if isinstance(image, Tensor)), None)
    is_open = options.device == "auto"
    device, note = automatic_device(home) if is_open else (choose_device(options.device), "")
    with few_plans(device):
        examined = [
            image.examined if isinstance(image, Prepared) else _examine_all(given, device)
            for image, given in zip(images, givens, strict=True)
        ]
        jobs = [job for batch in examined for one in batch for job in one.jobs if job.restored is None]
        try:
            Batcher(options, device, progress).run(jobs)
        except DeviceFullError:
            if device == CPU or not is_open:
                raise
            note = passed_over("it ran out of memory")
            Batcher(options, CPU, progress).run([job.afresh() for job in jobs])
    if progress:
        progress(1.0)
    givens = [replace(given, note="; ".join(filter(None, [given.note, note]))) for given in givens]
    return [_gather(batch, given) for batch, given in zip(examined, givens, strict=True)]
