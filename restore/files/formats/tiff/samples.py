"""What a page's tags mean, for reading and writing alike."""

import numpy as np
from tifffile import PHOTOMETRIC, RESUNIT

DOCUMENT_NAME = 269
"""TIFF's tag DocumentName."""
DESCRIPTION = 270
"""TIFF's tag ImageDescription."""
XMP = 700
"""The tag of the XMP block."""
ICC = 34675
"""The tag of the colour profile."""
COLOUR_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
UNITS_PER_INCH = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54, RESUNIT.MILLIMETER: 25.4}


def invert(pixels: np.ndarray) -> np.ndarray:
    return 1 - pixels if pixels.dtype.kind == "f" else ~pixels
