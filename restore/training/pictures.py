"""The sharp pictures of a user's folder, and those of them that are held out."""

from pathlib import Path

import numpy as np
from PIL import Image

from restore.errors import InputError
from restore.files.formats import format_of_name
from restore.files.images import read_pages

_LONGEST = 1024
"""A picture is reduced to this side, at which a photograph is sharp from pixel to pixel."""
_MOST_PAGES = 16
"""So many pages of a stack are taken."""
_HELD = 0.1
_MOST_HELD = 12


def _in_bytes(pixels: np.ndarray) -> Image.Image:
    """Deeper values span their own range, but for a few outliers."""
    values = np.atleast_3d(pixels)
    values = values if values.shape[2] == 3 else values.mean(2, keepdims=True)
    if pixels.dtype != np.uint8:
        finite = values[np.isfinite(values)]
        low, high = np.quantile(finite, [0.001, 0.9999]) if finite.size else (0, 1)
        values = np.nan_to_num(255 * (values - low) / max(high - low, 1e-30))
    return Image.fromarray(
        np.broadcast_to(np.rint(values.clip(0, 255)), (*values.shape[:2], 3)).astype(np.uint8)
    )


def pictures_in(folder: Path, smallest: int) -> list[list[Image.Image]]:
    """For each image file under a folder, its pages that have such a side."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: name one with sharp pictures")
    found = []
    for path in sorted(each for each in folder.rglob("*") if format_of_name(each) and each.name[0] != "."):
        pages = read_pages(path)
        images = [_in_bytes(page.pixels) for page in pages[:: -(-len(pages) // _MOST_PAGES)]]
        for image in images:
            image.thumbnail((_LONGEST, _LONGEST))
        found += [own] if (own := [image for image in images if min(image.size) >= smallest]) else []
    if not found:
        raise InputError(f"{folder} holds no picture of at least {smallest} pixels a side: add some")
    return found


def held_out(files: list[list[Image.Image]], smallest: int) -> tuple[list[Image.Image], list[Image.Image]]:
    """The pictures to train on, and those of other files to judge by. A lone file gives a strip of each."""
    if len(files) > 1:
        count = min(max(round(_HELD * len(files)), 1), _MOST_HELD)
        held = {len(files) * (2 * at + 1) // (2 * count) for at in range(count)}
        rest = [image for at, own in enumerate(files) if at not in held for image in own]
        return rest, [image for at in sorted(held) for image in files[at]]
    if (cut := files[0][0].width - smallest) < smallest:
        raise InputError("one small picture leaves nothing to judge the training by: add another")
    rest, held_parts = (
        [image.crop((a, 0, b, image.height)) for image in files[0]]
        for a, b in ((0, cut), (cut, cut + smallest))
    )
    return rest, held_parts


def are_grey(images: list[Image.Image]) -> bool:
    return not any(np.ptp(np.asarray(image), axis=2).any() for image in images)
