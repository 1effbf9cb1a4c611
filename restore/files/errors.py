"""The file beside an output that holds its error bars."""

import os
import re
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from restore.files.formats import FORMATS, ZARR, Format, format_of_name, whole_suffix
from restore.files.picture import Stack

MARK = ".errors"


def errors_path(output: Path, kind: Format) -> Path | None:
    """A TIFF, or for a Zarr another. None for FITS, which holds them itself."""
    if kind is FORMATS["FITS"]:
        return None
    if format_of_name(output) not in (FORMATS["TIFF"], ZARR):
        return output.with_name(f"{output.name}{MARK}.tif")
    return output.with_name(output.name.removesuffix(suffix := whole_suffix(output)) + MARK + suffix)


def belongs_to(path: Path, output: Path) -> bool:
    """Whether a file holds the errors of this output. A run that was cut short may have left it alone."""
    return path.is_file() and FORMATS["TIFF"].codec.document_name(path) == output.name


def _as_hyperstack(axes: str, stack: Stack) -> dict[str, Any]:
    """The arguments with which tifffile writes a stack for ImageJ."""
    spacing = [each / 1000 for each in stack.spacing or ()]
    metadata = {"axes": axes, "finterval": stack.interval, "unit": spacing and "um"}
    metadata["spacing"] = spacing[0] if len(spacing) == 3 else None
    resolution = (1 / spacing[-1], 1 / spacing[-2]) if spacing else None
    return {"metadata": {key: value for key, value in metadata.items() if value}, "resolution": resolution}


def _as_array(values: np.ndarray, axes: str, stack: Stack) -> dict[str, Any]:
    """The same for an array of any axes, which its description names."""
    spacing = stack.spacing
    metadata = {"axes": axes, "spacing_nm": spacing, "interval_s": stack.interval}
    return {
        "photometric": "rgb" if axes.endswith("S") and values.shape[-1] == 3 else "minisblack",
        "planarconfig": "contig" if axes.endswith("S") else None,
        "metadata": {key: value for key, value in metadata.items() if value},
        "resolution": (1e7 / spacing[-1], 1e7 / spacing[-2]) if spacing else None,
        "resolutionunit": "CENTIMETER" if spacing else None,
    }


def encode_errors(images: Sequence[tuple[np.ndarray, str, Stack]], output: Path) -> bytes:
    """A TIFF of floats with each of these arrays and its axes: an ImageJ hyperstack where that suits."""
    import tifffile

    from restore.files.formats.tiff.samples import DOCUMENT_NAME

    is_big, name = images[0][0].size > 2**29, quote(os.fsencode(output.name))
    is_hyperstack = len(images) == 1 and not is_big and bool(re.fullmatch("(?!YX)T?Z?C?YX", images[0][1]))
    with tifffile.TiffWriter(stream := BytesIO(), bigtiff=is_big, imagej=is_hyperstack) as writer:
        for values, axes, stack in images:
            layout = _as_hyperstack(axes, stack) if is_hyperstack else _as_array(values, axes, stack)
            writer.write(values.astype(np.float32), extratags=[(DOCUMENT_NAME, "s", 0, name, True)], **layout)
    return stream.getvalue()
