"""What the frames of a time series share, so that a source is treated alike while it fades or flickers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import torch

from restore.imaging.camera.capture import Capture
from restore.imaging.camera.light import Light, under_law
from restore.imaging.camera.light_noise import NoiseLaw, noise_law
from restore.imaging.camera.patterns import warm_pixels, without_stripes
from restore.imaging.camera.tones import Tones
from restore.imaging.operators.shapes import Kernel
from restore.imaging.recording import Examined
from restore.options import Sensing

_MOST_VALUES = 2**23
"""The law of the noise is read in about so many, from frames all along the series."""
_ALIKE = 1.3
"""A frame keeps its own law if its noise differs from the series' by over this factor. Set by hand."""


def _law(lights: Sequence[Light], kernel: Kernel, choices: Sensing) -> NoiseLaw:
    some, size = lights[:: len(lights) * lights[0].values.numel() // _MOST_VALUES + 1], lights[0].values.shape
    values, known = torch.cat([one.values for one in some]).view(1, -1, size[-1]), None
    if any(one.known is not None for one in some):
        whole = torch.ones(size, dtype=torch.bool)
        known = torch.cat([whole if one.known is None else one.known for one in some]).view_as(values)
    frame = values.shape[1] // size[-2], *size[-2:]
    return noise_law(values, known, Tones.of(values, known), frame, kernel, choices)


def _mean(lights: Sequence[Light], kernel: Kernel) -> tuple[torch.Tensor, float]:
    """The mean frame, and how many frames' noise it has: fewer than all, if the camera has a pattern."""
    parts = [lights[len(lights) * at // 6 : len(lights) * (at + 1) // 6] for at in range(6)]
    sums = torch.stack([sum(one.values for one in part) for part in parts if part])  # type: ignore[misc]
    mean, frame = sums.sum(0) / len(lights), lights[0].values.shape[1:]
    capture = Capture(mean.view(1, -1, frame[-1]))
    if (
        len(frame) == 2
        and (
            warm := warm_pixels(sums[:, 0] / sums.new_tensor([len(p) for p in parts if p]).view(-1, 1, 1))
        ).any()
    ):
        capture = capture.without(warm[None])
    capture = without_stripes(capture, mean.numel() // frame[-1] // frame[-2])
    noises = (
        noise_law(values, None, Tones.of(values), frame, kernel, Sensing(noise_model="gaussian")).variance
        for values in (lights[len(lights) // 2].values.view_as(capture.values), capture.values)
    )
    return capture.values.view_as(mean), min(max(next(noises) / (next(noises) + 1e-30), 1), len(lights))


def _shared(lights: list[Light], kernel: Kernel, choices: Sensing) -> list[Light]:
    """One channel of each frame."""
    if len(lit := [one for one in lights if one.tones.contrast]) < 2:
        return lights
    law, (mean, frames) = _law(lit, kernel, choices), _mean(lit, kernel)

    def joined(own: Light) -> Light:
        shared = own if own.variance is not None else under_law(own, law, choices.noise)
        is_alike = 1 / _ALIKE < shared.reported_noise / own.reported_noise < _ALIKE
        return replace(shared if is_alike else own, series=mean, frames=frames)

    return [joined(one) if one.tones.contrast else one for one in lights]


def as_series(frames: list[Examined]) -> list[Examined]:
    """Measurements with one law of noise, and with their mean, from which the prior takes its weights."""
    solved = [each for each in frames if each.jobs and each.unit == 1]
    if len({len(each.jobs) for each in solved}) != 1 or solved[0].recording.options.solving.resamples:
        return frames
    recording, channels = solved[0].recording, []
    for jobs in zip(*(each.jobs for each in solved), strict=True):
        kernel = cast(Kernel, getattr(jobs[0].blur, "centre", jobs[0].blur))
        lights = [cast(Light, job.observation) for job in jobs]
        lights = _shared(lights, kernel, recording.options.sensing(recording.white))
        channels.append([replace(job, observation=one) for job, one in zip(jobs, lights, strict=True)])
    shared = {id(each): each.with_jobs(jobs) for each, *jobs in zip(solved, *channels, strict=True)}
    return [shared.get(id(each), each) for each in frames]
