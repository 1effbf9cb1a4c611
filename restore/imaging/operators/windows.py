"""Sliding windows over the last two axes."""

import torch
from torch import Tensor
from torch.nn import functional


def box_mean(image: Tensor, radius: int, padding: str = "constant") -> Tensor:
    """The mean of the square within `radius` of each pixel. `padding` is a mode of torch's `pad`."""
    padded, side = functional.pad(image, (radius,) * 4, padding), 2 * radius + 1
    for axis in (-2, -1):
        length = image.shape[axis]
        total = padded.narrow(axis, 0, length) + padded.narrow(axis, 1, length)
        for shift in range(2, side):
            total += padded.narrow(axis, shift, length)
        padded = total
    return padded.div_(side**2)


def box_max(image: Tensor, radius: int) -> Tensor:
    """The greatest value of (B, C, H, W) in the square within `radius` of each pixel."""
    padded, side = functional.pad(image, (radius,) * 4, "replicate"), 2 * radius + 1
    for axis in (-2, -1):
        covered = 1
        while covered < side:
            step = min(covered, side - covered)
            length = padded.shape[axis] - step
            padded = padded.narrow(axis, 0, length).maximum(padded.narrow(axis, step, length))
            covered += step
    return padded


def inpaint(image: Tensor, weight: Tensor) -> Tensor:
    """Finite (B, C, H, W), continued smoothly from ever coarser copies as far as `weight` is under 1."""
    if max(image.shape[2:]) == 1:
        return image
    total, share = (
        functional.avg_pool2d(each, 2, ceil_mode=True, divisor_override=1)
        for each in (image * weight, weight)
    )
    coarse = inpaint(total / share.clamp_min(1e-12), share.clamp_max(1))
    fine = functional.interpolate(coarse, scale_factor=2, mode="bilinear")
    return torch.lerp(fine[..., : image.shape[2], : image.shape[3]], image, weight)


def ramped(image: Tensor, canvas: tuple[int, ...]) -> Tensor:
    """The image in the top left of a periodic `canvas`, whose margin fades from each edge to the other."""
    for axis in (-1, -2):
        margin = canvas[axis] - image.shape[axis]
        ramp = torch.linspace(0, 1, margin + 2, dtype=image.dtype, device=image.device)[1:-1]
        ramp = (ramp.square() * (3 - 2 * ramp)).view(-1, *[1] * (-1 - axis))
        between = torch.lerp(image.narrow(axis, -1, 1), image.narrow(axis, 0, 1), ramp)
        image = torch.cat([image, between], axis)
    return image
