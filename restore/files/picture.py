"""One page of an image file, in a form that does not depend on the file's format."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from restore.files.colour_codes import ColourCodes
from restore.support.depth import cast, full_scale

Colour = Literal["grey", "rgb", "cmyk", "bands"]


@dataclass(frozen=True, eq=False)
class CameraColours:
    """How the values of a raw file become colours.

    gains: the white balance. daylight: that of the camera in daylight.
    applied: the gains that the values have got.
    to_srgb: the matrix from balanced colours.
    pedestal: the light that was added, so that noise below black is not cut off.
    """

    gains: np.ndarray
    to_srgb: np.ndarray
    daylight: np.ndarray
    applied: np.ndarray = field(default_factory=lambda: np.ones(3))
    pedestal: float = 0.0


@dataclass(frozen=True, eq=False)
class Readout:
    """What a file says of how its pixels were measured.

    variance, flagged: for each pixel, that of its noise, and whether it is not to be used.
    saturation: the value from which a pixel is saturated.
    mosaic: the colours of the filter's tile, row by row.
    colours: those of a raw file.
    """

    variance: np.ndarray | None = None
    flagged: np.ndarray | None = None
    saturation: float | None = None
    mosaic: str | None = None
    colours: CameraColours | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels as they are displayed, and everything else that the file said about them.

    Attributes:
        pixels: (H, W) or (H, W, C), upright, without alpha. Zero is black, or no ink in CMYK.
        alpha: (H, W) opacity of the same dtype, or None. `pixels` are not multiplied by it.
        cmyk: whether the channels are inks.
        icc, exif, xmp: the colour profile and the metadata blocks, as bytes.
        dpi: the horizontal and the vertical resolution.
        format: the name of the format it was read from, such as "PNG".
        native: what only that format can express, kept for its writer.
        losses: what reading could not keep, a phrase each.
        no_data: the value that marks a missing pixel, as in a GeoTIFF.
        history: what has just been done to the pixels, for a format that keeps a log.
        codes: the primaries and the transfer curve, as H.273 numbers them, unless they are sRGB's.
        readout: what a FITS or a raw file says of the measurement.
        errors: the deviation of each of the restored pixels, for a format that holds it with them.

    Example:
        >>> Picture(np.zeros((4, 6, 3), np.uint8), dpi=(300, 300)).colour
        'rgb'
    """

    pixels: np.ndarray
    alpha: np.ndarray | None = None
    cmyk: bool = False
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    format: str = ""
    native: dict[str, Any] = field(default_factory=dict)
    losses: tuple[str, ...] = ()
    no_data: float | None = None
    history: str = ""
    codes: ColourCodes | None = None
    readout: Readout = Readout()
    errors: np.ndarray | None = None

    @property
    def channels(self) -> int:
        return 1 if self.pixels.ndim == 2 else self.pixels.shape[2]

    @property
    def colour(self) -> Colour:
        if self.cmyk and self.channels == 4:
            return "cmyk"
        return "grey" if self.channels == 1 else "rgb" if self.channels == 3 else "bands"

    def samples(self) -> np.ndarray:
        """The channels as files store them: alpha last, and no channel axis for plain grey."""
        if self.alpha is not None:
            return np.dstack([self.pixels, self.alpha])
        return np.ascontiguousarray(
            self.pixels.reshape(self.pixels.shape[:2]) if self.channels == 1 else self.pixels
        )


@dataclass(frozen=True)
class Channel:
    """A microscope's. Wavelengths are in nanometres. Only a confocal one has a `pinhole`, in Airy units."""

    name: str = ""
    emission: float | None = None
    excitation: float | None = None
    pinhole: float | None = None


@dataclass(frozen=True)
class Optics:
    """The objective's numerical aperture and its immersion's refractive index, as far as they are known."""

    aperture: float | None = None
    index: float | None = None
    channels: tuple[Channel, ...] = ()


@dataclass(frozen=True, eq=False)
class Stack:
    """The numbers of some `pages`, laid out along `axes`. `spacing` is Z, Y, X or Y, X, in nanometres.

    Only a microscope's has `optics`. `interval` is the time between frames, in seconds.
    """

    pages: np.ndarray
    axes: str
    spacing: tuple[float, ...] | None = None
    optics: Optics | None = None
    interval: float | None = None


def split_alpha(samples: np.ndarray, index: int = -1) -> tuple[np.ndarray, np.ndarray]:
    """Separate channel `index` of (H, W, C) samples from the colours."""
    colours = np.delete(samples, index, axis=2)
    return (colours[..., 0] if colours.shape[2] == 1 else colours), samples[..., index].copy()


def scale_by_alpha(pixels: np.ndarray, alpha: np.ndarray, power: int) -> np.ndarray:
    """Premultiply colours with a `power` of 1, or undo that with -1."""
    opacity = np.where(alpha > 0, alpha / full_scale(alpha.dtype), 1.0) ** power
    return cast(pixels * (opacity if pixels.ndim == 2 else opacity[..., None]), pixels.dtype)
