"""Small pictures for a browser, from pages of any size, depth and colour."""

from dataclasses import replace

import numpy as np
from PIL import Image

from restore.files.conversion import fit
from restore.files.formats import FORMATS
from restore.files.masks import masked_pixels
from restore.files.picture import Picture
from restore.psf.grid import KernelGrid
from restore.support.depth import cast, full_scale

SIDE = 640
"""A preview's longer side, in pixels."""
DETAIL_SIDE = 256
"""The side of the detail that is shown at full size."""
KERNEL_SIDE = 160
"""The side of a kernel's picture."""
_SHOWN_NODES = 7
"""Of a grid, at most so many kernels a side are shown."""
_LONGEST_JPEG = 65_500
"""The longest side that a JPEG can have."""
_TINT = (255, 40, 160)
"""The colour that marks missing pixels."""
_BYTE = np.dtype(np.uint8)

Region = tuple[int, int, int, int]


def previews(before: Picture, after: Picture, region: Region | None) -> dict[str, Image.Image]:
    """Both pages reduced and, since reducing hides blur, a detail of both and the whole at full size.

    A page that was left alone has no "after".
    """
    levels = _levels(before)
    whole = {"before": _shown(before, *levels)}
    if after is not before:
        whole["after"] = shown = _shown(after, *levels)
        region = region and tuple(length * shown.width // whole["before"].width for length in region)  # type: ignore[assignment]
        whole["before"] = whole["before"].resize(shown.size)
    found = {name: reduced(image, SIDE) for name, image in whole.items()}
    found |= {f"{name}-full": reduced(image, _LONGEST_JPEG) for name, image in whole.items()}
    if max(whole["before"].size) > SIDE:
        box = _detail(list(whole.values()), region)
        found |= {f"{name}-detail": image.crop(box) for name, image in whole.items()}
    return found


def kept_preview(kept: np.ndarray) -> Image.Image:
    """A tint that is clear where the whole change was kept."""
    tint = Image.new("RGBA", kept.shape[::-1], _TINT)
    tint.putalpha(Image.fromarray(cast(140 * (1 - kept), _BYTE)))
    return tint


def kernel_preview(kernel: np.ndarray) -> Image.Image:
    """The kernel, light on black, in a square with a margin. A stack of planes is summed."""
    kernel = kernel.reshape(-1, *kernel.shape[-2:]).sum(0)
    side = max(kernel.shape) + 2
    square = Image.new("L", (side, side))
    corner = (side - kernel.shape[1]) // 2, (side - kernel.shape[0]) // 2
    square.paste(Image.fromarray(cast(kernel * (255 / kernel.max()), _BYTE)), corner)
    return reduced(square, KERNEL_SIDE)


def grid_preview(grid: KernelGrid) -> Image.Image:
    """The kernels at even steps from corner to corner, laid out as in the picture, between grey lines."""
    counts = [max(round(_SHOWN_NODES * length / max(grid.size)), 2) for length in grid.size]
    rows, columns = (np.linspace(0, n - 1, count) for n, count in zip(grid.size, counts, strict=True))
    shown = [[kernel_preview(grid.at(y, x)) for x in columns] for y in rows]
    pitch = shown[0][0].width + 1
    sheet = Image.new("L", (counts[1] * pitch - 1, counts[0] * pitch - 1), 80)
    for row, column in np.ndindex(*counts):
        sheet.paste(shown[row][column], (column * pitch, row * pitch))
    return reduced(sheet, SIDE)


def _levels(page: Picture) -> tuple[float, float]:
    """Black and white. Deep samples seldom fill their type's range, so theirs come from the data."""
    pixels = page.pixels
    if pixels.dtype not in (bool, _BYTE) and not page.cmyk:
        values = np.ma.compressed(masked_pixels(page))
        values = values[:: 1 + values.size // 1_000_000]
        values = values[np.isfinite(values)].astype(np.float64)
        for tail in (0.1, 0) if values.size else ():
            black, white = np.percentile(values, [tail, 100 - tail])
            if black < white:
                return black, white
    return 0, full_scale(pixels.dtype)


def _shown(page: Picture, black: float, white: float) -> Image.Image:
    """As 8-bit grey or RGB. Bands are shown as their mean."""
    pixels = page.pixels.mean(2) if page.colour == "bands" else page.pixels
    if pixels.dtype != _BYTE:
        with np.errstate(over="ignore"):
            rows = [
                cast(np.nan_to_num((row - float(black)) / (white - black) * 255), _BYTE) for row in pixels
            ]
        pixels = np.stack(rows)
    alpha = None if page.alpha is None else cast(page.alpha * (255 / full_scale(page.alpha.dtype)), _BYTE)
    # BMP has no inks and JPEG no alpha.
    plain = fit(fit(replace(page, pixels=pixels, alpha=alpha), FORMATS["BMP"])[0], FORMATS["JPEG"])[0]
    return Image.fromarray(plain.samples())


def reduced(image: Image.Image, side: int) -> Image.Image:
    scale = min(1, side / max(image.size))
    return image.resize((max(1, round(image.width * scale)), max(1, round(image.height * scale))))


def _detail(images: list[Image.Image], region: Region | None) -> Region:
    """The box around the middle of the region, or of the greatest change, or else of the most edges."""
    size = np.array(images[0].size)
    if region is None:
        first = np.asarray(images[0].convert("L"))
        other = np.asarray(images[1].convert("L")) if images[1:] else np.roll(first, (2, 2), (0, 1))
        change = Image.fromarray(np.maximum(first, other) - np.minimum(first, other))
        blocks = np.asarray(change.convert("F").reduce(DETAIL_SIDE))
        middle = (np.array(np.unravel_index(blocks.argmax(), blocks.shape)[::-1]) + 0.5) * DETAIL_SIDE
    else:
        middle = (region[:2] + np.minimum(np.add(region[:2], region[2:]), size)) / 2
    extent = np.minimum(size, DETAIL_SIDE)
    left, top = np.clip(middle - extent / 2, 0, size - extent).astype(int).tolist()
    return left, top, left + int(extent[0]), top + int(extent[1])
