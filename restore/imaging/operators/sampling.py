"""Operators that keep some of a picture's values: a frame, a mask, a coarser lattice, a colour mosaic."""

from abc import abstractmethod
from functools import cached_property
from numbers import Integral
from typing import Any

import torch
from torch import Tensor
from torch.fft import irfft2, irfftn, rfft2, rfftn
from torch.nn import functional

from restore.errors import UsageError
from restore.imaging.operators.base import IRREGULAR, REGULAR, Grid, Operator, require_shape
from restore.imaging.operators.fourier import power
from restore.imaging.operators.windows import box_mean, inpaint, ramped

_FEW = 1e-4
"""So small a share of the pixels, and two more, may be missing unnoticed. Set by hand."""


def _flat(sides: Any, what: str) -> Grid:
    is_pair = isinstance(sides, tuple | list) and len(sides) == 2
    if not is_pair or not all(isinstance(side, Integral) and int(side) > 0 for side in sides):
        raise UsageError(f"{what} is {sides!r}: give (height, width) in whole pixels")
    return tuple(map(int, sides))


def enlarged(values: Tensor, factor: int) -> Tensor:
    """Each pixel as a block of `factor` × `factor`."""
    return values if factor == 1 else values.repeat_interleave(factor, -2).repeat_interleave(factor, -1)


class Crop(Operator):
    """The `frame` in the middle of a larger `canvas`, whose margin stands for an unknown border.

    >>> Crop((4, 4), (2, 2))(torch.arange(16.0).view(1, 1, 4, 4)).flatten().tolist()
    [5.0, 6.0, 9.0, 10.0]
    """

    inner_iterations = REGULAR

    def __init__(self, canvas: Grid, frame: Grid, corner: Grid | None = None) -> None:
        self.domain, self.codomain = _flat(canvas, "the canvas"), _flat(frame, "the frame")
        margins = [total - length for total, length in zip(self.domain, self.codomain, strict=True)]
        self.corner = top, left = corner or tuple(margin // 2 for margin in margins)
        self._padding = left, margins[1] - left, top, margins[0] - top
        if min(self._padding) < 0:
            raise UsageError(f"a frame of {self.codomain} does not fit a canvas of {self.domain}: enlarge it")

    def apply(self, scene: Tensor) -> Tensor:
        require_shape(scene, self.domain, "the crop")
        (top, left), (height, width) = self.corner, self.codomain
        return scene[..., top : top + height, left : left + width]

    def adjoint(self, data: Tensor) -> Tensor:
        require_shape(data, self.codomain, "the crop's adjoint")
        return functional.pad(data, self._padding)

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor:
        return covariance

    def rough_inverse(self, data: Tensor) -> Tensor:
        return ramped(data, self.domain).roll(self.corner, (-2, -1))


class _Sampling(Operator):
    """Sampling multiplies a covariance by the chance that a sample has another at each offset from it."""

    def __init__(self) -> None:
        self._chances: dict[object, Tensor] = {}

    @abstractmethod
    def chances(self, grid: Grid, like: Tensor) -> Tensor:
        """That chance for each offset on a periodic `grid`."""

    def gram(self, covariance: Tensor, grid: Grid) -> Tensor:
        key = grid, covariance.dtype, covariance.device
        if key not in self._chances:
            self._chances[key] = self.chances(grid, covariance)
        return rfftn(irfftn(covariance, grid) * self._chances[key], grid).real.clamp_min(0)


def _filled(values: Tensor, known: Tensor) -> Tensor:
    """The gaps continued from the nearest samples, or from further away where there are none."""
    known = known.expand(-1, -1, *values.shape[2:])
    share = box_mean(known, 1)
    near = box_mean(values * known, 1) / share.clamp_min(1e-6)
    return inpaint(near, (share > 1e-6).to(values)).lerp(values, known)


def _lattice(grid: Grid, period: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Each row's and each column's place within its period."""
    rows, columns = (torch.arange(length, device=like.device) % period for length in grid)
    return rows[:, None], columns


def is_nearly_whole(known: Tensor) -> bool:
    """Whether each plane of (B, C, ...) lacks too few pixels to change a spectrum or slow a solve."""
    return int((known == 0).flatten(2).sum(2).max()) <= 2 + _FEW * known[0, 0].numel()


class Mask(_Sampling):
    """Zero where `known`, of shape (H, W), (C, H, W), (B, C, H, W) or (B, C, Z, H, W), is false.

    >>> Mask([[True, False]])(torch.ones(1, 1, 1, 2)).flatten().tolist()
    [1.0, 0.0]
    """

    def __init__(self, known: Any) -> None:
        super().__init__()
        known = torch.as_tensor(known) != 0
        if not 2 <= known.ndim <= 5:
            raise UsageError(f"the mask has shape {tuple(known.shape)}: give (H, W) or (B, C, H, W)")
        self.known = known[(None,) * (4 - known.ndim)]
        self.domain = self.codomain = tuple(self.known.shape[2:])

    @cached_property
    def inner_iterations(self) -> int:  # type: ignore[override]
        return REGULAR if is_nearly_whole(self.known) else IRREGULAR

    def _like(self, values: Tensor) -> Tensor:
        if (self.known.dtype, self.known.device) != (values.dtype, values.device):
            self.known = self.known.to(values)
        return self.known

    def apply(self, scene: Tensor) -> Tensor:
        require_shape(scene, self.domain, "the mask")
        return scene * self._like(scene)

    def adjoint(self, data: Tensor) -> Tensor:
        return self.apply(data)

    def chances(self, grid: Grid, like: Tensor) -> Tensor:
        known = self._like(like)
        pairs, possible = (
            irfftn(power(rfftn(each, grid)), grid) for each in (known, known.new_ones(self.domain))
        )
        # One imagined pair at the mean density stands in at offsets that the frame has no room for.
        density = known.mean(self.axes, True).clamp_min(1e-6)
        return (pairs / density + density) / (possible + 1)

    def rough_inverse(self, data: Tensor) -> Tensor:
        """A volume is filled as one tall picture, with each plane below the last."""
        return _filled(data.flatten(2, -2), self._like(data).flatten(2, -2)).unflatten(2, self.domain[:-1])


class Decimation(_Sampling):
    """Every `factor`th pixel of every `factor`th row, from the first on. Compose it with a blur to reduce.

    >>> Decimation((4, 4), 2)(torch.arange(16.0).view(1, 1, 4, 4)).flatten().tolist()
    [0.0, 2.0, 8.0, 10.0]
    """

    def __init__(self, size: Grid, factor: int) -> None:
        super().__init__()
        if not isinstance(factor, Integral) or factor < 1:
            raise UsageError(f"the factor is {factor!r}: choose a whole number of 1 or more")
        self.domain, self.stride = _flat(size, "the size"), int(factor)
        self.codomain = tuple(-(-length // factor) for length in self.domain)
        self.inner_iterations = IRREGULAR if any(length % factor for length in self.domain) else REGULAR

    def apply(self, scene: Tensor) -> Tensor:
        require_shape(scene, self.domain, "the decimation")
        return scene[..., :: self.stride, :: self.stride]

    def adjoint(self, data: Tensor) -> Tensor:
        require_shape(data, self.codomain, "the decimation's adjoint")
        scene = data.new_zeros(*data.shape[:-2], *self.domain)
        scene[..., :: self.stride, :: self.stride] = data
        return scene

    def chances(self, grid: Grid, like: Tensor) -> Tensor:
        rows, columns = _lattice(grid, self.stride, like)
        return (rows + columns == 0).to(like)

    def rough_inverse(self, data: Tensor) -> Tensor:
        longer = functional.pad(data, (0, 1, 0, 1), "replicate")
        size = [length * self.stride + 1 for length in self.codomain]
        scene = functional.interpolate(longer, size, mode="bilinear", align_corners=True)
        return scene[..., : self.domain[0], : self.domain[1]]


class Mosaic(_Sampling):
    """A colour filter array, from three channels to one. `pattern` lists a square tile row by row.

    >>> Mosaic((2, 2), "RGGB")(torch.arange(3.0).view(1, 3, 1, 1).expand(1, 3, 2, 2)).flatten().tolist()
    [0.0, 1.0, 1.0, 2.0]
    """

    inner_iterations = REGULAR

    def __init__(self, size: Grid, pattern: str = "RGGB") -> None:
        super().__init__()
        self._period = round(len(letters := str(pattern).upper()) ** 0.5)
        if set(letters) != set("RGB") or self._period**2 != len(letters):
            raise UsageError(f"the pattern is {pattern!r}: give a square tile of R, G and B, such as RGGB")
        self.domain = self.codomain = _flat(size, "the size")
        tile = torch.tensor([[letter == colour for letter in letters] for colour in "RGB"], device="cpu")
        self._tile = tile.view(1, 3, self._period, self._period)
        self._filters = Mask(self._tiled(self._tile, self.domain))

    def _tiled(self, tile: Tensor, grid: Grid) -> Tensor:
        return tile[(..., *_lattice(grid, self._period, tile))]

    def apply(self, scene: Tensor) -> Tensor:
        if scene.shape[1] != 3:
            raise UsageError(f"a mosaic samples 3 channels, not {scene.shape[1]}: give a colour scene")
        return self._filters(scene).sum(1, keepdim=True)

    def adjoint(self, data: Tensor) -> Tensor:
        return self._filters(data)

    def chances(self, grid: Grid, like: Tensor) -> Tensor:
        tile = self._tile.to(like)
        pairs = irfft2(power(rfft2(tile)), tile.shape[2:])
        return self._tiled(pairs / pairs[..., :1, :1], grid)

    def rough_inverse(self, data: Tensor) -> Tensor:
        return self._filters.rough_inverse(data.expand(-1, 3, -1, -1))
