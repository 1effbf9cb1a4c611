"""The frames of a burst. Each is read whenever it is needed, and only small copies of it are kept."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.arrays.deblurring import Prepared, deblur_many
from restore.arrays.devices import CPU
from restore.arrays.examining import examine_sample
from restore.arrays.given import Given, check
from restore.errors import InputError
from restore.imaging.burst.aligning import affine_map, likeness, pyramid
from restore.imaging.operators.windows import box_mean
from restore.imaging.sensor.capture import Capture, either
from restore.imaging.sensor.fill_values import fill_values
from restore.options import Options

_SMALLEST = 40
_FAINT_NOISE = 0.002
_FEW_PIXELS, _FEW_SHARE = 8, 0.05
"""The sides of two frames may differ by so many pixels, or by this share."""
_SAME_SCENE = 0.4
"""The least likeness of two frames of one scene."""
_MOST_SCENES = 3
"""So many frames are tried as an example of the burst's scene, which keeps the time linear."""
_SAME_EXPOSURE = 0.17
"""A frame whose brightness is within this share of the usual one is not part of a bracket."""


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
            raise InputError(
                f"{self.names[index]}: {str(error).removeprefix(f'{self.names[index]}: ')}"
            ) from error
        if len(found.source.pixels) > 1 or len(found.source.frame) > 2 or min(found.source.frame) < _SMALLEST:
            raise InputError(
                f"{self.names[index]}: a frame must be one flat picture of {_SMALLEST} pixels a side or more"
            )
        return found


@dataclass(frozen=True)
class Survey:
    """The frames of the scene, and those of them that have the `usual` exposure, from the sharpest on."""

    kept: list[int]
    usual: list[int]
    notes: list[str]


class Frames:
    """A burst's frames as captures in which white is 1."""

    def __init__(self, burst: Burst, options: Options) -> None:
        self.burst, self.options = burst, replace(options, scale=1, blur="none", region=None, dtype=None)
        self._shelf, self._places = TemporaryFile(), dict[int, int]()  # noqa: SIM115 (`close` closes it)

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
        return values

    def capture(self, index: int, size: Sequence[int] | None = None) -> Capture:
        """Under a `size`, it is cut or continued at the bottom and on the right."""
        values = self._values(index)
        if size is not None and tuple(size) != values.shape[1:]:
            change = 0, size[1] - values.shape[2], 0, size[0] - values.shape[1]
            values = functional.pad(values, change, value=math.nan)
        return Capture.of(values, values.isnan().any(0, keepdim=True))

    def _check_shape(self, index: int, shape: Sequence[int], first: Sequence[int]) -> None:
        pairs = zip(shape[1:], first[1:], strict=True)
        if shape[0] != first[0] or any(abs(a - b) > max(_FEW_PIXELS, _FEW_SHARE * b) for a, b in pairs):
            own, wanted = ("{2}x{1} with {0} channel(s)".format(*each) for each in (shape, first))
            raise InputError(
                f"{self.burst.names[index]} is {own}, but {self.burst.names[0]} is {wanted}: "
                "give frames of about one size"
            )

    def survey(self) -> Survey:
        """Which frames show the scene that most of them show, with notes on the rest."""
        smalls, sharpness, exposures, firsts, notes = {}, {}, {}, dict[bytes, int](), []
        shape = self._values(0).shape
        for index, name in enumerate(self.burst.names):
            values = self.capture(index).values
            self._check_shape(index, values.shape, shape)
            small = pyramid(values if values.shape == shape else self.capture(index, shape[1:]).values)[:2]
            # A copy brings the same noise again, which would not average out.
            if (first := firsts.setdefault(small[0].numpy().tobytes(), index)) != index:
                notes.append(f"{name} is a copy of {self.burst.names[first]}, and was left out")
                continue
            smalls[index], sharpness[index] = small, _sharpness(values)
            exposures[index] = _exposure(values)
        kept = _of_one_scene(smalls, sorted(smalls, key=sharpness.__getitem__, reverse=True))
        strangers = (self.burst.names[index] for index in sorted(set(smalls) - set(kept)))
        notes += [f"{name} shows another scene, and was left out" for name in strangers]
        # A frame that is mostly burnt out may pass for another scene, but still belongs to the bracket.
        middle = median_low(exposures.values())
        level = min((exposures[index] for index in kept), key=lambda each: abs(each - middle))
        return Survey(
            kept, [at for at in kept if abs(exposures[at] - level) <= _SAME_EXPOSURE * level], notes
        )


def _demosaiced(given: Given) -> Tensor:
    """By a solve that leaves the noise in, for the merge to average."""
    options = replace(given.options, noise=_FAINT_NOISE, strength=1.0, grain=0.0, resolution=None)
    unpacked = replace(given.target, repack=Tensor.numpy, highest=math.inf, widened=None)
    given = replace(given, options=options, target=unpacked)
    (result,) = deblur_many([Prepared(given, [examine_sample(0, given, CPU)])], options)
    return torch.from_numpy(result.image[0])


def _sharpness(picture: Tensor) -> float:
    """The power of fine detail, above the scale of the noise, against that of the whole."""
    soft = box_mean(box_mean(picture.mean(0, keepdim=True), 1, "replicate"), 1, "replicate")
    return float((soft - box_mean(soft, 2, "replicate")).var() / soft.var().clamp_min(1e-30))


def _exposure(picture: Tensor) -> float:
    """Mostly the brightness of its darker parts, which do not clip. The mean serves where those are black."""
    cells = functional.adaptive_avg_pool2d(picture, 8).mean(0) - picture.amin().clamp_max(0)
    return float(cells.quantile(0.25) + cells.mean() / 4)


def _of_one_scene(smalls: dict[int, list[Tensor]], left: list[int]) -> list[int]:
    """The largest group that is alike. Strangers tend to be the sharpest or the softest of those `left`."""
    largest: list[int] = []
    for _ in range(_MOST_SCENES):
        if len(left) <= len(largest):
            break
        fixed = smalls[example := left[(len(left) - 1) // 2]]
        group = [
            at
            for at in left
            if at == example or likeness(fixed[0], smalls[at][0], affine_map(fixed, smalls[at])) > _SAME_SCENE
        ]
        largest, left = max(largest, group, key=len), [index for index in left if index not in group]
    return largest
