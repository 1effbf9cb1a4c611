"""What is known of a scene's light before any prior: how dark it can be, and how much of it there is."""

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.observation import Observation
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import frequencies
from restore.imaging.operators.windows import box_max, box_mean

_BLOCK, _REACH = 8, 3
_DARK = 0.3
"""A ground lies within this share of the range from the darkest value."""
_EVEN, _DEEPER = 0.35, 6.0
"""A ground is flat while its dark blocks differ by no more than the first, in deviations of the noise. Beyond
that, the scene may be so many times darker again than the blur lets us see."""
_UNDERLYING, _WIDEST = 0.85, 24


def _black(seen: Observation) -> Tensor:
    """(C, 1, 1), levelled: no light at all, or far below the picture if its values have any sign."""
    values, tones, curve = seen.values, seen.tones, seen.curve
    black = curve.stabilise(values.new_zeros(len(values), 1, 1))
    is_above = black < tones.low + 6 * seen.sigma * tones.contrast
    if not curve.photon_noise:
        return black.where(is_above, 2 * tones.low - tones.high)
    # Counts whose offset was taken off too generously lie below 0, and then so may the scene.
    least = curve.stabilise_light(
        values.new_tensor([grain.black for grain in curve.photon_noise]).view_as(black)
    )
    return black.maximum(least).where(is_above, least)


def floor_of(seen: Observation, blur: Convolution, black: Tensor | None = None) -> Tensor:
    """How dark the levelled scene can be, as (1, C, H, W) on the canvas.

    That is `black`, except on a dark, flat ground that is the darkest thing around. A sky or a camera's
    offset only has light added to it, so a ring below it around a star is false.
    """
    black = _black(seen) if black is None else black
    means = functional.avg_pool2d(seen.values[:, None], _BLOCK, ceil_mode=True)
    around = functional.unfold(functional.pad(means, (_REACH,) * 4, "replicate"), 2 * _REACH + 1)
    ranked = around.sort(1).values  # Apple's GPUs have `kthvalue` only in recent versions of torch.
    least, low = ranked[:, 0], ranked[:, around.shape[1] // 4 - 1]
    ground = least - _DEEPER * (low - least - _EVEN * seen.sigma * seen.tones.contrast).clamp_min(0)
    # On a bright ground, such as a day's sky, dark details are likely, however well the noise hides them.
    is_bright = least > seen.tones.low + _DARK * (seen.tones.high - seen.tones.low)
    ground = ground.where(~is_bright, black.min())
    ground = functional.interpolate(ground.view_as(means), scale_factor=_BLOCK, mode="bilinear")
    return blur.extend(blur.crop(ground)[:, 0].maximum(black)[None])


def underlying(light: Tensor, blur: Convolution) -> Tensor:
    """Most of the smooth part of (B, 1, H, W), such as a galaxy under a star. No ring may cut into it."""
    width = min(round(float(blur.kernel.square().sum()) ** -0.5), _WIDEST)
    least = -box_max(-box_mean(light, 1, "replicate"), max(width, 5))
    for _ in range(2):
        least = box_mean(least, max(width // 2, 1), "replicate")
    return blur.extend(least.mul_(_UNDERLYING))


def with_all_flux(scene: Tensor, floor: Tensor, seen: Observation, blur: Convolution) -> Tensor:
    """The levelled (1, C, H, W) scene on the canvas, with the light that was counted in each neighbourhood.

    Smoothing square roots loses light, most of all from peaks. It goes back in proportion to what is there.
    """
    base = floor.clamp_min(0).square()
    above = (scene.clamp_min(0).square() - base).clamp_min_(0)
    lack = seen.values * seen.values.abs() - blur(base + above)
    counted = torch.ones_like(lack) if seen.known is None else seen.known.to(lack).expand_as(lack)
    if (clipped := seen.clipped()) is not None:
        counted = counted * ~clipped
    down, across = frequencies(blur.canvas, scene)
    width = max(6, max(blur.kernel.shape) / 2)
    bell = torch.exp(-2 * (torch.pi * width) ** 2 * (down.square() + across.square()))

    def local(values: Tensor) -> Tensor:
        return torch.fft.irfft2(torch.fft.rfft2(values) * bell, s=blur.canvas)

    # On a bare ground a little light is assumed, so that the share is defined.
    weight = above + 0.2 * base.sqrt() + 1e-3
    there = local(blur.embed(blur(weight) * counted))
    share = local(local(blur.embed(lack * counted)) / there.clamp_min(1e-4 * weight.mean()))
    return (base + above.addcmul_(weight, share.clamp_(-0.5, 1)).clamp_min_(0)).sqrt_()
