"""A kernel together with what its file says of it. Files make one, and arrays read it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

TAKEN_FOR_BANDS = (
    "are its planes bands or depth? They were taken for bands, each with its own PSF: "
    "give the axes as CYX if so, and as ZYX if not"
)
_FADED = 0.25
"""At both ends of a PSF's depth, its peak is under this share of that in focus. Set by hand."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """`axes` names those of `values`, or is empty. `spacing` is that of its last axes in space, if known.

    One that is `oversampled` has so many pixels to each of the picture's. `are_beads` marks a field of them.
    It `is_of_an_instrument` if its file is a telescope's or a microscope's.
    """

    values: "np.ndarray"
    axes: str = ""
    spacing: tuple[float, ...] | None = None
    oversampled: float | None = None
    are_beads: bool = False
    is_of_an_instrument: bool = False


def could_be_bands(blur: Any, planes: int) -> bool:
    """Whether a cube of PSFs has a spot for each of so many planes. One PSF fades away from its focus."""
    values = blur.values if isinstance(blur, Sampled) and not blur.are_beads else blur
    if getattr(values, "ndim", 0) != 3 or len(values) != planes or min(values.shape[1:]) < 5 or planes < 2:
        return False
    peaks = [float(plane.max()) - float(plane.mean()) for plane in values]
    is_unnamed = not set(getattr(blur, "axes", "")) & set("ZCS")
    return is_unnamed and max(peaks[0], peaks[-1]) > _FADED * max(peaks)
