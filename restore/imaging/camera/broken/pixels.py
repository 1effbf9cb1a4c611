"""Find hot and dead pixels, and the tracks of cosmic rays.

A cheap filter names suspects. Around each, a scene of nothing but added light is then fitted. That explains a
star, however thin the kernel, but not a defect. Dark defects are bright ones of the negative.
"""

from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.lucy import lucy
from restore.imaging.operators.shapes import Kernel, gaussian
from restore.imaging.operators.windows import box_max

_SURE = 6.5
"""In deviations of the noise."""
_SPIKE_NOISE, MEDIAN = 0.80, 0.6745
"""The deviation that `_spikes` leaves of white noise, and the median size of a normal value."""
_SHARP = 0.2
"""The least share of the range nearby that a suspect's spike has. A smooth peak's is an eighth."""
_FAINT, _DOT_SHARE, _HARD = 0.05, 0.7, 0.92
"""A defect's least share of the picture's range; that of its height by which a dot tops all its neighbours
but one; and that by which a track tops the pixel beside it."""
_SLIGHT, _LONE, _UNEXPLAINED, _STREAK = 0.25, 0.45, 0.5, 0.7
"""Shares of a defect's height that the fit must leave: the more like a star it looks, the more."""
_LAMPS, _STREAKY, _FEW = 0.002, 5, 500
"""A bright thin streak is a lamp's, not a cosmic ray's, if so much of the picture is clipped, or if it has so
many times more thin features that are not bright, beyond a few."""
_CELL, _ROUNDS, _REACH, _TAIL = 24, 16, 24, 6
_HIDDEN = 8
"""A defect can hide others that lie this near."""
_MISLEADING = 0.2
"""A defect under this share of the range does not mislead the search for a kernel."""
_BOLD = 0.3
_SPECKS = 20
"""If most suspects, and more than this, are faint dots with a glow, they are glints that were sharpened."""
_MANY = 0.004
"""Faint spikes on more of the picture than this are its noise, such as single photons."""


def _spikes(plane: Tensor) -> Tensor:
    """(H, W) less its 3×3 binomial mean."""
    padded = functional.pad(plane[None], (1, 1, 1, 1), "replicate")[0]
    rows = torch.add(padded[:-2], padded[1:-1], alpha=2).add_(padded[2:])
    return torch.add(rows[:, :-2], rows[:, 1:-1], alpha=2).add_(rows[:, 2:]).mul_(-1 / 16).add_(plane)


def _windows(plane: Tensor, corners: Tensor, side: int) -> Tensor:
    """(count, side, side) from (H, W), mirrored beyond the border."""
    places = corners[:, :, None] + torch.arange(side, device=plane.device)
    down, across = (
        (length - 1 - (each.abs() - length + 1).abs()).clamp_min(0)
        for each, length in zip(places.unbind(1), plane.shape, strict=True)
    )
    return plane[down[:, :, None], across[:, None]]


def _ring(windows: Tensor, radius: int) -> Tensor:
    """The eight pixels at `radius` from the middle of each window, in order of value."""
    middle = windows.shape[1] // 2
    near = slice(middle - radius, middle + radius + 1, radius)
    return windows[:, near, near].flatten(1)[:, [0, 1, 2, 3, 5, 6, 7, 8]].sort(1).values


def _spiky(plane: Tensor, known: Tensor | None, near: Tensor | None, least: float) -> tuple[Tensor, Tensor]:
    """The (count, 2) places of sharp spikes and of their neighbours, and the noise about each.

    A defect has at `least` this share of the picture's range.
    """
    sizes = _spikes(plane).abs_()
    stride = max(1, int((plane.numel() / 2048) ** 0.5)) | 1
    grid = (slice(None, None, stride),) * 2
    sample = sizes[grid].flatten() if known is None else sizes[grid][known[grid]]
    sample = sample[sample > 0]
    noise = sample.median() / MEDIAN if len(sample) else sizes.new_zeros(())
    # A picture without noise still has its rounding.
    low, high = plane[grid].flatten().quantile(plane.new_tensor([0.02, 0.98]))
    noise = noise.maximum(1e-3 * (high - low))
    is_spike = sizes > (0.7 * _SURE * noise).maximum(0.4 * least * (high - low))
    if near is not None:
        blocks = functional.max_pool2d(near[None].half(), _HIDDEN, ceil_mode=True)
        blocks = (
            box_max(blocks[None], 1)[0, 0].bool().repeat_interleave(_HIDDEN, 0).repeat_interleave(_HIDDEN, 1)
        )
        is_spike &= blocks[: len(plane), : plane.shape[1]]
    places = (is_spike if known is None else is_spike & known).nonzero()
    found, levels = [places[:0]], [sizes.new_zeros(0)]
    for part in places.split(2**15) if len(places) else ():
        around, size = _windows(plane, part - 2, 5).flatten(1), sizes[part[:, 0], part[:, 1]]
        is_sharp = size > _SHARP * (around.amax(1) - around.amin(1))
        if not is_sharp.any():
            continue
        part, size = part[is_sharp], size[is_sharp]
        local = (_windows(sizes, part - 5, 11).flatten(1).median(1).values / MEDIAN).maximum(noise)
        is_clear = size > 0.7 * _SURE * local
        found.append(part[is_clear])
        levels.append(local[is_clear] / _SPIKE_NOISE)
    if not len(places := torch.cat(found)):
        return places, levels[0]
    steps = torch.cartesian_prod(*[torch.arange(-1, 2, device=plane.device)] * 2)
    ring = (places[:, None] + steps).flatten(0, 1).clamp_min_(0).minimum(places.new_tensor(plane.shape) - 1)
    flat, owners = (ring[:, 0] * plane.shape[1] + ring[:, 1]).unique(return_inverse=True)
    noises = sizes.new_zeros(len(flat)).scatter_reduce_(
        0, owners, torch.cat(levels).repeat_interleave(9), "amax"
    )
    places = torch.stack([flat // plane.shape[1], flat % plane.shape[1]], 1)
    kept = slice(None) if known is None else known[places[:, 0], places[:, 1]]
    return places[kept], noises[kept]


def _has_a_tail(plane: Tensor, kernel: Kernel, places: Tensor, heights: Tensor) -> Tensor:
    """Whether the kernel's next brightest places around each are lit too, as they are around a glint."""
    order = np.argsort(-kernel, None)[: 1 + _TAIL]
    offsets = np.stack(np.unravel_index(order, kernel.shape), 1)
    shares = plane.new_tensor(kernel.flat[order[1:]] / kernel.max())
    tail = places[:, None] + places.new_tensor(offsets[1:] - offsets[0])
    values = _windows(plane, tail.flatten(0, 1), 1).view(len(places), -1)
    rises = (values - plane[places[:, 0], places[:, 1], None]) / heights[:, None] + 1
    return ((rises > 0.6 * shares) & (rises < 2.5 * shares)).sum(1) > 0.7 * _TAIL


def _unexplained(plane: Tensor, kernel: Kernel, places: Tensor, sign: int) -> Tensor:
    """What is left at `places` of `sign` times (H, W), once blurred light is laid on the ground nearby."""
    halo = min(max(kernel.shape) // 2 + 3, _REACH)
    side = _CELL + 2 * halo
    cells, owners = (places // _CELL).unique(dim=0, return_inverse=True)
    blur = Convolution(kernel, (side, side), dtype=torch.float32, device=plane.device)
    trust, (down, across) = blur.embed(blur.kernel.new_ones(side, side)), (places % _CELL + halo).T
    top = plane.max() if sign > 0 else -plane.min()
    left, count = plane.new_empty(len(places)), max(1, 2**19 // trust.numel())
    for first in range(0, len(cells), count):
        values = sign * _windows(plane, cells[first : first + count] * _CELL - halo, side)[:, None]
        # Defects of the other sign are closed first, or they would drag the ground down.
        above = (values + box_max(-box_max(values, 1), halo + 1)).clamp_min_(0)
        unit = above.amax((2, 3), keepdim=True).clamp_min_(torch.finfo(above.dtype).tiny)
        light = blur.extend((above / unit).float() + 1e-4)
        scene = next(
            islice(lucy(blur, light, trust, 1e-4, blur.embed((values >= top).float())), _ROUNDS, None)
        )
        rest = blur.crop(light - blur.around(scene)) * unit
        inside = (owners >= first) & (owners < first + count)
        left[inside] = rest[owners[inside] - first, 0, down[inside], across[inside]]
    return left


def _is_compact(kernel: Kernel) -> bool:
    """Whether a point becomes a spot. Under a shake it becomes a streak, much like a cosmic ray's."""
    weights, places = kernel.clip(0) ** 2, np.indices(kernel.shape).reshape(2, -1)
    return bool(np.trace(np.cov(places, aweights=weights.ravel(), ddof=0)) * weights.sum() < 0.25)


def _is_soft(kernel: Kernel) -> bool:
    """Whether the kernel fades out gently in every direction, as a disk does not."""
    padded = np.pad(kernel, 1)
    beside = np.min([np.roll(padded, shift, axis) for shift in (1, -1) for axis in range(kernel.ndim)], 0)
    return bool(((padded < 0.5 * padded.max()) | (beside > 0.2 * padded)).all())


class _Suspects:
    """The suspects of (H, W) that stand out in the direction of `sign`, and their shapes.

    A dot tops all its neighbours but one, and a lone one tops them all. A hard one has the ground beside it,
    and a crisp one has the ground or its own value on either side. A bare one has no glow around it.
    """

    def __init__(self, plane: Tensor, places: Tensor, noise: Tensor, limit: Tensor, sign: int) -> None:
        windows = sign * _windows(plane, places - 3, 7)
        value, near, far = windows[:, 3, 3], _ring(windows, 1), _ring(windows, 3)
        height = value - far[:, 3:5].mean(1)
        # Two of the eight may share the defect, as along a track. Three would be an object's corner.
        is_odd = (value - near[:, 5].minimum(far[:, 5]) > limit) & (height > limit)
        self.places, self.value, self.height = places[is_odd], value[is_odd], height[is_odd]
        self.limit = limit[is_odd]
        self.is_dot = (value - near[:, 6] > _DOT_SHARE * height)[is_odd]
        self.is_lone = (value - near[:, 7] + 3 * noise > _HARD * height)[is_odd] & self.is_dot
        self.is_bare = (near[:, 6] - far[:, 3:5].mean(1) < 1.5 * noise)[is_odd]
        drops = (value[:, None] - windows[:, [2, 4, 3, 3], [3, 3, 2, 4]])[is_odd].view(-1, 2, 2)
        size, slack = self.height[:, None, None], 2 * noise[is_odd, None, None]
        is_ground, is_level = drops + slack > _HARD * size, drops.abs() - slack < (1 - _HARD) * size
        self.is_hard = is_ground.flatten(1).any(1)
        is_flat = is_ground & (drops - slack < (2 - _HARD) * size)
        self.is_crisp = (is_flat.any(2) & (is_flat | is_level).all(2)).any(1)
        self.is_in_glare = far[is_odd, 0] <= (
            -0.98 * plane.max() - 0.02 * plane.min() if sign < 0 else -torch.inf
        )

    def needed(
        self, bound: Tensor, span: Tensor, is_joined: Tensor, kernel: Kernel | None, lamps: bool
    ) -> Tensor:
        """The share of each that must stay unexplained, or infinity. The usual values end at `bound`."""
        is_huge, is_track = self.height > 3 * span, self.is_hard & (self.value > bound + span / 2)
        needed = torch.where(self.is_dot, _STREAK, torch.inf)
        if kernel is not None and _is_compact(kernel):
            needed[self.is_dot | is_huge | is_joined] = _UNEXPLAINED
            if _is_soft(kernel):
                needed[self.is_crisp | is_track] = _SLIGHT
            else:
                needed[(self.is_crisp & (self.height > span / 3)) | is_track] = _STREAK
        elif lamps or (~self.is_dot).sum() > _STREAKY * (is_track | is_joined).sum() + _FEW:
            needed[self.is_hard & is_huge & (self.value > bound + 10 * span)] = _STREAK
        else:
            needed[is_track] = _UNEXPLAINED
            needed[is_joined] = _STREAK if kernel is None else _SLIGHT
        # Between clipped highlights, a dark gap is as sharp as any defect.
        needed[self.is_in_glare] = torch.inf
        return needed.masked_fill_(self.is_lone, _LONE)


def bad_pixels(
    plane: Tensor,
    known: Tensor | None,
    broken: Tensor | None,
    kernel: Kernel | None,
    near: Tensor | None,
    is_processed: bool,
) -> Tensor:
    """The (count, 2) places of defects in (H, W), beside those that are `broken` already.

    With `near`, only around those pixels, whose repair is all that has changed since the last look.
    A camera's sharpening makes spikes of glints and of noise, so if it `is_processed` only bold dots count.
    """
    least = _BOLD if is_processed else _MISLEADING if kernel is None else _FAINT
    places, noise = _spiky(plane, known, near, least if is_processed else _FAINT)
    if not len(places):
        return places
    smooth = functional.avg_pool2d(plane[None], 4, ceil_mode=True).flatten()
    smooth = smooth[:: max(1, len(smooth) // 4096)].sort().values
    low, high = smooth[len(smooth) // 50], smooth[-1 - len(smooth) // 50]
    span, found = high - low, [places[:0]]
    steps = plane[:: max(1, len(plane) // 16)].diff().abs_()
    # Where photons are few, a handful in one pixel is still chance.
    quantum = steps.masked_fill_(steps == 0, torch.inf).min().nan_to_num(posinf=0)
    limit = (_SURE * noise.maximum(quantum)).maximum(least * span)
    if known is not None:
        absent = ~known if broken is None else ~known & ~broken
        # Stand-ins all around are too smooth to judge a pixel by, unless it is far out.
        limit = limit.maximum((_windows(absent, places - 3, 7).float().mean((1, 2)) > 0.3) * span / 2)
    for sign, bound in (1, high), (-1, -low):
        if not len((odd := _Suspects(plane, places, noise, limit, sign)).places):
            continue
        is_joined = torch.zeros_like(odd.is_dot)
        if broken is not None:
            is_joined = _windows(broken, odd.places - 1, 3).flatten(1).any(1)
        if not (odd.is_dot | odd.is_hard | is_joined | (odd.height > 3 * span)).any():
            continue
        lamps = bool((plane >= plane.max().lerp(low, 0.012)).sum() > _LAMPS * plane.numel())
        needed = odd.needed(bound, span, is_joined, kernel, lamps)
        is_open = odd.is_lone.clone() if is_processed else needed < 1
        if kernel is not None and kernel.size > _TAIL and is_open.any():
            is_open &= ~(odd.is_dot & _has_a_tail(plane, kernel, odd.places, sign * odd.height))
        is_speck = is_open & (odd.height < span / 2) & odd.is_dot & ~(odd.is_lone & odd.is_bare)
        if is_speck.sum() > (is_open & ~is_speck).sum().clamp_min(_SPECKS):
            is_open &= ~is_speck
        if not is_open.any():
            continue
        some, height = odd.places[is_open], odd.height[is_open]
        left = _unexplained(plane, gaussian(1) if kernel is None else kernel, some, sign)
        is_broken = left > (needed[is_open] * height).maximum(odd.limit[is_open] / 2)
        if (is_broken & (height < span / 4)).sum() > _MANY * plane.numel() + 4 * max(plane.shape):
            is_broken &= height >= span / 4
        found.append(some[is_broken])
    return torch.cat(found)
