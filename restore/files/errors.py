"""The file beside an output that holds its error bars."""

import os
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from urllib.parse import quote

import numpy as np

from restore.files.formats import FORMATS, ZARR, Format, format_of_name, whole_suffix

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


def encode_errors(images: Iterable[tuple[np.ndarray, str, tuple[float, ...] | None]], output: Path) -> bytes:
    """A TIFF of floats with each of these arrays, and its axes and spacing as far as they are known."""
    import tifffile

    from restore.files.formats.tiff.samples import DOCUMENT_NAME

    with tifffile.TiffWriter(
        stream := BytesIO(), bigtiff=(images := list(images))[0][0].size > 2**29
    ) as writer:
        for values, axes, spacing in images:
            writer.write(
                values.astype(np.float32),
                photometric="rgb" if axes.endswith("S") and values.shape[-1] == 3 else "minisblack",
                planarconfig="contig" if axes.endswith("S") else None,
                metadata={key: value for key, value in (("axes", axes), ("spacing_nm", spacing)) if value},
                resolution=(1e7 / spacing[-1], 1e7 / spacing[-2]) if spacing else None,
                resolutionunit="CENTIMETER" if spacing else None,
                extratags=[(DOCUMENT_NAME, "s", 0, quote(os.fsencode(output.name)), True)],
            )
    return stream.getvalue()
