"""Files that say something of each pixel of another: a mask, a variance, or calibration frames."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from restore.errors import InputError
from restore.files.formats import format_of_name, is_store
from restore.files.images import read_pages
from restore.files.limits import MAX_MEGAPIXELS


def _joined(planes: list[Any], path: str | PathLike[str], name: str) -> np.ndarray:
    if len({plane.shape for plane in planes}) > 1:
        raise InputError(f"{path}: its pages differ in size: save the {name} alone")
    return np.stack(planes) if len(planes) > 1 else np.asarray(planes[0])


def read_variance(path: str | PathLike[str], max_megapixels: float = MAX_MEGAPIXELS) -> np.ndarray:
    """The values of a file's pages, as they are."""
    pages = read_pages(path, max_megapixels=max_megapixels)
    return _joined([page.pixels for page in pages], path, "variance")


def read_frames(path: str | PathLike[str], max_megapixels: float = MAX_MEGAPIXELS) -> np.ndarray:
    """The calibration frames in a file, or in all the images of a folder."""
    paths = (
        [each for each in sorted(Path(path).iterdir()) if format_of_name(each)]
        if _is_folder(path)
        else [path]
    )
    if not paths:
        raise InputError(f"{path}: no images in this folder: check the path")
    pages = (page for each in paths for page in read_pages(each, max_megapixels=max_megapixels))
    return _joined([page.pixels for page in pages], path, "frames")


def _is_folder(path: str | PathLike[str]) -> bool:
    return Path(path).is_dir() and not is_store(Path(path))


def read_mask(path: str | PathLike[str], max_megapixels: float = MAX_MEGAPIXELS) -> np.ndarray:
    """(H, W) or (Z, H, W), true where the pictures in the file are neither black nor transparent."""
    pages = read_pages(path, max_megapixels=max_megapixels)
    planes = [np.atleast_3d(page.pixels).any(2) & (page.alpha is None or page.alpha > 0) for page in pages]
    mask = _joined(planes, path, "mask")
    if mask.all():
        raise InputError(f"{path}: the mask covers every pixel: leave the valid ones black")
    return mask
