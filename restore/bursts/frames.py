"""The frames of a burst. Each is read whenever it is needed, and only small copies of it are kept."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.arrays.deblurring import deblur_many, estimated
from restore.arrays.devices import CPU
from restore.arrays.given import Given, check
from restore.errors import EmptyError, InputError
from restore.imaging.blur.burst.aligning import affine_map, likeness, pyramid
from restore.imaging.blur.burst.fitting import WHOLE, Window
from restore.imaging.blur.burst.joining import noise_of_frame
from restore.imaging.camera.capture import Capture, either
from restore.imaging.camera.fill_values import fill_values
from restore.imaging.operators.sampling import Mosaic
from restore.imaging.operators.windows import box_mean
from restore.options import Options
from restore.psf.mosaic import shifted_pattern

_SMALLEST = 40
"""The least side of a frame, in pixels."""
_FAINT_NOISE = 0.002
"""The sigma, as a share of white, under which a mosaic keeps its samples as they are. Set by hand."""
_FEW_PIXELS = 8
"""The sides of two frames may differ by so many pixels."""
_FEW_SHARE = 0.05
"""Or by this share, if that is more."""
_SAME_SCENE = 0.4
"""The least likeness of two frames of one scene."""
_MOST_SCENES = 3
"""So many frames are tried as an example of the burst's scene, which keeps the time linear."""
_SAME_EXPOSURE = 0.17
"""A frame whose brightness is within this share of the usual one is not part of a bracket."""
_CLEARLY_BETTER = 1.3
"""A darker frame is tried first if it promises so many times as much as any of the usual exposure."""
_FINE_NOISE = 0.0156
"""The share of white noise's power that passes the band in which sharpness is measured."""
_CLEAN = 0.05
"""Noise under this share of a frame's deviation may be its finest detail, and is not held against it."""


@dataclass(frozen=True)
class Burst:
    """`read` gives the image of a number, with the options that its file states, such as a mask of flags.

    `names` say in a message which is meant.
    """

    read: Callable[[int], tuple[Any, dict[str, Any]]]
    names: Sequence[str]

    def given(self, index: int, options: Options) -> Given:
        try:
            image, stated = self.read(index)
            found = check(image, replace(options, **stated))
        except InputError as error:
            raise type(error)(
                f"{self.names[index]}: {str(error).removeprefix(f'{self.names[index]}: ')}"
            ) from error
        if len(found.source.pixels) > 1 or len(found.source.frame) > 2 or min(found.source.frame) < _SMALLEST:
            raise InputError(
                f"{self.names[index]}: a frame must be one flat picture of {_SMALLEST} pixels a side or more"
            )
        return found


@dataclass(frozen=True)
class Survey:
    """The frames of the scene, and those of them that are `usual` enough to start from, from the best on."""

    kept: list[int]
    usual: list[int]
    notes: list[str]


class Frames:
    """A burst's frames as captures in which white is 1."""

    def __init__(self, burst: Burst, options: Options) -> None:
        self.burst, self.options = (
            burst,
            replace(options, scale=1, blur="none", region=None, dtype=None, draws=None),
        )
        self._shelf, self._places = TemporaryFile(), dict[int, int]()  # noqa: SIM115 (`close` closes it)
        self._patterns: dict[int, str] = {}

    def close(self) -> None:
        self._shelf.close()

    def _values(self, index: int) -> Tensor:
        """(C, H, W), with NaN where it is missing. A mosaic's colours are kept in a nameless file."""
        if index in self._places:
            self._shelf.seek(self._places[index])
            return torch.from_numpy(np.load(self._shelf))
        source = (given := self.burst.given(index, self.options)).source
        pixels, missing = source.pixels[0], None if source.missing is None else source.missing[0]
        if fills := fill_values(pixels, missing):
            missing = either(missing, torch.isin(pixels, pixels.new_tensor(fills)))
        values = ((_demosaiced(given) if given.options.mosaic else pixels) / source.white).float()
        values = values if missing is None else values.masked_fill_(missing, math.nan)
        if given.options.mosaic:
            self._places[index] = self._shelf.seek(0, os.SEEK_END)
            np.save(self._shelf, values.numpy())
            self._patterns[index] = given.options.mosaic
        return values

    def capture(self, index: int, size: Sequence[int] | None = None) -> Capture:
        """Under a `size`, it is cut or continued at the bottom and on the right."""
        values = self._values(index)
        if size is not None and tuple(size) != values.shape[1:]:
            change = 0, size[1] - values.shape[2], 0, size[0] - values.shape[1]
            values = functional.pad(values, change, value=math.nan)
        return Capture.of(values, values.isnan().any(0, keepdim=True))

    def as_recorded(
        self, index: int, values: Tensor, options: Options, window: Window = WHOLE
    ) -> tuple[Tensor, Options]:
        """A `window` of a picture in this frame's geometry, to be solved: of a mosaic, the samples."""
        if (pattern := self._patterns.get(index)) is None:
            return values, options
        pattern = shifted_pattern(pattern, *(side.start or 0 for side in window))
        return Mosaic(values.shape[1:], pattern)(values[None])[0], replace(options, mosaic=pattern)

    def _check_shape(self, index: int, shape: Sequence[int], first: int, wanted: Sequence[int]) -> None:
        pairs = zip(shape[1:], wanted[1:], strict=True)
        if shape[0] != wanted[0] or any(abs(a - b) > max(_FEW_PIXELS, _FEW_SHARE * b) for a, b in pairs):
            own, other = ("{2}x{1} with {0} channel(s)".format(*each) for each in (shape, wanted))
            raise InputError(
                f"{self.burst.names[index]} is {own}, but {self.burst.names[first]} is {other}: "
                "give frames of about one size"
            )

    def _looks(self, notes: list[str]) -> dict[int, "_Look"]:
        """At each frame that has data of its own."""
        looks, firsts, names = dict[int, _Look](), dict[bytes, int](), self.burst.names
        for index, name in enumerate(names):
            try:
                frame = self.capture(index)
            except EmptyError:
                notes.append(f"{name} holds no data, and was left out")
                continue
            if not looks:
                first, shape = index, frame.values.shape
            self._check_shape(index, frame.values.shape, first, shape)
            look = _Look.at(frame if frame.values.shape == shape else self.capture(index, shape[1:]))
            # A copy brings the same noise again, which would not average out.
            if (original := firsts.setdefault(look.smalls[0].numpy().tobytes(), index)) != index:
                notes.append(f"{name} is a copy of {names[original]}, and was left out")
            else:
                looks[index] = look
        if not looks:
            raise InputError("no frame holds any data: check the files and the mask")
        return looks

    def survey(self) -> Survey:
        """Which frames show the scene that most of them show, with notes on the rest."""
        looks = self._looks(notes := list[str]())
        kept = _of_one_scene(looks)
        strangers = (self.burst.names[index] for index in sorted(set(looks) - set(kept)))
        notes += [f"{name} shows another scene, and was left out" for name in strangers]
        # A frame that is mostly burnt out may pass for another scene, but still belongs to the bracket.
        middle = median_low(look.exposure for look in looks.values())
        level = min((looks[index].exposure for index in kept), key=lambda each: abs(each - middle))
        usual = [at for at in kept if abs(looks[at].exposure - level) <= _SAME_EXPOSURE * level]
        # A short exposure may be the one that is not shaken.
        least = _CLEARLY_BETTER * looks[usual[0]].promise
        short = [at for at in kept if looks[at].exposure < level and looks[at].promise > least]
        return Survey(kept, short + usual, notes)


def _demosaiced(given: Given) -> Tensor:
    """By a solve that keeps the samples, and so their noise, for the merge to average."""
    options = replace(given.options, noise=_FAINT_NOISE, strength=1.0, grain=0.0, resolution=None)
    unpacked = replace(given.target, repack=Tensor.numpy, highest=math.inf, widened=None)
    given = replace(given, options=options, target=unpacked)
    (result,) = deblur_many([estimated(given, CPU)], options)
    mosaic, colours = Mosaic(given.source.frame, str(options.mosaic)), torch.from_numpy(result.image)
    return (colours + mosaic.adjoint(mosaic(given.source.pixels - colours).nan_to_num(0, 0, 0)))[0]


class _Look(NamedTuple):
    """What is kept of a frame. `clarity` is its contrast over its noise. `promise` ranks it as a start."""

    smalls: list[Tensor]
    exposure: float
    clarity: float
    promise: float

    @classmethod
    def at(cls, frame: Capture) -> "_Look":
        values, noise = frame.values, noise_of_frame(frame)
        noise = noise if noise < math.inf else 0.0
        # Mostly the brightness of its darker parts, which do not clip. The mean serves where those are black.
        cells = functional.adaptive_avg_pool2d(values, 8).mean(0) - min(frame.tones.low, 0)
        exposure = float(cells.quantile(0.25) + cells.mean() / 4)
        soft = box_mean(box_mean(values.mean(0, keepdim=True), 1, "replicate"), 1, "replicate")
        whole, fine = (float(each.var()) + 1e-30 for each in (soft, soft - box_mean(soft, 2, "replicate")))
        sharpness = max(fine - _FINE_NOISE * noise**2 / len(values), fine / 10) / whole
        clarity = 1 / max(noise / whole**0.5, _CLEAN)
        return cls(pyramid(values)[:2], exposure, clarity, sharpness * clarity**0.5)


def _of_one_scene(looks: dict[int, _Look]) -> list[int]:
    """The largest group that is alike, from its most promising frame on. A lens cap loses a tie."""
    left, groups = sorted(looks, key=lambda index: -looks[index].promise), list[list[int]]()
    while left and len(groups) < _MOST_SCENES and len(left) >= max(map(len, groups), default=0):
        # Strangers tend to be the sharpest or the softest.
        fixed = looks[example := left[(len(left) - 1) // 2]].smalls
        maps = {at: affine_map(fixed, looks[at].smalls) for at in left if at != example}
        left, before = (
            [at for at in maps if not likeness(fixed[0], looks[at].smalls[0], maps[at]) > _SAME_SCENE],
            left,
        )
        groups.append([at for at in before if at not in set(left)])
    return max(groups, key=lambda group: (len(group), looks[group[0]].clarity * looks[group[0]].exposure))
