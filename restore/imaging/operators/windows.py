"""Sliding windows over the last two axes."""

from collections.abc import Iterator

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


def squares(image: Tensor, centres: Tensor, radius: int) -> Tensor:
    """(..., count, side, side) from (..., H, W) around (count, 2) `centres`, mirrored beyond the border."""
    places = centres[:, :, None] + torch.arange(-radius, radius + 1, device=centres.device)
    down, across = (
        (length - 1 - (each.abs() - length + 1).abs()).clamp_min(0)
        for each, length in zip(places.unbind(1), image.shape[-2:], strict=True)
    )
    return image[..., down[:, :, None], across[:, None]]


def window_strengths(edges: Tensor, size: tuple[int, int]) -> Tensor:
    """The strength of the edges in the window of `size` at each top left corner where it fits.

    `edges` is a map (H, W) of their strength, or a structure tensor (3, H, W) of the products of the slopes
    down², across² and down · across. A window of that is as strong as in the direction that has least.
    """
    sums = functional.pad(edges.cumsum(-2).cumsum(-1), (1, 0, 1, 0))
    sums = sums[..., size[0] :, :] - sums[..., : -size[0], :]
    sums = sums[..., size[1] :] - sums[..., : -size[1]]
    if edges.ndim == 2:
        return sums
    down, across, mixed = sums
    return down + across - torch.hypot(down - across, 2 * mixed)


def boldest_windows(edges: Tensor, size: tuple[int, int], cell: int = 1) -> Iterator[tuple[slice, slice]]:
    """The rows and columns of the windows with the strongest `edges`, best first and without end.

    `edges` is as for `window_strengths`, and an edge counts only for the first window that holds it. Each of
    its entries stands for `cell` pixels a side. `size` and the windows are in pixels.

    >>> edges = torch.zeros(4, 6)
    >>> edges[2:, 1:3] = 1
    >>> next(boldest_windows(edges, (8, 8), cell=4))
    (slice(8, 16, None), slice(4, 12, None))
    """
    edges = edges.clone()
    rows, columns = (min(max(n // cell, 1), most) for n, most in zip(size, edges.shape[-2:], strict=True))
    while True:
        strengths = window_strengths(edges, (rows, columns))
        top, left = divmod(int(strengths.argmax()), strengths.shape[1])
        yield slice(cell * top, cell * top + size[0]), slice(cell * left, cell * left + size[1])
        edges[..., top : top + rows, left : left + columns] = 0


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
