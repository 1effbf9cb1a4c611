"""What a report shows of a measurement: its flux, what the result leaves unexplained, and the PSF."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from restore.arrays.result import Result
from restore.files.picture import Picture
from restore.files.stacks import as_block
from restore.jobs.arranging import Piece
from restore.support.depth import cast

_SPREAD = 5
"""A residual is shown from black to white over so many sigmas on either side of 0."""
_BYTE = np.dtype(np.uint8)


@dataclass(frozen=True)
class Measures:
    """`facts` holds the flux before and after."""

    facts: dict[str, float]
    pictures: dict[str, Image.Image]


def _sections(psf: np.ndarray) -> dict[str, Image.Image]:
    """Through its peak. The square root shows the faint rings."""
    z, y, x = np.unravel_index(psf.argmax(), psf.shape)
    roots = cast(255 * np.sqrt(psf.clip(0) / psf.max()), _BYTE)
    cuts = {"xy": roots[z], "xz": roots[:, y], "yz": roots[:, :, x]}
    return {f"psf-{name}": Image.fromarray(np.ascontiguousarray(cut)) for name, cut in cuts.items()}


def measures(piece: Piece, pages: list[Picture], page: int, result: Result) -> Measures:
    """Of the `piece` that holds this page of the restored `pages`."""
    options, block = piece.options, piece.block
    restored = pages[page].pixels if block is None else as_block(pages, block.stack, masked=False).pixels
    before, after = (np.ma.masked_invalid(each.astype(np.float32)) for each in (piece.image, restored))
    after.mask = before.mask = np.ma.getmaskarray(before) | np.ma.getmaskarray(after)
    residual = np.nan_to_num(np.ma.filled(result.residual, 0))
    residual = np.atleast_3d(residual).sum(2) / np.atleast_3d(residual).shape[2] ** 0.5
    pictures = {"residual": Image.fromarray(cast(127.5 * (1 + residual / _SPREAD), _BYTE))}
    psf = np.asarray(result.kernel)
    if psf.ndim > 2 and "Z" in (options.axes or ""):
        pictures |= _sections(psf.reshape(-1, *psf.shape[-3:])[0])
    fluxes = {"before": float(before.sum(dtype=np.float64)), "after": float(after.sum(dtype=np.float64))}
    return Measures(fluxes, pictures)
