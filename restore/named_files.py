"""Read the files that options name. It needs no torch, so a bad file can be refused before that loads."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from restore.files.limits import MAX_MEGAPIXELS
from restore.files.replacing import Inputs
from restore.options import Options, names_weights
from restore.psf.specification import is_for_each_channel, names_beads, parse_blur

_MAPS = "mask", "variance", "dark", "flat"
"""The options that may name an image file."""


def named_paths(blur: Any) -> list[Path]:
    """The files that a blur names."""
    if is_for_each_channel(blur):
        return [path for each in blur for path in named_paths(each)]
    path = parse_blur(blur) if isinstance(blur, str | PathLike) else None
    return [path] if isinstance(path, Path) else []


def named_inputs(options: Options) -> Inputs:
    """The files that the options name. None is a picture to restore, or a place to write."""
    inputs = Inputs()
    for role in _MAPS:
        named = getattr(options, role)
        inputs.add([Path(named)] if isinstance(named, str | PathLike) else [], role)
    inputs.add([Path(str(options.prior))] if names_weights(options.prior) else [], "prior")
    return inputs.add(named_paths(options.blur), "PSF")


def read_blur(blur: Any) -> Any:
    """The kernel of a file, and any other blur as it is."""
    if is_for_each_channel(blur):
        return [read_blur(each) for each in blur]
    if not (paths := named_paths(blur)):
        return blur
    from restore.files.kernels import read_beads, read_psf  # Other blurs need not wait for the codecs.

    return (read_beads if names_beads(blur) else read_psf)(paths[0])


def with_files_read(options: Options, max_megapixels: float = MAX_MEGAPIXELS) -> Options:
    """With the contents of the files that the blur and the maps name."""
    found = {"blur": read_blur(options.blur)}
    if named := [key for key in _MAPS if isinstance(getattr(options, key), str | PathLike)]:
        from restore.files.maps import read_frames, read_mask, read_variance

        readers = {"mask": read_mask, "variance": read_variance}
        found |= {key: readers.get(key, read_frames)(getattr(options, key), max_megapixels) for key in named}
    return replace(options, **found)
