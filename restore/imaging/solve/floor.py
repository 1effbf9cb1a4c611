"""What is known of a scene's light before any prior: how dark it can be, and how much of it there is."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

from restore.imaging.camera.observation import Observation
from restore.imaging.operators.convolution import Convolution
from restore.imaging.operators.fourier import frequencies, power, transfer
from restore.imaging.operators.windows import box_max, box_mean

_BLOCK = 8
"""The side, in pixels, of the blocks whose means show the ground. A block is compared with 7 × 7 around
it."""
_DARK = 0.3
"""A ground lies within this share of the range from the darkest value. Set by hand."""
_EVEN = 0.35
"""A ground is flat while its dark blocks differ by no more than this, in sigmas. Set by hand."""
_DEEPER = 6.0
"""Beyond that, the scene may be darker than it looks by so many times their difference. Set by hand."""
_SIGNIFICANT = 5.0
"""Smoothed by the kernel, dark structure lies under a floor by so many deviations. Set by hand."""
_UNDER = 0.9
"""Noise alone takes pixels under a floor by 0.4 sigmas in the mean, and not by so many. Set by hand."""
_SLABS = 8
"""About so many planes of a volume are read for it, which bounds the time."""
_CORE = 1.3
"""The radius of a kernel's core, in sides of the square over which it spreads a point. Set by hand."""
_TROUGHS = 2.0
"""A texture's troughs are deeper than they look by up to so many of its deviations. Set by hand."""
_WIDEST = 24
"""In pixels: the most that a star under any kernel is taken to reach over a smooth glow. Set by hand."""


def floor_of(picture: Tensor, sigma: Tensor | float, black: Tensor, blur: Convolution) -> Tensor:
    """How dark the scene of (B, C, H, W) can be, on the canvas.

    That is `black`, except on a dark, flat ground that is the darkest thing around. A sky or a camera's
    offset only has light added to it, so a ring below it around a star is false.
    """
    means = functional.avg_pool2d(picture, _BLOCK, ceil_mode=True)
    around = functional.pad(means, (3,) * 4, "replicate").unfold(2, 7, 1).unfold(3, 7, 1).flatten(4)
    ranked = around.sort(4).values  # Apple's GPUs have `kthvalue` only in recent versions of torch.
    least, quartile = ranked[..., 0], ranked[..., around.shape[4] // 4 - 1]
    ground = least - _DEEPER * (quartile - least - _EVEN * sigma).clamp_min(0)
    # On a bright ground, such as a day's sky, dark details are likely, however well the noise hides them.
    is_bright = least > picture.amin((1, 2, 3), True).lerp(picture.amax((1, 2, 3), True), _DARK)
    ground = functional.interpolate(
        ground.where(~is_bright, black.min()), scale_factor=_BLOCK, mode="bilinear"
    )
    return blur.extend(ground[..., : picture.shape[2], : picture.shape[3]].maximum(black))


def _without_wings(light: Tensor, blur: Convolution, width: int) -> Tensor:
    """(B, C, H, W) as the kernel's core alone would have blurred it, which makes no rings."""
    kernel = blur.weights
    y, x = (torch.arange(length).to(kernel) - length // 2 for length in kernel.shape[-2:])
    core = kernel * torch.exp(-((y[:, None] ** 2 + x**2) / (_CORE * width) ** 2).square())
    share = core.sum((-2, -1), True)
    whole, core = transfer(kernel, blur.canvas), transfer(core / share.clamp_min(0.5), blur.canvas)
    gain = (core - whole) * whole.conj() / (power(whole) + 0.01) * (share > 0.5)
    return light + blur.crop(torch.fft.irfft2(torch.fft.rfft2(blur.extend(light)) * gain, blur.canvas))


def sky_of(
    light: Tensor, variance: Callable[[Tensor], Tensor], sigma: Tensor, blur: Convolution
) -> tuple[Tensor, Tensor]:
    """On the canvas: the smooth glow of (B, C, H, W), such as a galaxy, and a floor of that or a flat sky.

    A texture's troughs are deeper than they look, so the floor keeps under them where no calm place is near.
    """
    width = min(round(float(blur.kernel.square().sum((-2, -1)).mean()) ** -0.5), _WIDEST)
    light, reach = _without_wings(light, blur, width), max(width, 5)
    soft = box_mean(light, 1, "replicate")

    def calmest(detail: Tensor, noise: Tensor) -> Tensor:
        """The least deviation nearby, beyond the variance that the `noise` gives the `detail`."""
        excess = box_mean(detail.square_().sub_(noise), reach // 2 + 1, "replicate")
        return box_max(-excess, 2 * reach).neg_().clamp_min_(1e-30).sqrt_()

    noise = variance(soft.clamp_min(0))
    troughs = _TROUGHS * calmest(soft - box_mean(soft, reach // 2 + 1, "replicate"), noise / 9)
    least = -box_max(-soft, reach) - troughs.maximum(_DEEPER * calmest(light - soft, noise))
    for _ in range(2):
        least = box_mean(least, max(width // 2, 1), "replicate")
    glow = blur.extend(least.clamp_min(0))
    return glow, floor_of(light, sigma, light.new_zeros(()), blur).maximum(glow)


def _surrounding(picture: Tensor, width: int) -> Tensor:
    """The level of the seven `width`s around each pixel in its plane, less what their unevenness explains."""
    planes = picture.flatten(1, -3)
    step = -(-planes.shape[1] // _SLABS) if picture.ndim > 4 else 1
    cells = functional.pad(
        functional.avg_pool2d(planes[:, ::step], width, ceil_mode=True), (3,) * 4, "replicate"
    )
    ranked = cells.unfold(2, 7, 1).unfold(3, 7, 1).flatten(4).sort(4).values
    low, high, top = ranked[..., [20, 32, 44]].unbind(4)
    level = functional.interpolate(low - 2 * (high - low) - (top - high), scale_factor=width)
    level = level[..., : planes.shape[2], : planes.shape[3]]
    if step > 1:  # The planes between are left out.
        level, read = torch.full_like(planes, -torch.inf), level
        level[:, ::step] = read
    return level.reshape(picture.shape)


def lowering(
    light: Tensor, floor: Tensor, noise: Tensor, darkest: Tensor, blur: Convolution
) -> Tensor | None:
    """How far a floor must sink, on the canvas, where the picture shows narrow, dark structure.

    That lies under the `floor` itself, or well under an even surrounding, unlike a gap in a crowd of stars.
    `noise` is the deviation of the picture, `light`. None if there is no such structure.
    """
    plane = blur.kernel.flatten(0, -3).amax(0) if blur.kernel.ndim > 2 else blur.kernel
    width = min(max(round(float(plane.sum() / plane.max()) ** 0.5), 2), _WIDEST)
    inside = blur.crop(blur.adjoint(torch.ones_like(light[:1, :1])))
    smooth = blur.crop(blur.adjoint(light)) / inside

    def needed(picture: Tensor, level: Tensor, scatter: Tensor) -> Tensor:
        """The scene is taken to lie `_DEEPER` times as far under a `level` as its picture does."""
        lack = level - picture
        return (floor - level + _DEEPER * lack).where(lack > _SIGNIFICANT * scatter, 0)

    scatter = noise * blur.power.mean(blur.axes, True).sqrt() / inside
    depth = needed(smooth, floor.maximum(_surrounding(smooth, width)), scatter)
    if len(blur.frame) == 3:  # A faint lane that runs through the planes shows best in their mean.
        mean, scatter = box_mean(light.mean(2), 2, "replicate"), noise / (5 * blur.frame[0] ** 0.5)
        depth = depth.maximum(
            needed(mean[:, :, None], _surrounding(mean, max(width, 5))[:, :, None], scatter)
        )
    # Detail that the kernel hardly passes shows only in how far single pixels lie under the floor.
    under = box_mean((floor - light).clamp_min(0).flatten(1, -3), 3).view_as(light)
    depth = depth.maximum(2 * _DEEPER * under.where(under > _UNDER * noise, 0))
    if not (depth := depth.minimum(floor - darkest)).gt(0).any():
        return None
    depth = blur.embed(depth)
    depth = depth.amax(2) if len(blur.frame) == 3 else depth
    # The canvas is periodic, and a step in its margin would show along the frame's edge.
    rows, columns = (
        torch.arange(-5 * width, n + 5 * width, device=light.device) % n for n in depth.shape[2:]
    )
    depth = box_max(depth[..., rows[:, None], columns], 3 * width)
    depth = box_mean(box_mean(depth, width), width)[..., 5 * width : -5 * width, 5 * width : -5 * width]
    return depth[:, :, None] if len(blur.frame) == 3 else depth


def with_all_flux(scene: Tensor, floor: Tensor, seen: Observation, blur: Convolution) -> Tensor:
    """The stabilised (1, C, H, W) scene on the canvas, with the light that was counted in each neighbourhood.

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
