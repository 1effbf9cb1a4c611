"""Choose the frame that a merge starts from, and restore it alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean

import torch
from torch.nn import functional

from restore.arrays.deblurring import deblur_many, prepare
from restore.arrays.result import Result
from restore.bursts.frames import Frames, Survey
from restore.errors import InputError
from restore.imaging.blur.burst.aligning import Aligned, affine_map, pyramid
from restore.imaging.blur.burst.fitting import WHOLE, Window, boldest_window, greatest_gain
from restore.imaging.blur.burst.predicting import Predictor, exposed
from restore.imaging.camera.curves import Curve
from restore.imaging.operators.kernels import is_round
from restore.options import Options
from restore.psf.specification import estimator

LEAST_REACH = 25
"""The least radius, in pixels, within which a frame's kernel is sought. Set by hand."""
_TRIED = 3
"""So many of the sharpest frames are restored alone."""
_CAUTION = 0.1
"""A frame's misfit counts by this power of its kernel's area. Set by hand."""
_NARROW = 0.2
"""A kernel whose squares sum to more has no further advantage in the race."""
_MORE_DETAIL = 1.1
"""A frame has detail that another lacks if some is so many times as strong."""


@dataclass(frozen=True)
class Start:
    """The `window` of one frame, restored alone. Stars come with the `resolution` that suits them.

    If its kernel `is_known`, the other frames can tell no more of it. `gamma` is the burst's.
    """

    index: int
    window: Window
    result: Result
    resolution: float | None
    gamma: float
    is_known: bool = False

    @property
    def has_blur(self) -> bool:
        return self.result.kernel.numel() > 1 or self.result.grid is not None


def _aligned(frames: Frames, others: list[int], start: Start) -> Iterator[Aligned]:
    """The window in the start's own frame, and then in the others."""
    yield Aligned.of(own := frames.capture(start.index), torch.eye(2, 3), start.window)
    fixed = pyramid(own.values)
    for other in (frames.capture(index, own.values.shape[1:]) for index in others if index != start.index):
        yield Aligned.of(other, affine_map(fixed, pyramid(other.values)), start.window)


def _misfit(frames: Frames, others: list[int], start: Start) -> float:
    """How ill the restored window of one frame explains others. A wrong kernel's echoes are in none."""
    aligned, image = _aligned(frames, others, start), start.result.image
    scene = functional.avg_pool2d(image, image.shape[1] // next(aligned).values.shape[1])
    # Every start gets the smoothest kernels, whatever it takes the noise to be.
    predictor = Predictor(
        scene, scene, WHOLE, min(LEAST_REACH, min(scene.shape[1:]) // 5), Curve(start.gamma), math.inf
    )
    # The others' kernels can take up part of a wide kernel's error, so a narrow one wins a close race.
    return min(float(start.result.kernel.square().sum()), _NARROW) ** -_CAUTION * fmean(
        map(predictor.misfit, aligned)
    )


def _has_all_detail(frames: Frames, others: list[int], start: Start) -> bool:
    """Whether no other frame has detail that this one lacks."""
    own = next(aligned := _aligned(frames, others, start))

    def gain(other: Aligned) -> float:
        shared = own.seen * other.seen
        return greatest_gain(own.values.mean(0), exposed(other, own.values, shared)[0].mean(0), shared[0])

    return all(gain(other) < _MORE_DETAIL for other in aligned)


def first_frame(frames: Frames, survey: Survey, solving: Options) -> Start:
    """Of the sharpest few frames, each restored alone, a sharp one, or that which best explains the others.

    Noise can hide a frame's blur, and all frames would inherit a wrong kernel's echoes. Unless the user has
    said something of the blur, only a window is restored. A blur that is given is the first frame's.
    """
    tried, window = list[Start](), WHOLE
    is_given, others = not estimator(solving.blur), survey.kept[: _TRIED + 1]
    for index in [min(survey.kept)] if is_given else survey.usual[:_TRIED]:
        capture = frames.capture(index)
        if not (tried or is_given or solving.region or solving.stated.is_sky):
            window, solving = boldest_window(capture.values), replace(solving, scale=1)
        part = capture.part(*window)
        try:
            prepared = prepare(
                *frames.as_recorded(index, part.values, replace(solving, mask=part.missing), window)
            )
        except InputError as error:
            raise InputError(f"{frames.burst.names[index]}: {error}") from error
        (result,), resolution = deblur_many([prepared], solving), prepared.examined[0].estimate.resolution
        tried.append(start := Start(index, window, result, resolution, result.gamma))
        if is_given or resolution:
            return replace(start, is_known=True)
        if not start.has_blur and not result.doubtful:
            tried[-1] = replace(start, is_known=_has_all_detail(frames, others, start))
        if len(tried) > 1 and all(each.is_known for each in tried):
            return tried[0]
    # A frame that lacks detail is blurred, also if the search has missed that.
    tried = [each for each in tried if each.has_blur or each.is_known] or tried
    misfit = partial(_misfit, frames, others)
    best = min(tried, key=misfit) if tried[1:] else tried[0]
    # A round blur, or one that varies, is likely the lens's, which all frames share.
    if best.result.grid or (best.has_blur and is_round(best.result.kernel.double().numpy())):
        best = replace(best, is_known=_has_all_detail(frames, others, best))
    # One frame's tone curve is often misjudged. The true one makes the frames agree.
    gammas = sorted({each.gamma for each in tried})
    return (
        min((replace(best, gamma=each) for each in gammas), key=misfit)
        if gammas[1:] and not best.is_known
        else best
    )
