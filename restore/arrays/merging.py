"""Merge the frames of a burst. Each is read whenever it is needed, and only small copies of it are kept."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from restore.arrays.deblurring import Progress, deblur_many
from restore.arrays.devices import plain_torch
from restore.arrays.gathering import repacked
from restore.arrays.given import Given, check
from restore.arrays.result import UNCHANGED, Result
from restore.errors import InputError
from restore.imaging.burst.aligning import Aligned, affine_map, likeness, pyramid
from restore.imaging.burst.joining import Joint
from restore.imaging.operators.windows import box_mean
from restore.imaging.sensor.resampled import enlarged_kernel
from restore.options import Options
from restore.psf.sampled import Sampled
from restore.psf.specification import estimator

_SMALLEST, _ROUNDS, _TRIED = 40, 2, 3
_SURE = 0.85
_MISFIT = 0.2
"""The kernels' errors count as this share of one frame's noise, however many frames there are."""
_SAME_SCENE = 0.4
"""The least likeness of two frames of one scene."""
_LEAST_REACH = 25


@dataclass(frozen=True)
class Burst:
    """`read` gives the image of a number, and `names` say in a message which is meant."""

    read: Callable[[int], Any]
    names: Sequence[str]

    def given(self, index: int, options: Options) -> Given:
        try:
            found = check(self.read(index), options)
        except InputError as error:
            raise InputError(
                f"{self.names[index]}: {str(error).removeprefix(f'{self.names[index]}: ')}"
            ) from error
        if len(found.source.pixels) > 1 or len(found.source.frame) > 2 or min(found.source.frame) < _SMALLEST:
            raise InputError(
                f"{self.names[index]}: a frame must be one flat picture of {_SMALLEST} pixels a side or more"
            )
        return found


def _values(given: Given) -> Tensor:
    return given.source.stand_ins()[0].float() / given.source.white


def _sharpness(picture: Tensor) -> float:
    """The power of fine detail, above the scale of the noise, against that of the whole."""
    soft = box_mean(box_mean(picture.mean(0, keepdim=True), 1, "replicate"), 1, "replicate")
    return float((soft - box_mean(soft, 2, "replicate")).var() / soft.var().clamp_min(1e-30))


def _survey(burst: Burst, options: Options) -> list[int]:
    """The frames of the scene that most of them show, from the sharpest on."""
    shapes, smalls, sharpness = [], [], []
    for index, name in enumerate(burst.names):
        values = _values(burst.given(index, options))
        shapes.append("{2}x{1} with {0} channel(s)".format(*values.shape))
        if shapes[-1] != shapes[0]:
            raise InputError(
                f"{name} is {shapes[-1]}, but {burst.names[0]} is {shapes[0]}: give frames of one size"
            )
        smalls.append(pyramid(values)[:2])
        sharpness.append(_sharpness(values))
    left = sorted(range(len(smalls)), key=lambda index: -sharpness[index])
    largest: list[int] = []
    while len(left) > len(largest):
        first, *others = left
        maps = {index: affine_map(smalls[first], smalls[index]) for index in others}
        group = [
            first,
            *(at for at in others if likeness(smalls[first][0], smalls[at][0], maps[at]) > _SAME_SCENE),
        ]
        largest, left = max(largest, group, key=len), [index for index in left if index not in group]
    return largest


def _first_scene(burst: Burst, kept: list[int], reading: Options, solving: Options) -> tuple[int, Result]:
    """A frame restored alone: the sharpest whose blur is surely right, or else the surest of a few.

    Noise can hide a frame's blur, so one that seems sharp must outdo the next one's restoration.
    """
    tried: list[tuple[int, Result]] = []
    for index in kept[:_TRIED]:
        tried.append((index, result := deblur_many([_values(burst.given(index, reading))], solving)[0]))
        sure = [pair for pair in tried if pair[1].confidence >= _SURE]
        if sure and (len(tried) > 1 or result.kernel.numel() > 1 or estimator(solving.blur) is None):
            return max(sure, key=lambda pair: _sharpness(pair[1].image))
    return max(tried, key=lambda pair: pair[1].confidence)


@torch.no_grad()
@plain_torch()
def merge_burst(burst: Burst, options: Options, progress: Progress | None = None) -> tuple[Result, int]:
    """The result, and the number of the frame whose geometry and kind it has."""
    reading = replace(options, scale=1, blur="auto", dtype=None)
    kept = _survey(burst, reading)
    if estimator(options.blur) is None:  # A blur that is given is the first frame's.
        kept.sort()
    notes = [
        f"{name} shows another scene, and was left out"
        for at, name in enumerate(burst.names)
        if at not in kept
    ]
    if len(kept) == 1:
        alone = deblur_many([burst.read(kept[0])], options, progress)[0]
        return replace(alone, note="; ".join(filter(None, [*notes, alone.note]))), kept[0]
    bare = burst.given(kept[0], options).options
    bare = replace(bare, mask=None, variance=None, mosaic=None, dtype=None, axes=None, fill=True)
    plain = replace(bare, scale=1, strength=1.0, grain=0.0, resolution=0.0)
    first, result = _first_scene(burst, kept, reading, replace(plain, scale=options.scale))
    anchor, noise = (
        burst.given(first, options),
        math.hypot(result.noise / len(kept) ** 0.5, _MISFIT * result.noise),
    )
    reach = min(
        max(_LEAST_REACH, max(result.kernel.shape) // (2 * options.scale) + 8), min(anchor.source.frame) // 5
    )
    scene = functional.avg_pool2d(result.image, options.scale)
    fixed, maps = pyramid(_values(anchor)), {first: torch.eye(2, 3)}
    for turn in range(1, _ROUNDS + 1):
        joint = Joint(scene, reach)
        for done, index in enumerate(kept):
            frame = burst.given(index, reading)
            values, missing = _values(frame), frame.source.missing
            if index not in maps:
                maps[index] = affine_map(fixed, pyramid(values))
            joint.add(Aligned.of(values, None if missing is None else ~missing[0], maps[index]))
            if progress:
                progress((turn - 1 + done / len(kept)) / _ROUNDS)
        picture, kernel = joint.picture()
        choices = bare if turn == _ROUNDS else plain
        kernel = kernel if choices.scale == 1 else enlarged_kernel(kernel, choices.scale)
        choices = replace(choices, blur=Sampled(kernel), region=None, noise=noise, gamma=1)
        scene = (result := deblur_many([picture], choices)[0]).image
    image, note = repacked(result.image[None] * anchor.source.white, anchor)
    if progress:
        progress(1.0)
    return replace(
        result,
        image=image,
        kernel=result.kernel if isinstance(image, Tensor) else result.kernel.double().numpy(),
        status="converged" if result.status == UNCHANGED else result.status,
        doubtful=False,
        blur=f"of {len(kept)} frames",
        note="; ".join(filter(None, [*notes, note])),
    ), first
