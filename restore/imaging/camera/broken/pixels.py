"""Find hot and dead pixels, and the tracks of cosmic rays.

A cheap filter names suspects. Around each, a scene of nothing but added light is then fitted. That explains a
star, however thin the kernel, but not a defect. Dark defects are bright ones of the negative.
"""

from itertools import islice

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.lucy import richardson_lucy
from restore.imaging.operators.shapes import Kernel, gaussian
from restore.imaging.operators.windows import box_max, squares

MEDIAN = 0.6745
"""The median size of a normal value, in deviations."""
_SPIKE_GAIN = 0.80
"""The deviation that `_spikes` leaves of white noise of deviation 1: the norm of its filter."""
_SIGNIFICANT = 6.5
"""A defect's least height, in deviations of the noise. Set by hand."""
_FAINT = 0.05
"""A defect's least height, as a share of the picture's range. Set by hand."""
_MISLEADING = 0.2
"""The same before the kernel is known. A fainter defect does not mislead the search. Set by hand."""
_BOLD = 0.3
"""The same in a processed picture, whose sharpening makes spikes of glints and of noise. Set by hand."""
_SHARP = 0.2
"""The least share of the range nearby that a suspect's spike has. A smooth peak's is 1/8. Set by hand."""
_DOT = 0.7
"""A dot tops all its neighbours but one by this share of its height. Set by hand."""
_HARD = 0.92
"""A hard edge falls by this share of its height within one pixel. Set by hand."""
_UNEXPLAINED = 0.45
"""The share of a lone dot's or a track's height that the fitted scene must leave. Set by hand."""
_UNEXPLAINED_OF_GLINT = 0.7
"""The same of a suspect that is shaped like a glint or a lamp's streak. Set by hand."""
_UNEXPLAINED_OF_CLUSTER = 0.25
"""The same of a track with a flat top, or beside a known defect, if the kernel is known. Set by hand."""
_GLARE = 0.02
"""A highlight lies within this share of the range from the greatest value. Set by hand."""
_STREAKS_A_TRACK = 5
"""With more thin features than this for each bright track, the tracks are lamps' streaks too. Set by hand."""
_FEW_STREAKS = 500
"""So many pixels of thin features are allowed besides. Set by hand."""
_CELL = 25
"""The odd side, in pixels, of a square whose suspects share one fitted scene. Set by hand."""
_MARGIN = 24
"""The most pixels by which that scene goes on beyond its square. Set by hand."""
_ITERATIONS = 16
"""Of Richardson–Lucy, for that scene. Set by hand."""
_HIDDEN = 8
"""A defect can hide others that lie within so many pixels. Set by hand."""


def _spikes(plane: Tensor) -> Tensor:
    """(H, W) less its 3×3 binomial mean."""
    padded = functional.pad(plane[None], (1, 1, 1, 1), "replicate")[0]
    rows = torch.add(padded[:-2], padded[1:-1], alpha=2).add_(padded[2:])
    return torch.add(rows[:, :-2], rows[:, 1:-1], alpha=2).add_(rows[:, 2:]).mul_(-1 / 16).add_(plane)


def _sample(plane: Tensor, known: Tensor | None) -> Tensor:
    grid = (slice(None, None, int((plane.numel() / 2048) ** 0.5) | 1),) * 2
    return plane[grid][known[grid]] if known is not None and known[grid].any() else plane[grid].flatten()


def _suspects(
    plane: Tensor, known: Tensor | None, near: Tensor | None, span: Tensor, least: float
) -> tuple[Tensor, Tensor]:
    """The (count, 2) places of sharp spikes, and the noise about each by the median size of the spikes there.

    A defect has at `least` this share of the picture's range, `span`.
    """
    sizes = _spikes(plane).abs_()
    sample = _sample(sizes, known)
    # A picture without noise still has its rounding.
    usual = (sample[sample > 0].median().nan_to_num(0) / MEDIAN).maximum(1e-3 * span)
    is_spike = sizes > (0.7 * _SIGNIFICANT * usual).maximum(0.4 * least * span)
    places, sigmas = [], []
    for part in (is_spike if known is None else is_spike & known).nonzero().split(2**15):
        around = squares(plane, part, 2).flatten(1)
        part = part[sizes[part.unbind(1)] > _SHARP * (around.amax(1) - around.amin(1))]
        part = part if near is None else part[squares(near, part, _HIDDEN).flatten(1).any(1)]
        local = (squares(sizes, part, 5).flatten(1).median(1).values / MEDIAN).maximum(usual)
        is_clear = sizes[part.unbind(1)] > 0.7 * _SIGNIFICANT * local
        places.append(part[is_clear])
        sigmas.append(local[is_clear] / _SPIKE_GAIN)
    return torch.cat(places), torch.cat(sigmas)


def ring(windows: Tensor, radius: int) -> Tensor:
    """The eight pixels at `radius` from the middle of each window, in order of value."""
    middle = windows.shape[1] // 2
    near = slice(middle - radius, middle + radius + 1, radius)
    return windows[:, near, near].flatten(1)[:, [0, 1, 2, 3, 5, 6, 7, 8]].sort(1).values


def _unexplained(plane: Tensor, kernel: Kernel, places: Tensor) -> Tensor:
    """What is left at `places` of (H, W), once blurred light is laid on the ground nearby."""
    margin = min(max(kernel.shape) // 2 + 3, _MARGIN)
    side = _CELL + 2 * margin
    cells, owners = (places // _CELL).unique(dim=0, return_inverse=True)
    blur = Convolution(kernel, (side, side), dtype=torch.float32, device=plane.device)
    (down, across), top = (places % _CELL + margin).T, plane.max()
    left, count = plane.new_empty(len(places)), max(1, 2**18 // side**2)
    for first in range(0, len(cells), count):
        values = squares(plane, cells[first : first + count] * _CELL + _CELL // 2, side // 2)[:, None]
        # Defects of the other sign are closed first, or they would drag the ground down.
        above = (values + box_max(-box_max(values, 1), margin + 1)).clamp_min_(0)
        unit = above.amax((2, 3), keepdim=True).clamp_min_(torch.finfo(above.dtype).tiny)
        light = (above / unit).float() + 1e-4
        at_most = light.masked_fill(values >= top, torch.inf)
        scenes = richardson_lucy(blur.apply, blur.adjoint, blur.extend(light), light, at_most, 1e-5)
        rest = (light - blur.apply(next(islice(scenes, _ITERATIONS, None)))) * unit
        inside = (owners >= first) & (owners < first + count)
        left[inside] = rest[owners[inside] - first, 0, down[inside], across[inside]]
    return left


def bad_pixels(
    plane: Tensor,
    known: Tensor | None,
    broken: Tensor | None,
    near: Tensor | None,
    kernel: Kernel | None,
    is_processed: bool,
    has_lamps: bool,
) -> Tensor:
    """Where (H, W) has defects, beside those that are `broken` already. No `kernel` stands for most blurs.

    With `near`, only around those pixels, whose repair is all that has changed since the last look.
    In a picture that `is_processed`, only lone dots count.
    """
    found = torch.zeros_like(plane, dtype=torch.bool)
    least = _BOLD if is_processed else _MISLEADING if kernel is None else _FAINT
    low, high = _sample(plane, known).quantile(plane.new_tensor([0.02, 0.98]))
    places, sigma = _suspects(plane, known, near, span := high - low, least)
    if not len(places):
        return found
    steps = plane[:: max(1, len(plane) // 16)].diff().abs_()
    # Where photons are few, a handful in one pixel is still chance.
    quantum = steps.masked_fill_(steps == 0, torch.inf).min().nan_to_num(posinf=0)
    limit = (_SIGNIFICANT * sigma.maximum(quantum)).maximum(least * span)
    if known is not None:
        missing = ~known if broken is None else ~known & ~broken
        # Inpainted values all around are too smooth to judge a pixel by, unless it is far out.
        limit = limit.maximum((squares(missing, places, 3).float().mean((1, 2)) > 0.3) * span / 2)
    is_beside = squares(found if broken is None else broken, places, 1).flatten(1).any(1)
    for sign, bound in (1, high), (-1, -low):
        windows = sign * squares(plane, places, 3)
        value, inner, outer = windows[:, 3, 3], ring(windows, 1), ring(windows, 3)
        height = value - outer[:, 3:5].mean(1)
        # Two of the eight may share the defect, as along a track. Three would be an object's corner.
        is_thin = (value - inner[:, 5].minimum(outer[:, 5]) > limit) & (height > limit)
        is_dot = value - inner[:, 6] > _DOT * height
        is_lone = is_dot & (value - inner[:, 7] + 3 * sigma > _HARD * height)
        is_hard = value - windows[:, [2, 4, 3, 3], [3, 3, 2, 4]].amin(1) + 2 * sigma > _HARD * height
        is_track = is_hard & (value > bound + span / 2)
        is_cluster = is_beside | (is_track & ((value - inner[:, 6]).abs() < (1 - _HARD) * height))
        streaks, tracks = (is_thin & ~is_dot).sum(), (is_thin & (is_track | is_beside)).sum()
        # The share of each suspect's height that must stay unexplained.
        needed = torch.where(is_dot, _UNEXPLAINED_OF_GLINT, torch.inf)
        if has_lamps or streaks > _STREAKS_A_TRACK * tracks + _FEW_STREAKS:
            needed[is_hard & (value > bound + 10 * span)] = _UNEXPLAINED_OF_GLINT
        else:
            needed[is_track] = _UNEXPLAINED
            needed[is_cluster] = _UNEXPLAINED if kernel is None else _UNEXPLAINED_OF_CLUSTER
        if sign < 0:  # Between clipped highlights, a dark gap is as sharp as any defect.
            needed[-outer[:, 0] >= plane.max().lerp(plane.min(), _GLARE)] = torch.inf
        needed[is_lone] = _UNEXPLAINED
        if (is_open := is_thin & (is_lone if is_processed else needed.isfinite())).any():
            left = _unexplained(sign * plane, gaussian(1) if kernel is None else kernel, places[is_open])
            found[places[is_open][left > (needed * height).maximum(limit / 2)[is_open]].unbind(1)] = True
    return found
