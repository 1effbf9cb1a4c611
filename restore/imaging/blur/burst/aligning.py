"""Align a frame to another by an affine map, with Lucas and Kanade's steps from coarse to fine."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.fft import irfft2, rfft2
from torch.nn import functional

from restore.imaging.blur.burst.fitting import WHOLE, Window
from restore.imaging.camera.capture import Capture
from restore.imaging.operators.windows import box_mean

_COARSEST = 40
"""The least shorter side of a pyramid's level, in pixels. Set by hand."""
_FINEST = 400
"""The greatest shorter side of a level, in pixels. Set by hand."""
_STEPS = 8
"""Steps of Lucas and Kanade on each level. Set by hand."""
_TURNS = tuple(half + tilt for half in (0, math.pi) for tilt in (0, -0.06, 0.06, -0.12, 0.12))
"""The rotations, in radians, from which a shift is sought. A meridian flip is half a turn. Set by hand."""
_CELL = 8
"""A local shift is read from five cells a side, each of so many pixels. Set by hand."""
_DAMPING = 0.05
"""The share of the local residual's power that holds such a shift near 0, a pixel squared. Set by hand."""
_RIGID = 0.35
"""A map within so many pixels of a shift, or a half turn and a shift, is taken as one. Set by hand."""


def pyramid(picture: Tensor) -> list[Tensor]:
    """Small grey copies (1, 1, h, w) of (C, H, W), from the coarsest on, with mean 0 and deviation 1."""
    level, levels = picture.mean(0)[None, None].float(), []
    while True:
        if min(level.shape[2:]) <= _FINEST:
            soft = box_mean(box_mean(level, 1, "replicate"), 1, "replicate")
            levels.append((soft - soft.mean()) / soft.std().clamp_min(1e-20))
        if min(level.shape[2:]) < 2 * _COARSEST:
            return levels[::-1]
        level = functional.interpolate(
            level, [n // 2 for n in level.shape[2:]], mode="bilinear", antialias=True
        )


def _places(matrix: Tensor, like: Tensor) -> Tensor:
    return functional.affine_grid(matrix[None].to(like), list(like.shape), align_corners=False)


def _warped(
    image: Tensor, matrix: Tensor, mode: str = "bilinear", window: Window = WHOLE
) -> tuple[Tensor, Tensor]:
    """The image at the map's places, and whether those lie within it."""
    places = _places(matrix, image)[:, window[0], window[1]]
    seen = functional.grid_sample(image, places, mode, "border", align_corners=False)
    return seen, (places.abs().amax(3) <= 1)[:, None].to(image)


def _details(level: Tensor) -> Tensor:
    return level - box_mean(level, 4, "replicate")


def likeness(fixed: Tensor, moving: Tensor, matrix: Tensor) -> float:
    """The correlation of two levels' details under the map, where a moving subject has little weight."""
    seen, inside = _warped(moving, matrix)
    first, second = (_details(each) * inside for each in (fixed, seen))
    weights = 1 / box_mean(first.square() + second.square(), 3).add(0.3 * first.square().mean() + 1e-12)
    products = [(weights * a * b).sum() for a, b in ((first, second), (first, first), (second, second))]
    return float(products[0] / (products[1] * products[2]).sqrt().clamp_min(1e-12) * inside.mean().sqrt())


def _first_map(fixed: Tensor, moving: Tensor, turn: float) -> Tensor:
    rows, columns = size = fixed.shape[2:]
    cosine, sine = torch.tensor(turn).cos(), torch.tensor(turn).sin()
    matrix = torch.tensor([[cosine, -sine * rows / columns, 0], [sine * columns / rows, cosine, 0]])
    grid = [2 * length for length in size]
    spectra = [rfft2(_details(each), grid) for each in (fixed, _warped(moving, matrix)[0])]
    peak = divmod(int(irfft2(spectra[0].conj() * spectra[1], grid).argmax()), grid[1])
    down, across = (
        ((at + length) % (2 * length) - length) * 2 / length for at, length in zip(peak, size, strict=True)
    )
    matrix[:, 2] = matrix[:, :2] @ torch.tensor([across, down])
    return matrix


def refined(fixed: Tensor, moving: Tensor, matrix: Tensor) -> Tensor:
    rows, columns = fixed.shape[2:]
    x, y = _places(torch.eye(2, 3), fixed)[0].flatten(0, 1).T
    for _ in range(_STEPS):
        seen, inside = _warped(moving, matrix)
        down, across = (each.flatten() for each in torch.gradient((seen + fixed) / 2, dim=(2, 3)))
        slopes = across * columns / 2, down * rows / 2
        # The last two terms take up a change of exposure.
        terms = torch.stack(
            [*(s * t for s in slopes for t in (x, y, 1)), seen.flatten(), torch.ones_like(x)], 1
        )
        misfit, inside = (fixed - seen).flatten(), inside.flatten()
        weighed = terms.T * (inside / (1 + (misfit / (3 * misfit.abs().median() + 1e-3)).square()))
        normal = (weighed @ terms).double()
        step = torch.linalg.solve(
            normal + 1e-6 * normal.diag().diag() + 1e-9 * torch.eye(8), (weighed @ misfit).double()
        )
        matrix = matrix + matrix[:, :2] @ step[:6].view(2, 3).float()
    return matrix


def affine_map(fixed: list[Tensor], moving: list[Tensor]) -> Tensor:
    """(2, 3), from places of the one pyramid to those of the other, each from −1 to 1."""
    starts = (_first_map(fixed[0], moving[0], turn) for turn in _TURNS)
    matrix = max(starts, key=lambda start: likeness(fixed[0], moving[0], start))
    for levels in zip(fixed, moving, strict=True):
        matrix = refined(*levels, matrix)
    return matrix


def local_misalignment(rest: Tensor, predicted: Tensor, weights: Tensor) -> Tensor:
    """The part of a frame's `rest` (C, H, W) that a slight shift explains, which varies over the frame.

    Parallax and a rolling shutter leave such shifts, and no affine map follows them.
    """

    def around(values: Tensor) -> Tensor:
        cells = functional.avg_pool2d((values * weights).sum(0, keepdim=True), _CELL, ceil_mode=True)
        return box_mean(box_mean(cells, 1), 1)

    # Differences over five pixels, which are true to finer detail than central ones.
    near, padded = torch.gradient(predicted, dim=(1, 2)), functional.pad(predicted, (2,) * 4, "replicate")
    far = padded[:, 4:, 2:-2] - padded[:, :-4, 2:-2], padded[:, 2:-2, 4:] - padded[:, 2:-2, :-4]
    y, x = (4 / 3 * one - other / 12 for one, other in zip(near, far, strict=True))
    damping = _DAMPING * around(rest.square()) + 1e-12
    yy, xx, xy = around(y * y) + damping, around(x * x) + damping, around(x * y)
    ry, rx = around(rest * y), around(rest * x)
    shifts = torch.cat([xx * ry - xy * rx, yy * rx - xy * ry]) / (yy * xx - xy**2).clamp_min(1e-30)
    shifts = functional.interpolate(shifts.clamp(-1, 1)[None], scale_factor=_CELL, mode="bilinear")
    down, across = shifts[0, :, : y.shape[1], : y.shape[2]]
    return down * y + across * x


@dataclass(frozen=True)
class Aligned:
    """A frame (C, H, W) in the geometry of another, where it saw that one's scene, and the map to it.

    From the `ceiling` on, its values are clipped.
    """

    values: Tensor
    seen: Tensor
    matrix: Tensor
    ceiling: float

    @classmethod
    def of(cls, capture: Capture, matrix: Tensor, window: Window) -> "Aligned":
        """A shift is by whole pixels, which smooths no noise. The frame's kernel takes up the rest."""
        frame, known = capture.values, capture.known
        halves = torch.tensor(frame.shape[:0:-1]) / 2
        rigid = torch.eye(2) * matrix[0, 0].sign()
        if is_shift := ((matrix[:, :2] - rigid).abs().sum(1) * halves).max() < _RIGID:
            matrix = torch.cat([rigid, ((matrix[:, 2] * halves).round() / halves)[:, None]], 1)
        values, seen = _warped(frame[None], matrix, "nearest" if is_shift else "bicubic", window)
        if known is not None:
            seen = seen * _warped(known.all(0)[None, None].to(frame), matrix, window=window)[0]
        return cls(values[0], seen[0], matrix, capture.tones.ceiling or math.inf)
