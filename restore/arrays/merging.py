"""Merge the frames of a burst. Each is read whenever it is needed, and only small copies of it are kept."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from restore.arrays.deblurring import Prepared, Progress, deblur_many
from restore.arrays.devices import CPU, plain_torch
from restore.arrays.examining import examine_sample
from restore.arrays.gathering import repacked
from restore.arrays.given import Given, check
from restore.arrays.result import UNCHANGED, Result
from restore.errors import InputError
from restore.imaging.burst.aligning import Aligned, affine_map, likeness, pyramid
from restore.imaging.burst.fitting import WHOLE, Window, boldest_window, fitted_kernel
from restore.imaging.burst.joining import Joint
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean
from restore.imaging.sensor.noise import estimate_noise
from restore.imaging.sensor.resampled import enlarged_kernel, reduced_kernel
from restore.options import Options
from restore.psf.grid import trimmed
from restore.psf.sampled import Sampled
from restore.psf.specification import estimator

_SMALLEST, _ROUNDS, _TRIED = 40, 3, 3
_CAMERA, _CAUTION = 0.5, 0.1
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


def _part(values: Tensor, window: Window) -> Tensor:
    return values[:, window[0], window[1]]


def _misfit(
    burst: Burst, others: list[int], reading: Options, window: Window, own: int, result: Result
) -> float:
    """How ill the restored window of one frame explains others. A wrong kernel's echoes are in none."""
    fixed = pyramid(values := _values(burst.given(own, reading)))
    scene = functional.avg_pool2d(result.image, result.image.shape[1] // _part(values, window).shape[1])
    joint = Joint(scene, scene, WHOLE, min(_LEAST_REACH, min(scene.shape[1:]) // 5))
    frames = (_values(burst.given(index, reading)) for index in others if index != own)
    # The others' kernels can take up part of a wide kernel's error, so a narrow one wins a close race.
    return float(result.kernel.square().sum()) ** -_CAUTION * fmean(
        joint.misfit(Aligned.of(each, None, affine_map(fixed, pyramid(each)), window)) for each in frames
    )


def _first_scene(
    burst: Burst, kept: list[int], reading: Options, solving: Options
) -> tuple[int, Result, Window]:
    """Of the sharpest few frames, each restored alone, the one that best explains the others.

    Noise can hide a frame's blur, and all frames would inherit a wrong kernel's echoes. Unless the user has
    said something of the blur, only a window is restored.
    """
    tried, window = list[tuple[int, Result]](), WHOLE
    for index in kept[: _TRIED if estimator(solving.blur) else 1]:
        values = _values(burst.given(index, reading))
        if not tried and estimator(solving.blur) and solving.region is None:
            window, solving = boldest_window(values), replace(solving, scale=1)
        tried.append((index, deblur_many([_part(values, window)], solving)[0]))
    if len(tried) == 1:
        return *tried[0], window
    return *min(tried, key=lambda pair: _misfit(burst, kept[: _TRIED + 1], reading, window, *pair)), window


class _Merger:
    """The scene and the frames' kernels, improved in turn. The `first` frame gives the geometry."""

    def __init__(self, burst: Burst, kept: list[int], reading: Options, solving: Options) -> None:
        self.burst, self.kept, self.reading = burst, kept, reading
        self.first, result, self.window = _first_scene(burst, kept, reading, solving)
        self.values, self.noise = _values(burst.given(self.first, reading)), result.noise
        scale = result.image.shape[1] // _part(self.values, self.window).shape[1]
        self.guide = functional.avg_pool2d(result.image, scale)
        kernel = torch.from_numpy(reduced_kernel(result.kernel.double().numpy(), scale))
        self.reach = min(max(_LEAST_REACH, max(kernel.shape) // 2 + 8), min(self.guide.shape[1:]) // 5)
        # A real camera's blur changes over the frame, an error that no number of frames averages out.
        self.is_rough = estimate_noise(self.values, 1, kernel).camera > _CAMERA
        self.fixed, self.maps = pyramid(self.values), {self.first: torch.eye(2, 3)}

    def _solved(self, picture: Tensor, kernel: Kernel, noise: float, choices: Options) -> Result:
        kernel = kernel if choices.scale == 1 else enlarged_kernel(kernel, choices.scale)
        given = check(picture, replace(choices, blur=Sampled(kernel), region=None, noise=noise, gamma=1))
        given = replace(given, known=[replace(given.known[0], is_rough=self.is_rough)])
        return deblur_many([Prepared(given, [examine_sample(0, given, CPU)])], given.options)[0]

    def whole_scene(self, choices: Options) -> Tensor:
        """The guide if that is all of it, and else the first frame under the kernel that the guide shows."""
        if self.window == WHOLE:
            return self.guide
        grey = _part(self.values, self.window).mean(0)
        kernel = fitted_kernel(self.guide.mean(0), grey, torch.ones_like(grey), self.reach)
        return self._solved(self.values, trimmed(kernel.double().numpy()), self.noise, choices).image

    def round(self, scene: Tensor, choices: Options, report: Callable[[float], object]) -> Result:
        """A better estimate than `scene`, which is the whole or only the window."""
        is_whole = scene.shape == self.values.shape
        joint = Joint(scene, self.guide, self.window if is_whole else WHOLE, self.reach)
        for done, index in enumerate(self.kept):
            frame = self.burst.given(index, self.reading)
            values, known = _values(frame), None if (gaps := frame.source.missing) is None else ~gaps[0]
            if is_new := index not in self.maps:
                self.maps[index] = affine_map(self.fixed, pyramid(values))
            for _ in range(1 + is_new) if is_whole and index != self.first else ():
                self.maps[index] = joint.realigned(values, known, self.maps[index])
            joint.add(Aligned.of(values, known, self.maps[index], WHOLE if is_whole else self.window))
            report(done / len(self.kept))
        return self._solved(
            *joint.picture(), self.noise * math.hypot(len(self.kept) ** -0.5, _MISFIT), choices
        )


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
    merger = _Merger(burst, kept, reading, replace(plain, scale=options.scale))

    def report(turn: int, share: float) -> None:
        if progress:
            progress((turn + share) / _ROUNDS)

    for turn in range(_ROUNDS - 1):
        merger.guide = merger.round(merger.guide, plain, partial(report, turn)).image
    result = merger.round(merger.whole_scene(plain), bare, partial(report, _ROUNDS - 1))
    anchor = burst.given(merger.first, options)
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
    ), merger.first
