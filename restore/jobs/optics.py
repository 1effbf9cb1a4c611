"""The PSF of each channel, from what a microscope's file says of its optics."""

from restore.files.picture import Channel, Optics, Stack
from restore.options import Options
from restore.psf.specification import CONFOCAL, MICROSCOPES, WIDEFIELD, Shape, parse_blur

_STOKES = 0.93
"""A dye's excitation over its emission, where a file states only the latter: that of fluorescein or GFP."""


def _blur(channel: Channel, aperture: float, index: float | None, is_confocal: bool) -> str:
    if not (emission := channel.emission):
        return "none"
    if not (is_confocal or channel.pinhole):
        return str(Shape(WIDEFIELD, (aperture, emission, *[index] * bool(index))))  # type: ignore[arg-type]
    numbers = (
        aperture,
        channel.excitation or round(_STOKES * emission),
        emission,
        channel.pinhole or 1.0,
        index,
    )
    return str(Shape(CONFOCAL, tuple(filter(None, numbers))))


def with_optics(options: Options, stack: Stack) -> tuple[object, str]:
    """The blur, completed from the file if it is left open or only named; and a note for the user.

    A channel with no wavelength among others that have one is transmitted light, which no such PSF blurs.
    """
    blur, optics = options.blur, stack.optics or Optics()
    shape = (
        Shape(WIDEFIELD, ()) if options.is_blur_open else parse_blur(blur) if isinstance(blur, str) else None
    )
    if not (isinstance(shape, Shape) and shape.name in MICROSCOPES):
        return blur, ""
    is_belied = (
        not options.is_blur_open and shape.name == WIDEFIELD and any(each.pinhole for each in optics.channels)
    )
    if len(shape.numbers) > 1:
        return blur, "its file says that it is confocal: leave the blur out to use its own optics" * is_belied
    aperture = shape.numbers[0] if shape.numbers else optics.aperture
    if not (aperture and any(each.emission for each in optics.channels)):
        return blur, ""
    index = optics.index if optics.index and optics.index > aperture else None
    blurs = [_blur(each, aperture, index, shape.name == CONFOCAL) for each in optics.channels]
    notes = [
        f"channel {each.name or number} states no wavelength, and was left as it is"
        for number, each in enumerate(optics.channels, 1)
        if not each.emission
    ]
    notes += ["its file says that it is confocal, so that PSF was used"] * is_belied
    return blurs if "C" in stack.axes else blurs[0], "; ".join(notes)
