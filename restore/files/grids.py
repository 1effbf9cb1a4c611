"""Read and write a grid of kernels.

Its own file is NumPy's `.npz`, with the fields of `KernelGrid` as arrays. Any other kernel file can carry
that as its last line, so a program that expects one kernel still finds the one at the centre.
"""

import base64
import os
from dataclasses import fields
from io import BytesIO
from pathlib import Path

import numpy as np

from restore.errors import InputError
from restore.psf.grid import KernelGrid

SUFFIX = ".npz"
_MARK = b"\n# restore grid, .npz in base64: "
_LARGEST = 2**30
"""The most bytes that a grid may unpack to. Set by hand."""
_PIECE = 2**20
"""The bytes that are read at a time in the search for a grid's line. Set by hand."""
_NAMES = [field.name for field in fields(KernelGrid)]


def packed(grid: KernelGrid) -> bytes:
    """The content of a grid's own file."""
    arrays = {name: getattr(grid, name) for name in _NAMES if getattr(grid, name) is not None}
    np.savez_compressed(stream := BytesIO(), **arrays)
    return stream.getvalue()


def last_line(grid: KernelGrid) -> bytes:
    """What another kernel file gets at its end. Text takes it for a comment, and codecs stop before it."""
    return _MARK + base64.b64encode(packed(grid)) + b"\n"


def _unpacked(source: Path | BytesIO) -> KernelGrid:
    with np.load(source, allow_pickle=False) as archive:
        if sum(member.file_size for member in archive.zip.infolist()) > _LARGEST:
            raise InputError(f"its grid is over the limit of {_LARGEST >> 20} MiB: crop the kernels")
        names = dict(
            zip(archive.files, ["kernels"] if len(archive.files) == 1 else archive.files, strict=True)
        )
        if "kernels" not in names.values() or not set(names.values()) <= set(_NAMES):
            raise InputError(
                f"it holds the arrays {', '.join(names) or 'none'}: save a grid as kernels, "
                "and its nodes, if you give them, as y and x"
            )
        return KernelGrid(**{name: archive[stored] for stored, name in names.items()})


def read_grid(path: Path) -> KernelGrid | None:
    """The grid that a file is or carries, if any."""
    with path.open("rb") as stream:
        if stream.read(2) == b"PK" and path.suffix.lower() == SUFFIX:
            return _unpacked(path)
        # In pieces from the end, since the file may be a huge one that is yet to be refused.
        for end in range(stream.seek(0, os.SEEK_END), 0, -_PIECE):
            start = stream.seek(max(end - _PIECE, 0))
            if (at := stream.read(_PIECE + len(_MARK)).rfind(_MARK)) >= 0:
                stream.seek(start + at + len(_MARK))
                return _unpacked(BytesIO(base64.b64decode(stream.read())))
    return None
