"""Every picture's way from blurred to sharp: y = sample(clip(curve(blur(x)))) + noise, solved for x.

    examined = estimate(recording, device)    # the blur, the mask, the noise and the curve, once each
    solve(examined.jobs)                      # reconstruct(...).solve(), for each batch of tiles
    answer = assess(examined, device, solve)  # checks the result against its data, and refines a photograph

`arrays.deblurring` makes these calls. Its `solve` only cuts pictures into tiles and stacks those in batches
that fit the device. `recording.py` has the three types that pass between the steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor

from restore.imaging.assessment.consistency import consistent_result
from restore.imaging.assessment.draws import redrawn, with_noise
from restore.imaging.assessment.finishing import finished
from restore.imaging.assessment.fit import fit_of
from restore.imaging.assessment.refining import refined
from restore.imaging.camera.observation import Observation
from restore.imaging.examining import examine, is_grey_as_colour, with_channels_apart
from restore.imaging.priors.catalogue import prior_for
from restore.imaging.priors.in_light import InLight
from restore.imaging.recording import Examined, Job, Recording
from restore.imaging.series import as_series
from restore.imaging.solve.picture_model import Blur, PictureModel
from restore.imaging.solve.reconstruction import Reconstruction
from restore.options import Solving
from restore.psf.kinds import BlurKind
from restore.psf.specification import DEFOCUS

Solve = Callable[[Sequence[Job]], object]
"""Gives each job that has none its `restored` scene."""


def estimate(recording: Recording, device: torch.device) -> Examined:
    """What is unknown of how a recording was made. Only the search for a blur uses the `device`."""
    pixels, blur_for_each_channel = recording.pixels, len(recording.blurs) > 1
    if len(pixels) > 1 and (blur_for_each_channel or len(recording.frame) == 3):
        return with_channels_apart(recording, device)
    return examine(
        replace(recording, pixels=pixels[:1]) if is_grey_as_colour(recording) else recording, device
    )


def estimate_series(frames: Sequence[Recording], device: torch.device) -> list[Examined]:
    """The same for the frames of a measurement in time, which share what the instrument has decided."""
    first = frames[0]
    if len(frames) == 1 or not first.is_in_light:
        return [estimate(each, device) for each in frames]
    if first.blurs and not first.options.stated.is_sky:  # The seeing changes, but a microscope does not.
        boldest = estimate(max(frames, key=lambda each: float(each.pixels.nan_to_num(0, 0, 0).std())), device)
        blurs = [replace(each.estimate, widened=None) for each in boldest.channels or [boldest]]
        frames = [replace(each, blurs=blurs) for each in frames] if boldest.jobs else frames
    return as_series([estimate(each, device) for each in frames])


def reconstruct(
    observations: Sequence[Observation], blur: Blur, choices: Solving, precision: torch.dtype = torch.float32
) -> Reconstruction:
    """A batch's problem, ready to `solve`. Pictures of any kind become a `Model`, which the prior poses."""
    prior = prior_for(choices.prior, is_volume=observations[0].values.ndim == 4)
    if isinstance(prior, InLight):  # A scene that is smoothed afterwards may keep its stars as points.
        prior = replace(prior, holds_points=choices.is_smoothed)
    batch = PictureModel(observations, blur, choices, prior.layout, precision)
    weight = None if choices.weight is None else torch.full_like(batch.model.likelihood.sigma, choices.weight)
    return Reconstruction.posed(
        prior.pose(batch.model, weight), choices.method, choices.preset, batch.pictures, batch.predictions
    )


def assess(examined: Examined, device: torch.device, solve: Solve) -> Examined:
    """The answer, as `restored`: the solved scenes, held to their data, refined, finished and checked."""

    def answered(solved: Examined, is_refined: bool = True) -> Examined:
        finisher = device if device.type == "cuda" else torch.device("cpu")  # Apple's GPUs have no float64.
        held = consistent_result(solved, finisher)
        return refined(held, finisher) if is_refined else held

    def again(other: Recording) -> Examined:
        solve((second := estimate(other, device)).jobs)
        return answered(second)

    best, recording = answered(examined), examined.recording
    dropped, options = best.estimate if examined.jobs and not best.jobs else None, recording.options
    if (
        dropped
        and examined.estimate.kind != BlurKind.DEFOCUS
        and options.blur == "auto"
        and not options.region
    ):
        # The kernel has spoilt the picture, so missed focus is the next candidate.
        focus = again(replace(recording, options=replace(options, blur=DEFOCUS)))
        note = "the blur that was found would spoil the picture, so only its focus was mended"
        doubted = replace(focus.estimate, doubtful=True, confidence=dropped.confidence, note=note)
        best = replace(focus, estimate=doubted) if focus.estimate.grid else best
    if dropped and not best.jobs and (options.solving.resamples or options.fill):
        best = again(replace(recording, blurs=[dropped]))
    best = replace(best, restored=finished(best), fit=fit_of(best))
    return replace(best, draws=_draws(best, options.draws, solve, answered)) if options.draws else best


def _draws(
    answer: Examined, count: int, solve: Solve, answered: Callable[[Examined, bool], Examined]
) -> Tensor:
    """Answers under new noise, all solved at once. They keep the blur that was found."""
    if not answer.jobs:
        return with_noise(cast(Tensor, answer.restored), max(answer.noises), count)
    drawn = redrawn(answer, count)
    solve([job for each in drawn for job in each.jobs])
    is_refined = answer.estimate.kind.is_estimated  # Under a blur that was given, the refiner only warns.
    return torch.stack([finished(answered(one, is_refined)) for one in drawn])
