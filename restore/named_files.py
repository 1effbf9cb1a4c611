"""Read the files that options name. It needs no torch, so a bad file can be refused before that loads."""

from os import PathLike
from pathlib import Path
from typing import Any

from restore.options import is_for_each_channel, parse_blur


def named_paths(blur: Any) -> list[Path]:
    """The files that a blur names."""
    if is_for_each_channel(blur):
        return [path for each in blur for path in named_paths(each)]
    path = parse_blur(blur) if isinstance(blur, str | PathLike) else None
    return [path] if isinstance(path, Path) else []


def read_blur(blur: Any) -> Any:
    """The kernel of a file, and any other blur as it is."""
    if is_for_each_channel(blur):
        return [read_blur(each) for each in blur]
    if not (paths := named_paths(blur)):
        return blur
    from restore.files.kernels import read_psf  # Other blurs need not wait for the codecs.

    return read_psf(paths[0])


def read_missing(mask: Any) -> Any:
    """The mask of a file, and any other as it is."""
    if not isinstance(mask, str | PathLike):
        return mask
    from restore.files.masks import read_mask

    return read_mask(mask)
