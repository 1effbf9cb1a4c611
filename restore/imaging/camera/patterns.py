"""Take a camera's own marks off a measurement: offsets of rows and columns, warm pixels and cosmic rays.

Each is far too faint to see in one pixel, but runs on through many, so that a solve would gather it into
spots. What tells it from the scene is that it has not passed through the PSF.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.broken.pixels import MEDIAN, ring
from restore.imaging.camera.capture import Capture
from restore.imaging.operators.measured import in_focus, narrowed
from restore.imaging.operators.shapes import Kernel
from restore.imaging.operators.windows import box_mean, squares

_SHORTEST = 24
"""A picture with a shorter side shows no stripes. Set by hand."""
_MOST_ROWS = 256
"""The offsets of columns are read in about so many rows."""
_SHARED = 1.4
"""Both halves of a frame share their stripes if the sum of their profiles is so many times as rough as the
difference, and more on a short side. Set by hand."""
_WHITE = 2.2
"""Their roughness is at most so many times what their spectrum's floor explains. Set by hand."""
_FAINTEST = 0.01
"""Stripes under this share of the usual step between pixels are none."""
_CALM = 0.1
"""The slope of a calm scene from one column to the next, in deviations of the stripes. Set by hand."""
_LANE = 2.0
"""In deviations of the stripes, the mean of five that is four times what chance gives."""
_HAZY = 0.1
"""A step's weight halves where the squared slope of a haze is this share of the usual step's. Set by hand."""
_SIGNIFICANT = 5.5
"""A warm pixel stands out by so many deviations in the mean of the planes, and a line in its own mean."""
_SKIRT = 0.12
"""Its neighbours lie above the next ones by under this share of its height. Set by hand."""
_SLABS = 3
"""It is warm in each of so many slabs of planes."""
_FEW_PHOTONS = 10
"""In the dark, so many photons in one pixel stand out as much as a defect, but are none. Set by hand."""
_LONE = 0.6
"""A spike's neighbours have under this share of its height. Set by hand."""
_ONE_SIDED = 1.4
"""An amplifier's common spikes are over so many times as tall as the dips. Set by hand."""
_MOST_DEFECTS = 0.022, 0.005
"""At most this share of a frame's pixels are lone defects, and of a volume's cosmic rays. Set by hand."""
_RAREST = 1e-6
"""A spike that noise makes in under this share of the pixels may be a defect."""
_MOST_VALUES = 2**17
"""About so many values show how tall spikes are."""
_PATCH = 24
"""They come from the brightest patches of this side."""


def _robust(values: Tensor) -> Tensor:
    """The deviation along the last axis."""
    return values.abs().median(-1, keepdim=True).values / MEDIAN


def _along(profile: Tensor, taps: list[float]) -> Tensor:
    padded = functional.pad(profile[:, None], (len(taps) // 2,) * 2, "replicate")
    return functional.conv1d(padded, profile.new_tensor(taps)[None, None] / sum(taps))[:, 0]


def _spectral_floor(steps: Tensor) -> Tensor:
    """The deviation of white offsets whose steps (B, W) would have the median power of the finer half."""
    window = torch.hann_window(steps.shape[1], dtype=steps.dtype, device=steps.device)
    cycles = torch.fft.rfftfreq(steps.shape[1], dtype=steps.dtype, device=steps.device)
    powers = torch.fft.rfft(steps * window).abs().square() / (4 * (torch.pi * cycles).sin().square())
    return (powers[:, cycles > 0.2].median() / (window.square().sum() * math.log(2))).sqrt()


def _calmness(pictures: Tensor, steps: Tensor) -> Tensor:
    """The weight of each of the `steps` between the columns of (B, H, W): low where the scene is busy.

    A faint haze hides in the noise of single steps, but its slope down the columns shows it. That part of the
    weight changes slowly along a row, or the noise of successive steps would no longer cancel.
    """
    energy = box_mean((steps - steps.median(1, keepdim=True).values).square_(), 2, "replicate")
    usual, down = energy[:, ::3, ::3].median() + 1e-4, functional.pad(pictures.diff(dim=1), (0, 0, 0, 1))
    haze = box_mean(down - down.median(2, keepdim=True).values, 2, "replicate").square_()
    haze = box_mean(haze, 3, "replicate").flatten(0, 1)
    haze = _along(_along(haze, [1.0] * 17), [1.0] * 17).view_as(energy).div_(_HAZY * usual)
    return 1 / (energy.add_(usual).square_() * haze.square_().add_(1))


def _column_offsets(pictures: Tensor, known: Tensor | None) -> Tensor | None:
    """Those of (B, H, W), as (B, W), or None if there are none.

    The steps between columns are averaged where the scene is calm. The offsets are then the likeliest white
    ones whose differences are those steps, less a slope of the scene that is slight unless it plainly is not.
    """
    from scipy.linalg import solveh_banded  # A photograph need not wait for SciPy.

    stride = -(-pictures.shape[1] // _MOST_ROWS)
    steps = pictures[:, ::stride].diff(dim=2)
    if not (unit := steps.abs().mean()) > 0:
        return None
    steps = steps / unit
    weights = _calmness(pictures[:, ::stride, 1:] / unit, steps)
    if known is not None:
        weights *= 1e-9 + (known[:, ::stride, 1:] & known[:, ::stride, :-1])
    halves = zip((steps * weights).chunk(2, 1), weights.chunk(2, 1), strict=True)
    upper, lower = ((total.sum(1) / weight.sum(1)).double() for total, weight in halves)
    # A third difference of steps is a fourth one of the offsets, whose variance is 70 times theirs.
    both, chance = (
        _robust(each.diff(3).reshape(1, -1)) / 280**0.5 for each in (upper + lower, upper - lower)
    )
    mean = (upper + lower) / 2
    slope = mean.median(1, keepdim=True).values
    mean -= slope + (mean - slope).clamp(-5 * both, 5 * both).mean(1, keepdim=True)
    into, out_of = mean[:, 1:-2], -mean[:, 2:-1]
    beside = mean[:, :-3].abs().maximum(mean[:, 3:].abs())
    alone = torch.stack([into, out_of, upper[:, 1:-2] * 2, lower[:, 1:-2] * 2]).mul_(into.sign()).amin(0)
    lines = functional.pad(alone * (alone > _SIGNIFICANT * 2**0.5 * both) * (beside < alone / 4), (2, 2))
    is_striped = both > chance * (_SHARED + 7 / mean.numel() ** 0.5)
    # Offsets are white, and a grating in the scene is not.
    is_striped = is_striped & (both < _WHITE * _spectral_floor(mean))
    if not (both > _FAINTEST and (is_striped or lines.any())):
        return None
    # A line's own steps are no slope of the scene. On a short side, `both` is often too small by chance.
    scale = (_robust(mean.diff().reshape(1, -1)) / 6**0.5).clamp(both, 1.5 * both)
    slopes = mean / scale * (lines[:, 1:] + lines[:, :-1] == 0)
    # The columns are mirrored at the ends. A last step that went on would pass for a slope.
    slopes = torch.cat([-slopes[:, :3].flip(1), slopes, -slopes[:, -3:].flip(1)], 1)
    slopes = _along(slopes, [1, 6, 15, 20, 15, 6, 1])[:, 3:-3]
    firmness = 1 / (_CALM**2 + 16 * (_along(slopes.square(), [1.0] * 7) - 0.4).clamp_min(0))
    priors = 1 / (is_striped + 1e-6 + (lines / both).square())
    pulls, firmness = (functional.pad(each, (1, 1)) for each in (firmness * mean, firmness))
    bands = torch.stack([-firmness[:, :-1], firmness[:, :-1] + firmness[:, 1:] + priors]).flatten(1)
    found = solveh_banded(bands.cpu().numpy(), -pulls.diff().flatten().cpu().numpy())
    offsets = mean.new_tensor(found).view(len(pictures), -1)
    # Several columns in a row that are all far off are a lane of the scene.
    broad = _along(offsets * (lines == 0), [1, 2, 3, 2, 1])
    is_lane = _along((broad.abs() > _LANE * scale).to(broad), [1.0] * 5) > 0
    return (offsets - broad * is_lane).to(pictures) * unit


def without_stripes(capture: Capture, depth: int) -> Capture:
    """Of one channel with so many planes: first the stripes that all planes share, then each one's own."""
    given = planes = capture.values.view(depth, -1, capture.values.shape[2])
    if min(planes.shape[1:]) < _SHORTEST:
        return capture
    known = None if capture.known is None else capture.known.view_as(planes)
    for is_shared in (True, False)[: 1 + (depth > 1)]:
        for axis in 2, 1:
            pictures = planes.mean(0, keepdim=True) if is_shared else planes
            usable = known if known is None or not is_shared else known.any(0, keepdim=True)
            offsets = _column_offsets(
                pictures.movedim(axis, 2), None if usable is None else usable.movedim(axis, 2)
            )
            planes = planes if offsets is None else planes - offsets.unsqueeze(3 - axis)
    if planes is given:
        return capture
    if (ceiling := capture.tones.ceiling) is not None:  # What was clipped stays so.
        planes = planes.clamp_max(capture.tones.high).where(given < ceiling, given)
    return replace(capture, values=planes.view_as(capture.values), had_stripes=True)


def warm_pixels(planes: Tensor, quantum: float = 0.0) -> Tensor:
    """Where (Z, H, W) reads high or low in every plane, and the pixels beside it do not."""
    found = torch.zeros_like(planes[0], dtype=torch.bool)
    if len(planes) < 2 * _SLABS or min(planes.shape[1:]) < 8:
        return found
    slabs = torch.stack([each.mean(0) for each in planes.tensor_split(_SLABS)])
    spikes = slabs - box_mean(slabs, 1, "replicate")
    noise = box_mean(spikes.var(0)[None], 4, "replicate")[0].div_(_SLABS * 8 / 9).sqrt_()
    places = (spikes.mean(0).abs() > 0.7 * _SIGNIFICANT * noise).nonzero()
    near = squares(planes, places, 1).flatten(2)
    own = (near[..., 4] - near.mean(2)).std(0) / len(planes) ** 0.5 if len(places) else noise.new_zeros(0)
    windows, sigma = squares(slabs, places, 2), noise[places.unbind(1)].maximum(own)
    steps = torch.arange(-2, 3, device=planes.device).abs()
    rings = steps[:, None].maximum(steps)
    windows = windows * spikes.mean(0)[places.unbind(1)].sign()[:, None, None]
    # Two warm pixels may lie side by side, so the highest neighbour is left out.
    windows = windows - windows[..., rings == 1].sort(2).values[..., :-1].mean(2)[..., None, None]
    heights, window = windows[..., 2, 2], windows.mean(0)
    height, skirt = heights.mean(0), -window[:, rings == 2].mean(1)
    is_warm = (height > _SIGNIFICANT * sigma) & (skirt.abs() < _SKIRT * height + sigma)
    is_warm &= (window[:, rings == 1].sort(1).values[:, -2] < height / 2) & (heights.amin(0) > 0.35 * height)
    is_warm &= height * len(planes) > _FEW_PHOTONS * quantum
    found[places[is_warm].unbind(1)] = True
    return found


def _lone_heights(near: Tensor) -> Tensor:
    """That of the middle pixel in each window of 3 × 3, or 0 if it has a high neighbour."""
    ranked = ring(near, 1)
    heights = near[:, 1, 1] - ranked[:, 3]
    return heights.where(ranked[:, 7] - ranked[:, 3] < heights * _LONE, 0).cpu()


def tallest_spike(planes: Tensor) -> float:
    """The height that no lone spike of noise reaches in (Z, H, W), by extending the tail of the common ones.

    An amplifier, as in an EMCCD or a photomultiplier, makes a spike of each photon. Their heights fall off
    exponentially, and they are far more common than defects. Where dips are as common, there are none.
    """
    some = planes[:: -(-len(planes) // 8)]
    if min(some.shape[1:]) < _PATCH + 2:
        return 0.0
    # Defects lie all over the frame, and photons where it is bright.
    patches = some.unfold(1, _PATCH + 2, _PATCH).unfold(2, _PATCH + 2, _PATCH)
    brightness = patches.sum((0, 3, 4)).flatten()
    count = min(len(brightness) // 4 + 4, len(brightness), _MOST_VALUES // (len(some) * _PATCH**2))
    chosen = brightness.topk(count).indices
    some = patches[:, chosen // patches.shape[2], chosen % patches.shape[2]]
    if is_deep := len(some) > 2:  # Defects are in every plane.
        some = some - some.median(0).values
    near = some.unfold(2, 3, 1).unfold(3, 3, 1).reshape(-1, 3, 3)
    rare, (up, down) = _MOST_DEFECTS[is_deep], (_lone_heights(each) for each in (near, -near))
    low, high = (float(up.quantile(1 - each)) for each in (1.5 * rare, rare))
    if high < _ONE_SIDED * down.quantile(1 - rare):
        return 0.0
    return high + (high - low) * math.log(rare / _RAREST, 1.5)


def _transients(capture: Capture, depth: int, kernel: Kernel, least: float) -> Tensor:
    """Hot pixels and cosmic rays over the `least` height. A spot's core goes on faintly in the next plane."""
    planes = capture.values.view(depth, -1, capture.values.shape[2])
    broken, rows = torch.zeros_like(planes, dtype=torch.bool), planes.shape[1]
    for index, plane in enumerate(planes):
        repaired = capture.part(slice(index * rows, (index + 1) * rows), slice(None)).without_defects(kernel)
        if repaired.broken is not None:
            broken[index] = repaired.broken[0] & ((plane - repaired.values[0]).abs() > least)
    for places in broken.nonzero().split(4096) if depth > 1 else ():
        near = squares(planes, places[:, 1:], 3).flatten(2)
        heights, order = near[..., 24] - near.median(2).values, torch.arange(len(places))
        for side in -1, 1:
            beside = heights[(depth - 1 - (places[:, 0] + side - depth + 1).abs()).abs(), order]
            share = beside / heights[places[:, 0], order]
            broken[places[(share > _SKIRT) & (share < 1 - 2 * _SKIRT)].unbind(1)] = False
    return broken.view_as(capture.values)


def without_marks(capture: Capture, depth: int, kernel: Kernel | None) -> Capture:
    """One channel with so many planes, without its stripes and with its defects inpainted.

    With no `kernel`, or one that the pixels hardly sample, a star may be as sharp as a cosmic ray. Then only
    what runs through all the planes is a defect.
    """
    steps = capture.values[0, :: max(1, capture.values.shape[1] // 16)].diff().abs_()
    quantum = (
        float(steps.masked_fill_(steps == 0, torch.inf).min().nan_to_num(posinf=0)) if steps.numel() else 0
    )
    values = (capture := without_stripes(capture, depth)).values
    found = warm_pixels(planes := values.view(depth, -1, values.shape[2]), quantum).repeat(depth, 1)[None]
    if kernel is not None and (sharp := narrowed(kernel)) is not None:
        found |= _transients(
            capture, depth, in_focus(sharp), max(_FEW_PHOTONS * quantum, tallest_spike(planes))
        )
    found = found if capture.missing is None else found & ~capture.missing
    return capture.without(found) if found.any() else capture
