"""Every picture's way from blurred to sharp: y = sample(clip(curve(blur(x)))) + noise, solved for x.

    examined = estimate(recording, device)    # the blur, the mask, the noise and the curve, once each
    solve(examined.jobs)                      # `reconstruct`, on the caller's tiles, batches and device
    answer = assess(examined, device, solve)  # holds the result to its data, and has the critic look

`arrays.deblurring` makes these calls. The middle one is its own, since how to cut and stack pictures is a
matter of memory and no part of the answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import cast

import torch
from torch import Tensor

from restore.imaging.assessment.consistency import consistent_result
from restore.imaging.assessment.finishing import finished
from restore.imaging.assessment.judging import judged
from restore.imaging.blur.estimate import Estimate
from restore.imaging.camera.observation import Observation
from restore.imaging.examining import examine, with_channels_apart
from restore.imaging.priors.catalogue import prior_for
from restore.imaging.priors.in_light import InLight
from restore.imaging.recording import Examined, Job, Recording
from restore.imaging.solve.picture_model import Blur, PictureModel
from restore.imaging.solve.reconstruction import Reconstruction
from restore.options import Solving
from restore.psf.kinds import BlurKind
from restore.psf.specification import DEFOCUS

Solve = Callable[[Sequence[Job]], object]
"""Gives each job that has none its `restored` scene."""
_ENOUGH = 0.65
"""If the critic keeps less than this share of undoing a shake, missed focus is tried too. Set by hand."""


def estimate(recording: Recording, device: torch.device) -> Examined:
    """What is unknown of how a recording was made. Only the search for a kernel uses the `device`."""
    pixels, options, missing = recording.pixels, recording.options, recording.missing
    is_one_blur = len(recording.known) < 2 and len(recording.frame) == 2
    is_joint = is_one_blur and options.prior == "learned" and (missing is None or len(missing) == 1)
    is_grey = len(pixels) == 3 and all(torch.equal(pixels[0], plane) for plane in pixels[1:])
    if is_grey and is_joint and recording.variance is None and not options.mosaic:
        recording = replace(recording, pixels=pixels[:1])  # The network for colour would tint it.
    return (
        examine(recording, device)
        if is_one_blur or len(pixels) == 1
        else with_channels_apart(recording, device)
    )


def reconstruct(
    observations: Sequence[Observation], blur: Blur, choices: Solving, precision: torch.dtype = torch.float32
) -> Reconstruction:
    """A batch becomes one `Model`, which the prior poses for the method, whatever its kind of picture."""
    prior = prior_for(choices.prior, is_volume=observations[0].values.ndim == 4)
    if isinstance(prior, InLight):
        prior = replace(prior, holds_points=choices.is_smoothed)
    batch = PictureModel(observations, blur, choices, prior.layout, precision)
    weight = None if choices.weight is None else torch.full_like(batch.model.black, choices.weight)
    return Reconstruction.posed(
        prior.pose(batch.model, weight), choices.method, choices.preset, batch.pictures
    )


def assess(examined: Examined, device: torch.device, solve: Solve) -> Examined:
    """With what helps of its solved jobs as `restored`, finished as the user asked."""
    recording, options = examined.recording, examined.recording.options

    def solved(other: Recording) -> Examined:
        solve((again := estimate(other, device)).jobs)
        return consistent_result(again)

    @cache
    def unblurred() -> Tensor:
        return cast(Tensor, solved(replace(recording, known=[Estimate.none("")])).restored)

    best = judged(consistent_result(examined), unblurred)
    may_be_focus = examined.estimate.kind != BlurKind.DEFOCUS and not recording.known and not options.region
    if best.share < _ENOUGH and may_be_focus and options.blur == "auto":
        focus = judged(solved(replace(recording, options=replace(options, blur=DEFOCUS))), unblurred)
        if focus.estimate.grid and not focus.estimate.doubtful and focus.share > best.share:
            best = focus
    return replace(best, restored=finished(best))
